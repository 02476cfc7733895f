"""The matrix `[A G; B -C]` of one level, scaled to be free of units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ngbiot.runtime.slabs import product, slab
from ngbiot.solvers.multigrid.algebra import Matrix, in_slabs, narrow, picker, rows_of, transposed
from ngbiot.solvers.multigrid.roles import Roles
from ngbiot.solvers.pencil import Pencil

_ROWS = 10_000


@dataclass(eq=False)
class Saddle:
    """The primal unknowns come first. If it is `symmetric`, G is the transpose of B."""

    a: Matrix
    g: Matrix
    b: Matrix
    c: Matrix
    symmetric: bool

    @property
    def split(self) -> int:
        return int(self.a.shape[0])

    @property
    def size(self) -> int:
        return int(self.a.shape[0] + self.c.shape[0])

    def __call__(
        self, vector: np.ndarray, primal: int | None = None, dual: int | None = None
    ) -> np.ndarray:
        """The product; or only so many of its first primal and dual entries."""
        u, p = vector[: self.split], vector[self.split :]
        a, g, b, c = (
            matrix if count is None else slab(matrix, 0, count)
            for matrix, count in (
                (self.a, primal),
                (self.g, primal),
                (self.b, dual),
                (self.c, dual),
            )
        )
        force = product(a, u) + product(g, p)
        return np.concatenate([force, product(b, u) - product(c, p)])

    def part(self, primal: int, dual: int) -> Saddle:
        """A copy on so many of the first primal and dual unknowns."""
        u, p = slice(primal), slice(dual)
        return Saddle(self.a[u, u], self.g[u, p], self.b[p, u], self.c[p, p], self.symmetric)

    def whole(self) -> Matrix:
        return narrow(sparse.block_array([[self.a, self.g], [self.b, -self.c]], format="csr"))

    def normalise(self) -> np.ndarray:
        """Scale rows and columns alike, so that the pivots are about one. Return the factors."""
        primal = _inverse_root(abs(self.a.diagonal()))
        squares = Matrix((self.b.data**2, self.b.indices, self.b.indptr), shape=self.b.shape)
        pivots = abs(self.c.diagonal()) + squares @ primal**2
        # A multiplier may constrain dual unknowns alone.
        rows = np.flatnonzero(pivots == 0)
        pivots[rows] = self.c[rows].power(2) @ _inverse_root(pivots) ** 2
        dual = _inverse_root(pivots)
        for matrix, rows, columns in (
            (self.a, primal, primal),
            (self.g, primal, dual),
            (self.b, dual, primal),
            (self.c, dual, dual),
        ):
            _scale(matrix, rows, columns)
        return np.concatenate([primal, dual])

    @staticmethod
    def of(
        pencil: Pencil, c: float, roles: Roles, order: np.ndarray, split: int, symmetric: bool
    ) -> Saddle:
        """That of `c N + M` on the unknowns in `order`, without what joins different families."""
        families = roles.families[pencil.block_of]
        mixed = len(set(roles.families)) > 1

        def block(rows: np.ndarray, columns: np.ndarray, sign: float = 1) -> Matrix:
            right = transposed(picker(columns, pencil.size))

            def work(start: int, stop: int) -> Matrix:
                own = rows[start:stop]
                found = pencil.stiffness[own]
                found = found + c * pencil.rate[own] if c else found
                factors = sign * roles.factors[pencil.block_of[own]]
                found.data *= np.repeat(factors, np.diff(found.indptr))
                if mixed:
                    found.data *= families[own][rows_of(found)] == families[found.indices]
                return _columns(found, right)

            return in_slabs(work, [*range(0, len(rows), _ROWS), len(rows)], len(columns))

        u, p = order[:split], order[split:]
        b = block(p, u)
        g = transposed(b) if symmetric else block(u, p)
        return Saddle(block(u, u), g, b, block(p, p, -1), symmetric)


def _columns(rows: Matrix, right: Matrix) -> Matrix:
    """`rows @ right` for a selection of columns, which keeps their order."""
    kept = (np.diff(right.indptr) > 0)[rows.indices] & (rows.data != 0)
    starts = np.concatenate([[0], np.cumsum(kept, dtype=np.int32)])[rows.indptr]
    columns = right.indices[right.indptr[rows.indices[kept]]]
    arrays = rows.data[kept], columns, starts.astype(np.int32)
    return Matrix(arrays, shape=(rows.shape[0], right.shape[1]))


def _inverse_root(pivots: np.ndarray) -> np.ndarray:
    return np.asarray(np.where(pivots > 0, pivots, 1) ** -0.5)


def _scale(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> None:
    for start in range(0, len(rows), _ROWS):
        starts = matrix.indptr[start : start + _ROWS + 1]
        entries = slice(starts[0], starts[-1])
        matrix.data[entries] *= np.repeat(rows[start : start + _ROWS], np.diff(starts))
        matrix.data[entries] *= columns[matrix.indices[entries]]
