"""The matrix `[A G; B -C]` of one level, scaled to be free of units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ngbiot.runtime.algebra import Matrix, in_slabs, like, narrow, relabelled, rows_of
from ngbiot.runtime.split import Split
from ngbiot.solvers.multigrid.roles import Roles
from ngbiot.solvers.pencil import Pencil

_ROWS = 10_000


@dataclass(eq=False)
class Saddle:
    """A process's primal unknowns come first. If it is `symmetric`, G is the transpose of B."""

    a: Split
    g: Split
    b: Split
    c: Split
    symmetric: bool

    @property
    def split(self) -> int:
        return int(self.a.shape[1])

    @property
    def size(self) -> int:
        return int(self.a.shape[1] + self.c.shape[1])

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        u, p = vector[: self.split], vector[self.split :]
        return np.concatenate([self.a @ u + self.g @ p, self.b @ u - self.c @ p])

    def top(self, primal: int, dual: int) -> Saddle:
        """So many of the first primal and dual rows, with no copy."""
        a, g, b, c = self.a.top(primal), self.g.top(primal), self.b.top(dual), self.c.top(dual)
        return Saddle(a, g, b, c, False)

    def part(self, primal: int, dual: int) -> Saddle:
        """A copy on so many of the first primal and dual unknowns."""
        top, u, p = self.top(primal, dual), np.arange(primal), np.arange(dual)
        blocks = top.a.columns(u), top.g.columns(p), top.b.columns(u), top.c.columns(p)
        return Saddle(*blocks, self.symmetric)

    def beyond(self, dual: int) -> np.ndarray:
        """For the first dual unknowns that only tie others, what the rest would add to a pivot."""
        top, rest = self.top(0, dual), np.arange(self.c.shape[1]) >= dual
        is_tie = (self.c.diagonal()[:dual] == 0) & (_squares(top.b, np.ones(self.split)) == 0)
        return np.asarray(is_tie * _squares(top.c, 1.0 * rest))

    def summand(self) -> Matrix:
        """This process's rows of the whole, in which the primal unknowns of all come first."""
        a, g, b, c = (each.summand() for each in (self.a, self.g, self.b, self.c))
        return narrow(sparse.block_array([[a, g], [b, -c]], format="csr"))

    def normalise(self) -> np.ndarray:
        """Scale rows and columns alike, so that the pivots are about one. Return the factors."""
        primal = _inverse_root(abs(self.a.diagonal()))
        pivots = abs(self.c.diagonal()) + _squares(self.b, primal)
        # A multiplier may constrain dual unknowns alone.
        rows = np.flatnonzero(pivots == 0)
        pivots[rows] = _squares(self.c.rows(rows), _inverse_root(pivots))
        dual = _inverse_root(pivots)
        for matrix, rows, columns in (
            (self.a, primal, primal),
            (self.g, primal, dual),
            (self.b, dual, primal),
            (self.c, dual, dual),
        ):
            for part, own in matrix.pieces(columns):
                _scale(part, rows, own)
        return np.concatenate([primal, dual])

    @staticmethod
    def of(
        pencil: Pencil, c: float, roles: Roles, order: np.ndarray, split: int, symmetric: bool
    ) -> Saddle:
        """That of `c N + M` on the unknowns in `order`, without what joins different families."""
        families, factors = roles.families[pencil.block_of], roles.factors[pencil.block_of]
        mixed = len(set(roles.families)) > 1
        # The columns of other processes are few, so all their entries are summed at once.
        border = pencil.stiffness.border() + c * pencil.rate.border()
        *_, (_, beyond) = border.pieces(families)

        def scaled(found: Matrix, own: np.ndarray, sign: float, of_columns: np.ndarray) -> Matrix:
            found.data *= np.repeat(sign * factors[own], np.diff(found.indptr))
            if mixed:
                found.data *= families[own][rows_of(found)] == of_columns[found.indices]
                found.eliminate_zeros()
            return found

        def block(rows: np.ndarray, columns: np.ndarray, sign: float = 1) -> Split:
            labels = np.full(pencil.size, -1, np.int32)
            labels[columns] = np.arange(len(columns))

            def work(start: int, stop: int) -> Matrix:
                own = rows[start:stop]
                found = pencil.stiffness.inner[own]
                found = found + c * pencil.rate.inner[own] if c else found
                return relabelled(scaled(found, own, sign, families), labels, len(columns))

            inner = in_slabs(work, [*range(0, len(rows), _ROWS), len(rows)], len(columns))
            return border.beside(inner, scaled(border.outer[rows], rows, sign, beyond), labels)

        u, p = order[:split], order[split:]
        b = block(p, u)
        g = b.transposed() if symmetric else block(u, p)
        return Saddle(block(u, u), g, b, block(p, p, -1), symmetric)


def _squares(matrix: Split, vector: np.ndarray) -> np.ndarray:
    """For each row, the sum of the squares of the terms in its product with a vector."""
    return np.asarray(sum(like(part, part.data**2) @ own**2 for part, own in matrix.pieces(vector)))


def _inverse_root(pivots: np.ndarray) -> np.ndarray:
    return np.asarray(np.where(pivots > 0, pivots, 1) ** -0.5)


def _scale(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> None:
    for start in range(0, len(rows), _ROWS):
        starts = matrix.indptr[start : start + _ROWS + 1]
        entries = slice(starts[0], starts[-1])
        matrix.data[entries] *= np.repeat(rows[start : start + _ROWS], np.diff(starts))
        matrix.data[entries] *= columns[matrix.indices[entries]]
