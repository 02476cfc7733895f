"""One period in steps of Radau IIA, and what is gathered on the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ngbiot import clock
from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.runtime.split import Split
from ngbiot.solvers.newton import derivative
from ngbiot.solvers.stages import StageSolver
from ngbiot.stepping.given import GivenSteps
from ngbiot.stepping.periodic.orbit import Moment
from ngbiot.stepping.periodic.waveform import Waveform
from ngbiot.stepping.radau import TABLEAU, Radau
from ngbiot.stepping.schedule import Request
from ngbiot.stepping.scheme import Step, lagrange

# No step of the coarsest grid is longer than this share of the period.
_LONGEST = 1 / 24
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
# From the stages to the terms of Gauss's rule for the parabola through them.
_PARABOLA = np.array([lagrange(TABLEAU.nodes.tolist(), s) for s in _POINTS]) * _WEIGHTS[:, None]


def grid(waveform: Waveform, count: int, halvings: int) -> np.ndarray:
    """The ends of the steps, as shares of the period. They include the knots and `count` states."""
    knots, close = waveform.knots, 1e-7 + 1e3 * np.spacing(abs(waveform.start)) / waveform.period
    knots = knots[abs(knots - (knots * count).round() / count) > close]
    ends = np.union1d(np.arange(count + 1) / count, knots[np.diff(knots, prepend=-1) > close])
    parts = np.ceil(np.diff(ends) / _LONGEST - 1e-6).clip(min=1).astype(int) * 2**halvings
    steps = zip(ends, ends[1:], parts, strict=False)
    return np.concatenate([np.linspace(a, b, n + 1)[1:] for a, b, n in steps])


class Shot(Radau):
    """It takes the steps as it is made.

    Attributes:
        moments: The `count` states. The first is the end, moved back by a period.
        series: The first `harmonics` of the course, with the mean.
        stiffness: If it `learns`, the mean of M and the derivative of G.
        swings, sizes: For each block, how far it moves from the start, and its largest value.
    """

    def __init__(
        self,
        system: System,
        waveform: Waveform,
        equations: StageSolver,
        start: Level,
        ends: np.ndarray,
        *,
        count: int,
        harmonics: int,
        learns: bool,
    ) -> None:
        super().__init__(equations, start)
        self._system, self._waveform, self._learns = system, waveform, learns
        self.series = np.zeros((harmonics + 1, system.partition.size), complex)
        self.stiffness: Split | None = None
        self.moments: list[Moment] = []
        low, high = np.full((2, system.partition.size), [[np.inf], [-np.inf]])
        request = Request(start.t, start.t + waveform.period * ends, None, None)
        with waveform.at(0):
            control = GivenSteps(self, system, request)
        wanted = np.isin(ends, np.arange(count + 1) / count)
        for step, is_wanted in zip(iter(control.advance, None), wanted, strict=True):
            low, high = np.minimum(low, step.own), np.maximum(high, step.own)
            self.moments += [(step.level, step.past, step.gain)] * int(is_wanted)
        self.end, *rest = self.moments.pop()
        first = replace(self.end, t=start.t, just_before=self.end.data_time)
        self.moments.insert(0, (first, *rest))  # type: ignore[arg-type]
        self.swings = equations.magnitudes(high - low)
        self.sizes = np.maximum(equations.magnitudes(low), equations.magnitudes(high))

    def accept(self, step: Step) -> None:
        super().accept(step)
        system, period = self._system, self._waveform.period
        orders, length = np.arange(len(self.series))[:, None], step.dt / len(step.parts) / period
        for start, *stages in step.parts:
            shares = (start.t - self._waveform.start) / period + length * _POINTS
            waves = np.minimum(orders + 1, 2) * np.exp(-2j * np.pi * orders * shares)
            self.series += length * waves @ _PARABOLA @ np.array([each.own for each in stages])
        if self._learns:
            with clock.at(step.level.data_time), system.model.shape.restored():
                now = system.matrices()[1]
                now = now + derivative(system.nonlinear, step.own) if system.nonlinear else now
            now = step.dt / period * now
            self.stiffness = now if self.stiffness is None else self.stiffness + now
