"""An approximate inverse: the sum of the exact inverses on small, overlapping sets of unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.runtime.algebra import Matrix, picker, stacked, times, transposed
from ngbiot.runtime.slabs import product
from ngbiot.runtime.threads import cores, team

# The entries in one stack of patches.
_ENTRIES = 2**20
# An inverse with larger entries than this, for a unit diagonal, needs double precision.
_SINGLE = 3e4


@dataclass(eq=False)
class _Stack:
    """Patches of one size. `blocks` are the inverses of their Cholesky factors, until `finish`."""

    dofs: np.ndarray
    blocks: np.ndarray


class Patches:
    """`members` has a row for each patch. Of an unsymmetric matrix it takes the symmetric part."""

    def __init__(self, matrix: Matrix, members: Matrix, symmetric: bool) -> None:
        matrix.sort_indices()
        self._size, sizes = matrix.shape[0], np.diff(members.indptr)
        self._cores, groups = cores(self._size // 10), []
        for size in np.unique(sizes[sizes > 0]):
            starts = members.indptr[:-1][sizes == size]
            dofs = members.indices[starts[:, None] + np.arange(size)]
            groups += np.array_split(dofs, min(len(dofs), 1 + len(dofs) * size**2 // _ENTRIES))
        with team(self._cores) as spread:
            self._stacks: list[_Stack] = spread(
                lambda dofs: _Stack(dofs, _roots(_blocks(matrix, dofs, symmetric))), groups
            )
        self._stacks.sort(key=lambda stack: -stack.blocks.size)
        self._places = np.cumsum([0, *(stack.dofs.size for stack in self._stacks)])
        self._every = every = np.concatenate(
            [np.zeros(0, np.int32), *(s.dofs.ravel() for s in self._stacks)]
        )
        self._add_up = transposed(picker(every, self._size))

    def between(self, left: Matrix, right: Matrix, coarse: int) -> tuple[Matrix, Matrix]:
        """`left' inverse right`; and the same with only the unknowns below `coarse`."""
        second = self._halves(right)
        first = second if left is right else self._halves(left)
        # The factors are triangular, so their first rows are those of the first unknowns alone.
        rows = np.flatnonzero(self._every < coarse)
        return times(transposed(first), second), times(transposed(first[rows]), second[rows])

    def _halves(self, matrix: Matrix) -> Matrix:
        """W, with W'W = matrix' inverse matrix."""

        def work(stack: _Stack) -> Matrix:
            count, size = stack.dofs.shape
            rows, columns = np.tril_indices(size)
            starts = np.cumsum([0, *np.tile(np.arange(1, size + 1), count)], dtype=np.int32)
            arrays = stack.blocks[:, rows, columns].ravel(), stack.dofs[:, columns].ravel(), starts
            return Matrix(arrays, shape=(count * size, self._size)) @ matrix

        with team(self._cores) as spread:
            return stacked(spread(work, self._stacks), matrix.shape[1])

    def finish(self) -> None:
        """Get ready to be called."""

        def work(stack: _Stack) -> None:
            blocks = stack.blocks.swapaxes(1, 2) @ stack.blocks
            stack.blocks = blocks.astype(np.float32) if abs(blocks).max() < _SINGLE else blocks

        with team(self._cores) as spread:
            spread(work, self._stacks)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        parts = np.empty(self._places[-1])

        def work(number: int) -> None:
            stack = self._stacks[number]
            own = residual.take(stack.dofs).astype(stack.blocks.dtype, copy=False)
            parts[self._places[number] : self._places[number + 1]] = (
                own[:, None, :] @ stack.blocks
            ).ravel()

        with team(self._cores) as spread:
            spread(work, range(len(self._stacks)))
        return product(self._add_up, parts)


def _blocks(matrix: Matrix, dofs: np.ndarray, symmetric: bool) -> np.ndarray:
    """The lower triangles of the patches' matrices."""
    count, size = dofs.shape
    rows, columns = np.tril_indices(size)
    one, two = dofs[:, rows].ravel(), dofs[:, columns].ravel()
    entries = matrix[one, two] if symmetric else (matrix[one, two] + matrix[two, one]) / 2
    blocks = np.zeros((count, size, size))
    blocks[:, rows, columns] = entries.reshape(count, -1)
    return blocks


def _roots(lower: np.ndarray) -> np.ndarray:
    """The inverses of the Cholesky factors. A block that is not definite is shifted until it is."""
    diagonal = np.einsum("kii->ki", lower)
    diagonal *= 1 + 1e-12
    try:
        factors = np.linalg.cholesky(lower)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(lower)
        largest = abs(values).max(axis=1)
        poor = values[:, 0] < 1e-13 * largest
        diagonal += (np.where(poor, 2 * abs(values[:, 0]) + 1e-3 * largest, 0) + (largest == 0))[
            :, None
        ]
        factors = np.linalg.cholesky(lower)
    return _inverse_triangles(factors)


def _inverse_triangles(lower: np.ndarray) -> np.ndarray:
    """By halving, so that products of stacks do the work."""
    if (size := lower.shape[1]) == 1:
        return np.asarray(1 / lower)
    half, inverse = size // 2, np.zeros_like(lower)
    inverse[:, :half, :half] = first = _inverse_triangles(lower[:, :half, :half])
    inverse[:, half:, half:] = second = _inverse_triangles(lower[:, half:, half:])
    inverse[:, half:, :half] = -(second @ lower[:, half:, :half] @ first)
    return inverse
