"""Which process owns which unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ngbiot.runtime import ranks
from ngbiot.runtime.algebra import narrow, relabelled
from ngbiot.runtime.shared import Shared
from ngbiot.runtime.split import Split


class Partition:
    """A process's part of a vector has its `own` unknowns, in their order in the whole.

    Attributes:
        blocks: Where the unknowns of each block lie in that part. Some may be empty.
        position: The place of each unknown if the parts are put in a row.
    """

    def __init__(self, blocks: Sequence[slice], owners: np.ndarray | None = None) -> None:
        self._starts = np.array([block.start for block in blocks])
        self._total = self.size = int(blocks[-1].stop)
        self._is_whole, self.blocks, self._first = owners is None, list(blocks), 0
        if owners is not None:
            self.own = np.flatnonzero(owners == ranks.number())
            self.size, self._first = len(self.own), int((owners < ranks.number()).sum())
            self.position = np.empty(self._total, np.int32)
            self.position[np.argsort(owners, kind="stable")] = np.arange(self._total)
            ends = (np.searchsorted(self.own, [each.start, each.stop]) for each in blocks)
            self.blocks = [slice(*each.tolist()) for each in ends]

    @cached_property
    def own(self) -> np.ndarray:
        return np.arange(self._total)

    @cached_property
    def position(self) -> np.ndarray:
        return self.own

    @cached_property
    def block_of(self) -> np.ndarray:
        """The block of each own unknown."""
        sizes = [block.stop - block.start for block in self.blocks]
        return np.repeat(np.arange(len(sizes)), sizes)

    def block_at(self, unknowns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, unknowns, "right") - 1

    def part(self, whole: np.ndarray) -> np.ndarray:
        return whole if self._is_whole else whole[self.own]

    def whole(self, part: np.ndarray) -> np.ndarray:
        return part if self._is_whole else ranks.joined(part)[self.position]

    def shared(self, part: np.ndarray) -> np.ndarray | Shared:
        """The whole, for later."""
        return part if self._is_whole else Shared(part, self.position)

    def places(self, unknowns: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of some unknowns this process owns, and where those lie in its part."""
        places = np.asarray(unknowns, dtype=int)
        places = places if self._is_whole else self.position[places] - self._first
        is_own = (places >= 0) & (places < self.size)
        return is_own, places[is_own]

    def get(self, part: np.ndarray, unknowns: Sequence[int] | np.ndarray) -> np.ndarray:
        """`whole[unknowns]`, on all processes."""
        is_own, places = self.places(unknowns)
        found = np.zeros((len(is_own), *part.shape[1:]), np.result_type(part, float))
        found[is_own] = part[places]
        return np.asarray(ranks.total(found))

    def put(self, part: np.ndarray, unknowns: Sequence[int] | np.ndarray, values: object) -> None:
        """`whole[unknowns] = values`."""
        is_own, places = self.places(unknowns)
        part[places] = np.broadcast_to(values, is_own.shape)[is_own]  # type: ignore[call-overload]

    def add(self, part: np.ndarray, unknowns: np.ndarray, values: np.ndarray) -> None:
        """`whole[unknowns] += values`."""
        is_own, places = self.places(unknowns)
        part[places] += values[is_own]

    def argmax(self, part: np.ndarray) -> int:
        """`whole.argmax()`."""
        found = [(-part.max(), int(self.own[part.argmax()]))] if self.size else []
        return int(min(each for own in ranks.gather(found) for each in own)[1])

    def magnitudes(self, part: np.ndarray) -> np.ndarray:
        """The largest entry of each block."""
        sizes = abs(part)
        return np.asarray(ranks.largest(np.array([sizes[b].max(initial=0) for b in self.blocks])))

    def sums(self, part: np.ndarray) -> np.ndarray:
        """The sum of each block."""
        return np.asarray(ranks.total(np.array([part[b].sum(axis=0) for b in self.blocks])))

    def split(self, whole: sparse.csr_array) -> Split:
        """A matrix of which every process has all."""
        return self.with_columns(whole if self._is_whole else whole[self.own])

    def with_columns(self, rows: sparse.csr_array) -> Split:
        """This process's rows, whose columns are numbered as in the whole."""
        if self._is_whole:
            return Split(rows)
        return Split.of_rows(relabelled(narrow(rows), self.position, self._total), self.size)
