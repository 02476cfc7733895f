"""What the choice of steps needs of a scheme, and the levels that every scheme keeps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ngbiot.assembly.levels import Level, Past, leading
from ngbiot.model.data.settings import Setting
from ngbiot.solvers.stages import StageSolver

# Levels say nothing of a step that is more than this times as long as those between them.
_REACH = 4 * (1 + math.sqrt(2))


@dataclass(frozen=True, eq=False)
class Step:
    """A level with the length of the step that led to it, and the scheme's time derivative.

    A scheme with stages lists them in `parts`: for each part of the step, its start and its stages.
    """

    level: Level
    dt: float
    past: Past
    gain: np.ndarray | None
    guess: np.ndarray
    parts: Sequence[Sequence[Level]] = ()

    @property
    def t(self) -> float:
        return self.level.t

    @property
    def own(self) -> np.ndarray:
        return self.level.own

    @property
    def c(self) -> float:
        return leading(self.past)


class Scheme(ABC):
    """A way to step through `d(C U)/dt + N dU/dt + M U + G(U) = F(t)`.

    All that it needs to go on are `levels` (the last three, oldest first), `dts` (the steps between
    them), `taken` (the steps since the start or a restart) and `fresh_at`: the time of the data
    that the only level may not fit, or None if it is known to. So any scheme resumes any run.
    """

    # `local_error` is of one order more.
    order: ClassVar[int]
    has_stages: ClassVar[bool] = False

    def __init__(self, equations: StageSolver, start: Level) -> None:
        self.equations, self.levels, self.taken = equations, [start], 0
        self.dts: list[float] = []
        self.fresh_at: float | None = start.t
        # It is told of each step that is accepted, also of those that no state shows.
        self.listener: Callable[[Step], None] = lambda step: None

    @property
    def t(self) -> float:
        return self.levels[-1].t

    @abstractmethod
    def attempt(
        self, time: float, dt: float, just_before: float | None = None, usual: float | None = None
    ) -> Step:
        """The step to `time`. `dt` is its length, free of the rounding in a difference of times.

        It takes the data from `just_before` a jump. Later steps will have the length `usual`.
        """

    @abstractmethod
    def local_error(self, step: Step) -> np.ndarray:
        """The error of a step that is not yet accepted."""

    def equations_of(self, step: Step) -> list[list[tuple[Level, Past]]]:
        """Each level that a step solved for, with its rate, in groups that were solved as one."""
        return [[(step.level, step.past)]]

    def accept(self, step: Step) -> None:
        self.listener(step)
        self.levels = [*self.levels[-2:], step.level]
        self.dts = [*self.dts[-1:], step.dt]
        self.taken, self.fresh_at = self.taken + 1, None

    def restart(self, fresh_at: float | None) -> None:
        """Forget the past, which says nothing of the future after a jump in the data."""
        self.levels, self.dts, self.taken, self.fresh_at = self.levels[-1:], [], 0, fresh_at

    def reconsider(self, setting: Setting) -> None:  # noqa: B027
        """Learn that the data moves at every step, and had this setting at the start."""

    def _known(self, dt: float) -> tuple[list[float], list[Level]]:
        """The levels from which to extrapolate, the latest first, after their times from now."""
        # The first level need not fit the equations.
        count = max(1, min(self.taken, self.order + 1, 3))
        if count > 1 and dt > _REACH * min(self.dts[1 - count :]):
            count = 1
        return [0, *-np.cumsum(self.dts[::-1])][:count], self.levels[::-1][:count]

    def _guess(self, dt: float, ahead: float) -> np.ndarray:
        """The extrapolated values at a time within a step."""
        times, levels = self._known(dt)
        return combined(lagrange(times, ahead), levels)


def lagrange(times: Sequence[float], at: float) -> list[float]:
    """The weight of the value at each time in the polynomial through all."""
    return [math.prod((at - b) / (a - b) for b in times if b != a) for a in times]


def combined(weights: Sequence[float], levels: Sequence[Level]) -> np.ndarray:
    result = weights[0] * levels[0].own
    for weight, level in zip(weights[1:], levels[1:], strict=True):
        result += weight * level.own
    return result


def just_after(time: float, dt: float) -> float:
    return max(math.nextafter(time, math.inf), time + 1e-13 * dt)
