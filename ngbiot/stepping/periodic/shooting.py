"""Finding the state that one period of steps leads back to, and steps that are short enough."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count as counting

import numpy as np

from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, SolveError
from ngbiot.runtime import ranks
from ngbiot.runtime.console import say
from ngbiot.solvers.krylov import Mixing
from ngbiot.solvers.linear import TOLERANCE, Unsolved
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.stages import StageSolver
from ngbiot.solvers.tools import NewSolver
from ngbiot.stepping.periodic.orbit import Orbit
from ngbiot.stepping.periodic.response import Settling
from ngbiot.stepping.periodic.shot import Shot, grid
from ngbiot.stepping.periodic.waveform import Waveform

_MOST_STEPS = 4096
# It gives up after so many cycles that have not halved the distance.
_PATIENCE = 25
# A field's error is judged by its swing, but by no less than this share of its size.
_STILL = 1e-2
# Beyond this distance, the equations may differ much from those of the cycle.
_FAR = 0.05


class Shooting:
    """Anderson's method on the distance to the cycle, as `Settling.remaining` estimates it."""

    def __init__(
        self,
        system: System,
        waveform: Waveform,
        equations: StageSolver,
        new_solver: NewSolver,
        count: int,
        tolerance: float,
    ) -> None:
        self._system, self._waveform, self._equations = system, waveform, equations
        self._new_solver, self._count, self._tolerance = new_solver, count, tolerance
        self._settling: Settling | None = None
        self._mixing = Mixing(system.partition.blocks)
        self._cycles, self._halvings = 0, 0
        self._scales, self._peaks, self._blur = np.zeros((3, len(system.blocks)))
        # The time of the data with which a start goes.
        self._before = 0.0

    def orbit(self, starts: Sequence[Level]) -> Orbit:
        """From the first of some starts from which the steps succeed."""
        count, partition = self._count, self._system.partition
        if count > 48:  # Most of the way is cheaper without them.
            starts = self._converged(starts, 1)[1]
        coarse, inflows, last = list[np.ndarray](), np.zeros(0), None
        while True:
            shot, starts, change = self._converged(starts, count)
            fine, old = [level.own for level, _, _ in shot.moments], inflows
            inflows = self._settling.stored(change) if self._settling else np.zeros(0)
            if coarse:
                if self._settling and len(old) == len(inflows):
                    sure = _sure(inflows, old)
                    self._settling.refuse(sure, self._waveform.samples(), shot.end.own)
                gaps = [partition.magnitudes(a - b) for a, b in zip(fine, coarse, strict=True)]
                gap = float((np.max(gaps, axis=0) / self._scales).max())
                ratio = 2.8 if len(self._waveform.knots) else 8.0
                ratio = ratio if last is None else np.clip(last / (gap + 1e-300), 1.5, 8)
                error, last = gap / (ratio - 1), gap
                steps = len(grid(self._waveform, count, self._halvings))
                say("With %d steps in a cycle, their error is %.1e.", steps, error)
                if error <= self._tolerance / 2 or steps > _MOST_STEPS / 2:
                    break
            coarse, self._halvings = fine, self._halvings + 1
        if error > self._tolerance and ranks.is_first():
            warnings.warn(
                f"With {steps} steps in a period, the cycle still has an error of {error:.0e}, "
                "since its data is rough. Smooth the data, or raise tolerance=.",
                stacklevel=4,
            )
        series = dict(enumerate(map(partition.whole, shot.series)))
        waveform, setting = self._waveform, shot.end.setting
        return Orbit(waveform.start, waveform.period, series, setting, shot.moments, self._cycles)

    def _converged(
        self, starts: Sequence[Level], count: int
    ) -> tuple[Shot, Sequence[Level], np.ndarray]:
        """The cycle on the present steps, better starts, and what the cycle still changed."""
        system, partition = self._system, self._system.partition
        distances, waveform = [np.inf], self._waveform
        self._mixing.begin()
        for tries in counting():
            # Ever more rarely, so that the acceleration gets its turn.
            is_due = tries & (tries + 1) == 0 and tries and distances[-1] > _FAR
            learns = not self._cycles or bool(is_due and system.nonlinear)
            start, shot = self._shot(starts, count, learns)
            if start.content is not None and self._cycles == 1:
                # The content of the start may be that of other data. The cycle's own is the end's.
                first = replace(shot.moments[0][0], just_before=None)
                start, shot = self._shot([first], count, learns)
            change = shot.end.own - start.own
            # The data may jump at the start, and the values are those just before that.
            self._before = (shot.end.data_time - waveform.start) / waveform.period
            with waveform.at(self._before):
                if learns:
                    self._learn(shot)
                remaining = self._remaining(change)
            self._peaks = np.maximum(self._peaks, shot.sizes)
            noise = self._equations.noise(2 * np.pi / waveform.period, shot.end.own)[1]
            noise = np.nan_to_num(noise, posinf=0)
            floor = 1e-6 * self._peaks + np.maximum(noise, self._blur) / self._tolerance + 1e-290
            self._scales = np.maximum(shot.swings, _STILL * shot.sizes) + floor
            self._mixing.add(start.own, remaining)
            best = self._mixing.best(1 / self._scales)
            sizes = np.maximum(*map(partition.magnitudes, (remaining, best - start.own)))
            distances.append(float((sizes / self._scales).max()))
            say("Cycle %d is %.1e from the periodic one.", self._cycles, distances[-1])
            # Where the steps fail from the best, a start nearer to what they have reached may do.
            near = (shot.end.own + share * (best - shot.end.own) for share in (1, 0.25, 0))
            starts = [Level(start.t, partition.shared(v), setting=start.setting) for v in near]
            if distances[-1] <= self._tolerance / 3:
                break
            # The slowest modes magnify the rounding of a cycle that changes no more.
            is_still = (partition.magnitudes(change) <= 10 * noise + 1e-8 * shot.sizes).all()
            is_near = (sizes <= self._tolerance * (shot.sizes + noise / TOLERANCE / 10)).all()
            if is_still and is_near and _has_stalled(distances, 3):
                self._blur = np.maximum(self._blur, 30 * sizes)
                self._scales += self._blur / self._tolerance
                break
            if _has_stalled(distances, _PATIENCE):
                if (sizes <= self._tolerance * (shot.sizes + floor)).all():
                    break
                self._give_up(int((sizes / self._scales).argmax()), change)
        return shot, starts, change

    def _shot(self, starts: Sequence[Level], count: int, learns: bool) -> tuple[Level, Shot]:
        """From the first start that serves; if none does, with shorter steps."""
        system, waveform = self._system, self._waveform
        harmonics = min(max(16, count // 2), 64) * bool(self._halvings)
        for number, start in enumerate([*starts, *[starts[-1]] * 4]):
            self._halvings += number >= len(starts)
            ends = grid(waveform, count, self._halvings)
            if start.content is None and system.content_varies:
                with waveform.at(self._before):
                    start = replace(start, content=system.content(start.values))
            options = {"count": count, "harmonics": harmonics, "learns": learns}
            try:
                shot = Shot(system, waveform, self._equations, start, ends, **options)  # type: ignore[arg-type]
            except SolveError as error:
                if number == len(starts) + 3 or not system.nonlinear:
                    raise
                say("A cycle fails, and starts anew: %s", str(error))
                self._mixing = Mixing(system.partition.blocks)
            else:
                break
        self._cycles += 1
        if self._cycles == 1 and system.nonlinear:
            waveform.check(shot.end.own)
        return start, shot

    def _learn(self, shot: Shot) -> None:
        system, self._settling = self._system, None
        assert shot.stiffness is not None
        pencil = Pencil(system.matrices()[0], shot.stiffness, system.partition)
        self._mixing = Mixing(system.partition.blocks)
        with suppress(SetupError):
            period, enclosures = self._waveform.period, self._equations.enclosures
            self._settling = Settling(system, pencil, period, self._new_solver, enclosures)
        if self._settling and self._settling.laws:
            waveform, inflows = self._waveform, self._settling.inflows
            rough, fine = (inflows(waveform.mean(grid(waveform, 1, k)))[0] for k in (0, 1))
            self._settling.refuse(_sure(fine, rough), waveform.samples())

    def _remaining(self, change: np.ndarray) -> np.ndarray:
        if self._settling is not None:
            with suppress(Unsolved):
                return self._settling.remaining(change)
        self._settling = None
        return change

    def _give_up(self, block: int, change: np.ndarray) -> None:
        system = self._system
        field = system.fields[block]
        share = system.partition.magnitudes(change)[block] / self._scales[block]
        raise SolveError(
            f"The run does not settle into a cycle of this period: after {self._cycles} cycles, "
            f"each still changes {field} by {share:.0e} of its swing. It may drift, as a body does "
            "that only the fluid holds, or be unstable, or repeat only after several periods. "
            "Watch it with steps(), or try a multiple of the period."
        )


def _has_stalled(distances: list[float], patience: int) -> bool:
    return min(distances[-patience:]) > min(distances[:-patience], default=np.inf) / 2


def _sure(fine: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """What shorter steps do not change is no error of theirs."""
    return np.asarray(fine * (abs(fine - rough) < 0.1 * abs(fine)))
