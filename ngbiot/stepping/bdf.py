"""The backward differentiation formulas of order one and two, on any sequence of times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

ORDERS = {"bdf2": 2, "be": 1}

# Variable-step BDF2 is stable while no step is more than this times the one before it.
_LARGEST_RATIO = 1 + np.sqrt(2)


class Equations(Protocol):
    """`N dU/dt + M U + G(U) = F(t)`, as the integrator sees it."""

    def solve(
        self, time: float, c: float, history: np.ndarray, guess: np.ndarray, usual_c: float
    ) -> np.ndarray:
        """U, where dU/dt is `c U - history`. Later steps will probably have c = `usual_c`."""


@dataclass(frozen=True, eq=False)
class Level:
    """The unknowns at one time."""

    t: float
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Step(Level):
    """A level with the length of the step that led to it, and the scheme's time derivative."""

    dt: float
    c: float
    history: np.ndarray
    guess: np.ndarray

    @property
    def rates(self) -> np.ndarray:
        return self.c * self.values - self.history


class Bdf:
    """BDF2 after one backward Euler step, or backward Euler throughout.

    `levels` (the last three, oldest first), `dts` (the steps between them) and `taken` (the steps
    since the start or a restart) are all that it needs to go on.
    """

    def __init__(self, equations: Equations, order: int, start: Level) -> None:
        self.equations, self.order = equations, order
        self.levels = [start]
        self.dts: list[float] = []
        self.taken = 0

    @property
    def t(self) -> float:
        return self.levels[-1].t

    def attempt(self, time: float, dt: float, data_time: float | None = None) -> Step:
        """The step to `time`. `dt` is its length, free of the rounding in a difference of times."""
        now = self.levels[-1].values
        ages = np.cumsum(self.dts[::-1])
        c, history = 1 / dt, now / dt
        # After a much shorter step, an older level keeps second order where the last would not do.
        older = zip(ages if self.order == 2 else (), self.levels[-2::-1], strict=False)
        for age, level in older:
            if (ratio := dt / age) <= _LARGEST_RATIO:
                c = (1 + 2 * ratio) / (1 + ratio) / dt
                history = ((1 + ratio) / dt) * now - (ratio**2 / (1 + ratio) / dt) * level.values
                break
        # The first level need not fit the equations, so it does not enter the guess.
        known = max(1, min(self.taken, self.order + 1))
        if known > 1 and dt > _LARGEST_RATIO * min(self.dts[1 - known :]) * 4:
            known = 1
        guess = _extrapolate([0, *ages[: known - 1]], self.levels[::-1][:known], dt)
        usual_c = (1.5 if self.order == 2 else 1) / dt
        values = self.equations.solve(
            time if data_time is None else data_time, c, history, guess, usual_c
        )
        return Step(time, values, dt, c, history, guess)

    def accept(self, step: Step) -> None:
        self.levels = [*self.levels[-2:], Level(step.t, step.values)]
        self.dts = [*self.dts[-1:], step.dt]
        self.taken += 1

    def restart(self) -> None:
        """Forget the past, which says nothing of the future after a jump in the data."""
        self.levels, self.dts, self.taken = self.levels[-1:], [], 0

    def local_error(self, step: Step) -> np.ndarray:
        """The error of a step that is not yet accepted, from its distance to the guess."""
        span = step.dt + sum(self.dts[-self.order :])
        return (step.values - step.guess) / (step.c * span)


def _extrapolate(ages: Sequence[float], levels: Sequence[Level], dt: float) -> np.ndarray:
    """The value after `dt` of the polynomial through levels of these ages."""
    weights = [math.prod((dt + b) / (b - a) for b in ages if b != a) for a in ages]
    result = weights[0] * levels[0].values
    for weight, level in zip(weights[1:], levels[1:], strict=True):
        result += weight * level.values
    return result
