"""The sum of the exact inverses on small patches and on long ones."""

from __future__ import annotations

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.runtime.algebra import Matrix, diagonal, narrow
from ngbiot.runtime.split import Selection, Split
from ngbiot.solvers.multigrid.lines import Lines
from ngbiot.solvers.multigrid.patches import Patches
from ngbiot.solvers.multigrid.stars import Members


class Schwarz:
    """First ask for `between`, if it has the `sides` B' and G; then `finish`, and then call it.

    A process works on its own matrix, apart from the patches that reach into others. For those it
    fetches a small one.
    """

    def __init__(
        self,
        matrix: Split,
        members: Members,
        symmetric: bool,
        sides: tuple[Split, ...] = (),
        coarse: int = 0,
    ) -> None:
        self._sides, self._coarse = sides, coarse
        self._border: tuple[Selection, _Local, int] | None = None
        if ranks.count() == 1:
            self._local = _Local(matrix.inner, [each.inner for each in members], symmetric)
            return
        size = matrix.shape[0]
        reaches = sum((np.diff(side.outer.indptr) for side in sides), np.zeros(size))
        masks = [(each.inner @ reaches + np.diff(each.outer.indptr)) > 0 for each in members]
        inside = [each.inner[~mask] for each, mask in zip(members, masks, strict=True)]
        self._local = _Local(matrix.inner, inside, symmetric)

        across = [each.rows(mask).wide() for each, mask in zip(members, masks, strict=True)]
        numbers = np.unique(np.concatenate([each.indices for each in across]))
        is_coarse = Selection(numbers, size).fetch(np.arange(size) < coarse)
        numbers = numbers[np.argsort(~is_coarse, kind="stable")]
        selection = Selection(numbers, size)
        fetched = narrow(selection.rows_of(matrix)[:, numbers])
        local = _Local(fetched, [each[:, numbers] for each in across], symmetric)
        self._border = selection, local, int(is_coarse.sum())

    def between(self) -> tuple[Split, Split]:
        """`B inverse G`; and the same if the patches had only the first `coarse` unknowns."""
        sides, size = self._sides, self._sides[0].shape[1]
        found = map(Split, self._local.between(sides[0].inner, sides[-1].inner, self._coarse))
        if self._border is not None:
            selection, local, coarse = self._border
            rows = [selection.rows_of(side) for side in sides]
            numbers = np.unique(np.concatenate([each.indices for each in rows]))
            rows = [narrow(each[:, numbers]) for each in rows]
            summands = local.between(rows[0], rows[-1], coarse)
            found = map(Split.__add__, found, (Split.summed(s, numbers, size) for s in summands))
        whole, part = found
        return whole, part

    def finish(self) -> None:
        self._sides = ()
        self._local.finish()
        if self._border is not None:
            self._border[1].finish()

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        if self._border is None:
            return self._local(residual)
        selection, local, _ = self._border
        fetched, inside = selection.fetch(residual), self._local(residual)
        return np.asarray(inside + selection.send(local(fetched)))


class _Local:
    """The same on one process's matrix."""

    def __init__(self, matrix: Matrix, members: list[Matrix], symmetric: bool) -> None:
        # An unknown with no pivot is left to the coarse levels.
        usable = diagonal(1.0 * (matrix.diagonal() != 0))
        small, *long = (narrow(each @ usable).sorted_indices() for each in members)
        self._parts: list[Patches | Lines] = [Patches(matrix, small, symmetric)]
        self._parts += [Lines(matrix, each, symmetric) for each in long if each.nnz]

    def between(self, left: Matrix, right: Matrix, coarse: int) -> tuple[Matrix, Matrix]:
        first, *others = (part.between(left, right, coarse) for part in self._parts)
        whole, part = (sum((each[i] for each in others), first[i]) for i in range(2))
        return whole, part

    def finish(self) -> None:
        for part in self._parts:
            part.finish()

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        first, *others = (part(residual) for part in self._parts)
        return sum(others, first)
