"""The numbers of a state."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np

from ngbiot.assembly.levels import Level, Past


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A level, and how it was reached. Only one that solves the equations has `rates`.

    Attributes:
        past: The earlier levels from which the scheme took the rates.
        gain: The part of the content's rate that is due to changes in the data.

    A state that was stored has no past. It has the rest, as they were worked out then.
    """

    level: Level
    rates: Callable[[], np.ndarray] | None = None
    _: KW_ONLY
    past: Past = ()
    gain: np.ndarray | None = None
    outputs: Sequence[np.ndarray] = ()
    contents: Mapping[str, np.ndarray] = field(default_factory=dict)
    storage_rate: float | None = None
    signature: np.ndarray | None = None

    @classmethod
    def solved(cls, level: Level, past: Past = (), gain: np.ndarray | None = None) -> Snapshot:
        """With no past, a steady one."""
        return cls(level, partial(_rates, level, past), past=past, gain=gain)

    @property
    def t(self) -> float:
        return self.level.t

    @property
    def values(self) -> np.ndarray:
        return self.level.values


def _rates(level: Level, past: Past) -> np.ndarray:
    changes = (weight * (level.values - then.values) for weight, then in past)
    return sum(changes, np.zeros_like(level.values))
