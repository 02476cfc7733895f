"""Radau IIA with three stages: order five, and at least three in a pressure."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ngbiot.assembly.levels import Level, Past
from ngbiot.errors import SetupError
from ngbiot.solvers.stages import Stage, Tableau, past_of
from ngbiot.stepping.scheme import Scheme, Step, combined, just_after, lagrange

TABLEAU = Tableau([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1])
# An impulse passes from a displacement to a velocity to a pressure, one step each.
_PARTS = 3


class Radau(Scheme):
    order = 3
    has_stages = True

    def attempt(
        self, time: float, dt: float, just_before: float | None = None, usual: float | None = None
    ) -> Step:
        known = len(self._known(dt)[0]) if self.taken else 0
        try:
            step = self._in_parts(1, time, dt, just_before, usual or dt, known)
        except SetupError:
            if known < 2:
                raise
            # A curve through the values of a parameter may leave its range. A line does not.
            step = self._in_parts(1, time, dt, just_before, usual or dt, 1)
        if self.fresh_at is not None and self.equations.misfits(
            self.levels[-1], step.level, just_after(self.fresh_at, dt), TABLEAU.real / dt
        ):
            # One step would end with three times the impulse of the jump still in it.
            step = self._in_parts(_PARTS, time, dt, just_before, usual or dt, 0)
        return step

    def local_error(self, step: Step) -> np.ndarray:
        """The step's length times the error in its last rate, from a fourth divided difference."""
        age = self.dts[-1] / step.dt
        times = [-age, 0, *TABLEAU.nodes]
        # A much longer step before it does not show that the solution is smooth within this one.
        scale = np.prod(1 - TABLEAU.nodes[:-1]) * max(1, (1 + age) / 3)
        weights = [scale / math.prod(a - b for b in times if b != a) for a in times]
        return combined(weights, [self.levels[-2], *step.parts[0]])

    def equations_of(self, step: Step) -> list[list[tuple[Level, Past]]]:
        def rate(row: np.ndarray, start: Level, stages: list[Level], own: Level) -> Past:
            return [pair for pair in past_of(start, stages, row) if pair[1] is not own]

        weights = TABLEAU.weights * len(step.parts) / step.dt
        return [
            [(own, rate(row, start, stages, own)) for row, own in zip(weights, stages, strict=True)]
            for start, *stages in step.parts
        ]

    def _in_parts(
        self, count: int, end: float, dt: float, just_before: float | None, usual: float, known: int
    ) -> Step:
        """What the user moves by hand follows a curve through its last `known` values."""
        now, (times, levels) = self.equations.setting(), self._known(dt)
        earlier = [level.setting for level in levels[:known]]
        parts: list[Sequence[Level]] = []
        for part in range(count):
            start, stages = parts[-1][-1] if parts else self.levels[-1], list[Stage]()
            for ahead in ((part + TABLEAU.nodes) / count * dt).tolist():
                guess = start.own if parts else self._guess(dt, ahead)
                if part == count - 1 and len(stages) == 2:
                    stages.append(Stage(end, just_before, now, guess))
                else:
                    setting = now.blended(earlier, lagrange([dt, *times[:known]], ahead)[1:])
                    time = self.t + ahead
                    before = just_before if just_before is not None and time > just_before else None
                    stages.append(Stage(time, before, setting, guess))
            solved, gain = self.equations.solve_stages(TABLEAU, start, stages, dt / count, usual)
            parts.append([start, *solved])
        past = past_of(start, solved[:-1], TABLEAU.weights[-1] * count / dt)
        return Step(solved[-1], dt, past, gain, guess, parts)
