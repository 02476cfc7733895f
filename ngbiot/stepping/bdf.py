"""The backward differentiation formulas of order one and two, on any sequence of times."""

from __future__ import annotations

import numpy as np

from ngbiot.assembly.levels import Level, Past
from ngbiot.model.data.settings import Setting
from ngbiot.stepping.scheme import Scheme, Step, just_after

# Variable-step BDF2 is stable while no step is more than this times the one before it.
_LARGEST_RATIO = 1 + np.sqrt(2)


class BackwardEuler(Scheme):
    order = 1

    def attempt(
        self, time: float, dt: float, just_before: float | None = None, usual: float | None = None
    ) -> Step:
        (past, usual_c), guess = self._rate(dt, usual or dt), self._guess(dt, dt)
        level, gain = self.equations.solve(time, past, guess, usual_c, just_before)
        return Step(level, dt, past, gain, guess)

    def local_error(self, step: Step) -> np.ndarray:
        """From the step's distance to its guess."""
        # Much longer steps before it do not show that the solution is smooth within this one.
        span = step.dt + min(sum(self.dts[-self.order :]), 2 * self.order * step.dt)
        return (step.own - step.guess) / (step.c * span)

    def _rate(self, dt: float, usual: float) -> tuple[Past, float]:
        """That of a step, and the c of a usual one."""
        return [(1 / dt, self.levels[-1])], 1 / usual


class Bdf2(BackwardEuler):
    """The first step is one of backward Euler."""

    order = 2
    # A start that has just been dropped as misfitting, the time of that data, and the step.
    _dropped: tuple[Level, float, float] | None = None

    def accept(self, step: Step) -> None:
        start, time, self._dropped = self.levels[-1], self.fresh_at, None
        super().accept(step)
        if time is not None:
            # BDF2 would answer the impulse in this step with half of it, reversed, in the next.
            time = just_after(time, step.dt)
            if self.equations.misfits(start, step.level, time):
                self.restart(None)
                self._dropped = start, time, step.dt

    def restart(self, fresh_at: float | None) -> None:
        super().restart(fresh_at)
        self._dropped = None

    def reconsider(self, setting: Setting) -> None:
        """Take a dropped start back if it fits this setting.

        A user who moves a parameter at every step sets it to its value at the step's end.
        """
        if self._dropped is not None:
            start, time, dt = self._dropped
            with setting.held():
                if not self.equations.misfits(start, self.levels[-1], time):
                    self.levels, self.dts, self.taken = [start, self.levels[-1]], [dt], 1

    def _rate(self, dt: float, usual: float) -> tuple[Past, float]:
        past, _ = super()._rate(dt, usual)
        # After a much shorter step, an older level keeps second order where the last would not do.
        for age, level in zip(np.cumsum(self.dts[::-1]), self.levels[-2::-1], strict=False):
            if (ratio := float(dt / age)) <= _LARGEST_RATIO:
                past = list(zip(_weights(ratio, dt), (self.levels[-1], level), strict=True))
                break
        return past, sum(_weights(1.0, usual))


def _weights(ratio: float, dt: float) -> tuple[float, float]:
    """Those of BDF2 for a step that is `ratio` times the one before it."""
    return (1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt
