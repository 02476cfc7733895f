"""The solution at one time, with all that later steps and measures need of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from ngbiot.assembly.partition import Partition
from ngbiot.model.data.settings import Setting
from ngbiot.runtime.shared import Shared


@dataclass(frozen=True, eq=False)
class Level:
    """The unknowns at one time.

    Attributes:
        setting: The data that the user can change, as it was.
        just_before: The time of the data, if it jumps at `t`.
        content: `System.content` of the values, unless that is the same at all times.
        amounts: Numbers that measures have worked out for this level.
    """

    t: float
    unknowns: np.ndarray | Shared
    _: KW_ONLY
    setting: Setting = field(default_factory=Setting)
    just_before: float | None = None
    content: np.ndarray | None = None
    amounts: dict[str, float] = field(default_factory=dict)

    @property
    def values(self) -> np.ndarray:
        """All unknowns. Under MPI, this may gather them."""
        return self.unknowns.whole() if isinstance(self.unknowns, Shared) else self.unknowns

    @property
    def own(self) -> np.ndarray:
        """Those of this process."""
        return self.unknowns.own if isinstance(self.unknowns, Shared) else self.unknowns

    def dealt_out(self, partition: Partition) -> Level:
        """A level must be so before a run can go on from it."""
        if isinstance(self.unknowns, Shared):
            return self
        return replace(self, unknowns=partition.shared(partition.part(self.unknowns)))

    @property
    def data_time(self) -> float:
        return self.t if self.just_before is None else self.just_before


# The time derivative of anything is the sum of `weight * (now - then)` over these earlier levels.
Past = Sequence[tuple[float, Level]]


def history(past: Past) -> np.ndarray:
    (weight, level), *others = past
    total = weight * level.own
    for weight, level in others:
        total += weight * level.own
    return total


def leading(past: Past) -> float:
    """The c in `dU/dt = c U - history`."""
    return sum(weight for weight, _ in past)
