"""The backward differentiation formulas of order one and two, on any sequence of times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ngbiot.assembly.levels import Level, Past, leading
from ngbiot.model.data.settings import Setting

ORDERS = {"bdf2": 2, "be": 1}

# Variable-step BDF2 is stable while no step is more than this times the one before it.
_LARGEST_RATIO = 1 + np.sqrt(2)


class Equations(Protocol):
    """`d(C U)/dt + N dU/dt + M U + G(U) = F(t)`, as the integrator sees it."""

    def solve(
        self, time: float, past: Past, guess: np.ndarray, usual_c: float, just_before: float | None
    ) -> tuple[Level, np.ndarray | None]:
        """The next level, and its gain. Later steps will probably have c = `usual_c`."""

    def misfits(self, start: Level, first: Level, time: float) -> bool:
        """Whether a start had to jump to meet the data as it is at a time just after it."""

    def setting(self) -> Setting:
        """The data that the user can change, as it is now."""


@dataclass(frozen=True, eq=False)
class Step:
    """A level with the length of the step that led to it, and the scheme's time derivative."""

    level: Level
    dt: float
    past: Past
    gain: np.ndarray | None
    guess: np.ndarray

    @property
    def t(self) -> float:
        return self.level.t

    @property
    def own(self) -> np.ndarray:
        return self.level.own

    @property
    def c(self) -> float:
        return leading(self.past)


class Bdf:
    """BDF2 after one backward Euler step, or backward Euler throughout.

    All that it needs to go on are `levels` (the last three, oldest first), `dts` (the steps between
    them), `taken` (the steps since the start or a restart) and `fresh_at`: the time of the data
    that the only level may not fit, or None if it is known to.
    """

    def __init__(self, equations: Equations, order: int, start: Level) -> None:
        self.equations, self.order = equations, order
        self.levels = [start]
        self.dts: list[float] = []
        self.taken = 0
        # A start that has just been dropped as misfitting, the time of that data, and the step.
        self._dropped: tuple[Level, float, float] | None = None
        self.fresh_at: float | None = start.t

    @property
    def t(self) -> float:
        return self.levels[-1].t

    def attempt(
        self, time: float, dt: float, just_before: float | None = None, usual: float | None = None
    ) -> Step:
        """The step to `time`. `dt` is its length, free of the rounding in a difference of times.

        It takes the data from `just_before` a jump. Later steps will have the length `usual`.
        """
        ages = np.cumsum(self.dts[::-1])
        past: Past = [(1 / dt, self.levels[-1])]
        # After a much shorter step, an older level keeps second order where the last would not do.
        older = zip(ages if self.order == 2 else (), self.levels[-2::-1], strict=False)
        for age, level in older:
            if (ratio := float(dt / age)) <= _LARGEST_RATIO:
                past = list(zip(_weights(ratio, dt), (self.levels[-1], level), strict=True))
                break
        # The first level need not fit the equations, so it does not enter the guess.
        known = max(1, min(self.taken, self.order + 1))
        if known > 1 and dt > _LARGEST_RATIO * min(self.dts[1 - known :]) * 4:
            known = 1
        guess = _extrapolate([0, *ages[: known - 1]], self.levels[::-1][:known], dt)
        usual_c = sum(_weights(1.0, usual or dt)) if self.order == 2 else 1 / (usual or dt)
        level, gain = self.equations.solve(time, past, guess, usual_c, just_before)
        return Step(level, dt, past, gain, guess)

    def accept(self, step: Step) -> None:
        start, time = self.levels[-1], self.fresh_at
        self.levels = [*self.levels[-2:], step.level]
        self.dts = [*self.dts[-1:], step.dt]
        self.taken, self.fresh_at, self._dropped = self.taken + 1, None, None
        if time is not None and self.order == 2:
            # BDF2 would answer the impulse in this step with half of it, reversed, in the next.
            time = max(math.nextafter(time, math.inf), time + 1e-13 * step.dt)
            if self.equations.misfits(start, step.level, time):
                self.restart(None)
                self._dropped = start, time, step.dt

    def reconsider(self, setting: Setting) -> None:
        """Take a dropped start back if it fits this setting.

        A user who moves a parameter at every step sets it to its value at the step's end.
        """
        if self._dropped is not None:
            start, time, dt = self._dropped
            with setting.held():
                if not self.equations.misfits(start, self.levels[-1], time):
                    self.levels, self.dts, self.taken = [start, self.levels[-1]], [dt], 1

    def restart(self, fresh_at: float | None) -> None:
        """Forget the past, which says nothing of the future after a jump in the data."""
        self.levels, self.dts, self.taken, self.fresh_at = self.levels[-1:], [], 0, fresh_at
        self._dropped = None

    def local_error(self, step: Step) -> np.ndarray:
        """The error of a step that is not yet accepted, from its distance to the guess."""
        # Much longer steps before it do not show that the solution is smooth within this one.
        span = step.dt + min(sum(self.dts[-self.order :]), 2 * self.order * step.dt)
        return (step.own - step.guess) / (step.c * span)


def _weights(ratio: float, dt: float) -> tuple[float, float]:
    """Those of BDF2 for a step that is `ratio` times the one before it."""
    return (1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt


def _extrapolate(ages: Sequence[float], levels: Sequence[Level], dt: float) -> np.ndarray:
    """The value after `dt` of the polynomial through levels of these ages."""
    weights = [math.prod((dt + b) / (b - a) for b in ages if b != a) for a in ages]
    result = weights[0] * levels[0].own
    for weight, level in zip(weights[1:], levels[1:], strict=True):
        result += weight * level.own
    return result
