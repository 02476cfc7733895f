"""The matrices `c N + M` for all c, and their sizes block by block."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ngbiot.runtime import ranks
from ngbiot.runtime.slabs import absolute, by_slabs, product, slab, term_sizes


def magnitudes(vector: np.ndarray, blocks: Sequence[slice]) -> np.ndarray:
    """The largest entry of each block."""
    return np.maximum.reduceat(abs(vector), [block.start for block in blocks])


class Pencil:
    """Each process holds a summand of N and M, and whole vectors."""

    def __init__(
        self, rate: sparse.csr_array, stiffness: sparse.csr_array, blocks: Sequence[slice]
    ) -> None:
        self.rate, self.stiffness, self.blocks = rate, stiffness, blocks
        self.size = rate.shape[0]
        self._starts = np.array([block.start for block in blocks])
        self.block_of = np.repeat(np.arange(len(blocks)), np.diff([*self._starts, self.size]))
        self._sums_for: tuple[float, np.ndarray] | None = None

    def apply(self, c: float, vector: np.ndarray) -> np.ndarray:
        image = product(self.stiffness, vector)
        if c:
            image += c * product(self.rate, vector)
        return ranks.total(image)

    def apply_transposed(self, c: float, vector: np.ndarray) -> np.ndarray:
        return ranks.total(self.stiffness.T @ vector + c * (self.rate.T @ vector))

    def absolute(self, c: float, vector: np.ndarray) -> np.ndarray:
        """The sum of the absolute values of the terms in each equation."""
        return ranks.total(c * term_sizes(self.rate, vector) + term_sizes(self.stiffness, vector))

    def combined(self, weights: np.ndarray) -> list[np.ndarray]:
        """For N and for M: a weighted sum of its rows, and that of their absolute values."""
        rows = np.flatnonzero(weights)
        return [
            ranks.total(np.array([weights[rows] @ own, abs(weights[rows]) @ absolute(own)]))
            for own in (self.rate[rows], self.stiffness[rows])
        ]

    def own_sums(self, c: float) -> np.ndarray:
        """`row_sums` for the columns of each row's own block."""
        sums = self.row_sums(c)
        return np.concatenate([sums[block, number] for number, block in enumerate(self.blocks)])

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        """The largest entry of each block."""
        return magnitudes(vector, self.blocks)

    def row_sums(self, c: float) -> np.ndarray:
        """For each row and block of columns, the sum of the entries' absolute values.

        Times the magnitudes of a solution, this is the size of the terms in each equation: the
        yardstick for its residual, in that equation's own units.
        """
        if self._sums_for is None or self._sums_for[0] != c:
            self._sums_for = c, c * self._sums[0] + self._sums[1]
        return self._sums_for[1]

    def column_sums(self, c: float) -> np.ndarray:
        """`row_sums` of the transposed matrix."""
        return np.asarray(c * self._column_sums[0] + self._column_sums[1])

    @cached_property
    def _column_sums(self) -> np.ndarray:
        sums = np.zeros((2, self.size, len(self.blocks)))
        for own, matrix in zip(sums, (self.rate, self.stiffness), strict=True):
            for column, block in enumerate(self.blocks):
                rows = slab(matrix, block.start, block.stop)
                own[:, column] = np.bincount(rows.indices, abs(rows.data), self.size)
        return ranks.total(sums)

    def forget_columns(self) -> None:
        vars(self).pop("_column_sums", None)

    def block_means(self, sums: np.ndarray) -> np.ndarray:
        """The mean of the nonzero row or column sums, for each pair of blocks."""
        means = [
            sums[block].sum(axis=0) / np.maximum(np.count_nonzero(sums[block], axis=0), 1)
            for block in self.blocks
        ]
        return np.array(means)

    def probe(self, c: float, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`left_f . A_fg right_g` for each pair of blocks (f, g)."""
        columns, rows = self._spread(right), self._spread(left).T.tocsr()
        pairs = (rows @ self.stiffness + c * (rows @ self.rate)) @ columns
        return ranks.total(pairs.toarray())

    def restricted(
        self, c: float, kept: np.ndarray, lower: bool, pattern: sparse.csr_array | None = None
    ) -> sparse.csr_array:
        """This process's summand on the kept unknowns, with zeros stored on a pattern."""
        matrix = _restrict(self.stiffness, kept, lower)
        if c:
            matrix = matrix + c * _restrict(self.rate, kept, lower)
        if pattern is not None:
            # SciPy drops the zeros of a sum, but not a number that any true entry absorbs.
            matrix = matrix + 1e-300 * _restrict(pattern, kept, lower)
            matrix.data[matrix.data == 1e-300] = 0
        return matrix

    @property
    def is_algebraic(self) -> np.ndarray:
        """For each equation, whether it holds no time derivative."""
        return np.asarray(~self._sums[0].any(axis=1))

    @cached_property
    def differential(self) -> np.ndarray:
        """For each block, whether its time derivative occurs."""
        return np.asarray(self._sums[0].sum(axis=0) > 0)

    @cached_property
    def _sums(self) -> list[np.ndarray]:
        block_of = self.block_of.astype(np.int32)

        def add_up(rows: sparse.csr_array) -> np.ndarray:
            entries = abs(rows.data), block_of[rows.indices], rows.indptr
            return sparse.csr_array(entries, shape=(rows.shape[0], len(self.blocks))).toarray()

        return [
            np.asfortranarray(ranks.total(by_slabs(add_up, matrix)))
            for matrix in (self.rate, self.stiffness)
        ]

    def _spread(self, vector: np.ndarray) -> sparse.csr_array:
        """Each block of a vector in a column of its own."""
        starts = np.arange(self.size + 1, dtype=np.int32)
        shape = self.size, len(self.blocks)
        return sparse.csr_array((vector, self.block_of.astype(np.int32), starts), shape=shape)


def _restrict(matrix: sparse.csr_array, kept: np.ndarray, lower: bool) -> sparse.csr_array:
    size = int(kept.sum())
    number = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    rows, columns = np.repeat(number, np.diff(matrix.indptr)), number[matrix.indices]
    wanted = (columns >= 0) & ((columns <= rows) if lower else (rows >= 0))
    starts = np.searchsorted(rows[wanted], np.arange(size + 1, dtype=np.int32))
    starts = starts.astype(matrix.indptr.dtype)
    return sparse.csr_array((matrix.data[wanted], columns[wanted], starts), shape=(size, size))
