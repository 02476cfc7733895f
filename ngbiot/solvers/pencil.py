"""The matrices `c N + M` for all c, and their sizes block by block."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ngbiot.assembly.partition import Partition
from ngbiot.runtime import ranks
from ngbiot.runtime.algebra import Matrix, picker
from ngbiot.runtime.slabs import absolute, by_slabs, slab
from ngbiot.runtime.split import Split


class Pencil:
    """Vectors are on this process's unknowns. What is given for each block is the same on all.

    A complex c goes with complex vectors.
    """

    def __init__(self, rate: Split, stiffness: Split, partition: Partition) -> None:
        self.rate, self.stiffness, self.partition = rate, stiffness, partition
        self.size, self.blocks, self.block_of = partition.size, partition.blocks, partition.block_of
        self.magnitudes = partition.magnitudes
        self._sums_for: tuple[complex, np.ndarray] | None = None

    def apply(self, c: complex, vector: np.ndarray) -> np.ndarray:
        image = self.stiffness @ vector
        return image + c * (self.rate @ vector) if c else image

    def apply_transposed(self, c: complex, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self.stiffness.left(vector) + c * self.rate.left(vector))

    def diagonal(self, c: complex) -> np.ndarray:
        return np.asarray(c * self.rate.diagonal() + self.stiffness.diagonal())

    def absolute(self, c: complex, vector: np.ndarray) -> np.ndarray:
        """The sum of the absolute values of the terms in each equation."""
        return np.asarray(abs(c) * self.rate.term_sizes(vector) + self.stiffness.term_sizes(vector))

    def combined(self, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For N and for M: a weighted sum of its rows, and that of their absolute values."""
        rows = np.flatnonzero(weights)
        return [
            (
                own.by_columns(lambda part: weights[rows] @ part),
                own.by_columns(lambda part: abs(weights[rows]) @ absolute(part)),
            )
            for own in (self.rate.rows(rows), self.stiffness.rows(rows))
        ]

    def equations(self, c: complex, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns that a few equations hold, and their entries. Numbers are the whole's."""
        is_own, places = self.partition.places(rows)
        found = [
            (np.flatnonzero(is_own)[entries.row], numbers[entries.col], factor * entries.data)
            for factor, matrix in ((c, self.rate), (1, self.stiffness))
            for part, numbers in matrix.pieces(self.partition.own)
            for entries in [part[places].tocoo()]
        ]
        row, unknown, value = (
            ranks.joined(np.concatenate(each)) for each in zip(*found, strict=True)
        )
        unknowns, column = np.unique(unknown, return_inverse=True)
        shape = len(rows), len(unknowns)
        return unknowns, sparse.coo_array((value, (row, column)), shape=shape).toarray()

    def own_sums(self, c: complex) -> np.ndarray:
        """`row_sums` for the columns of each row's own block."""
        sums = self.row_sums(c)
        return np.concatenate([sums[block, number] for number, block in enumerate(self.blocks)])

    def row_sums(self, c: complex) -> np.ndarray:
        """For each row and block of columns, the sum of the entries' absolute values.

        Times the magnitudes of a solution, this is the size of the terms in each equation: the
        yardstick for its residual, in that equation's own units.
        """
        if self._sums_for is None or self._sums_for[0] != c:
            self._sums_for = c, abs(c) * self._sums[0] + self._sums[1]
        return self._sums_for[1]

    def column_sums(self, c: complex) -> np.ndarray:
        """`row_sums` of the transposed matrix."""
        return np.asarray(abs(c) * self._column_sums[0] + self._column_sums[1])

    @cached_property
    def _column_sums(self) -> np.ndarray:
        sums = np.zeros((2, self.size, len(self.blocks)))
        for own, matrix in zip(sums, (self.rate, self.stiffness), strict=True):
            for column, block in enumerate(self.blocks):
                own[:, column] = matrix.by_columns(partial(_column_sums, block))
        return sums

    def forget_columns(self) -> None:
        vars(self).pop("_column_sums", None)

    def block_means(self, sums: np.ndarray) -> np.ndarray:
        """The mean of the nonzero row or column sums, for each pair of blocks."""
        return np.asarray(self.partition.sums(sums) / np.maximum(self.partition.sums(sums != 0), 1))

    def probe(self, c: complex, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`left_f . A_fg right_g` for each pair of blocks (f, g)."""
        count = len(self.blocks)
        rows, pairs = picker(self.block_of, count, left).T.tocsr(), np.zeros((count, count))
        for factor, matrix in ((c, self.rate), (1, self.stiffness)):
            pieces = zip(matrix.pieces(right), matrix.pieces(self.block_of), strict=True)
            for (part, values), (_, blocks) in pieces:
                pairs = pairs + factor * (rows @ part @ picker(blocks, count, values)).toarray()
        return np.asarray(ranks.total(pairs))

    def restricted(
        self, c: complex, kept: np.ndarray, lower: bool, pattern: Matrix | None = None
    ) -> Matrix:
        """This process's summand on the kept unknowns of all, with zeros stored on a pattern."""
        kept = ranks.joined(kept)
        matrix = _restrict(self.stiffness.summand(), kept, lower)
        if c:
            matrix = matrix + c * _restrict(self.rate.summand(), kept, lower)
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
        return np.asarray(ranks.total(self._sums[0].sum(axis=0)) > 0)

    @cached_property
    def _sums(self) -> list[np.ndarray]:
        def add_up(part: Matrix, blocks: np.ndarray) -> np.ndarray:
            def work(rows: Matrix) -> np.ndarray:
                entries = abs(rows.data), blocks[rows.indices], rows.indptr
                return Matrix(entries, shape=(rows.shape[0], len(self.blocks))).toarray()

            return by_slabs(work, part)

        block_of = self.block_of.astype(np.int32)
        return [
            np.asfortranarray(sum(add_up(*piece) for piece in matrix.pieces(block_of)))
            for matrix in (self.rate, self.stiffness)
        ]


def _column_sums(block: slice, matrix: Matrix) -> np.ndarray:
    rows = slab(matrix, block.start, block.stop)
    return np.bincount(rows.indices, abs(rows.data), matrix.shape[1])


def _restrict(matrix: sparse.csr_array, kept: np.ndarray, lower: bool) -> sparse.csr_array:
    size = int(kept.sum())
    number = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    rows, columns = np.repeat(number, np.diff(matrix.indptr)), number[matrix.indices]
    wanted = (columns >= 0) & ((columns <= rows) if lower else (rows >= 0))
    starts = np.searchsorted(rows[wanted], np.arange(size + 1, dtype=np.int32))
    starts = starts.astype(matrix.indptr.dtype)
    return sparse.csr_array((matrix.data[wanted], columns[wanted], starts), shape=(size, size))
