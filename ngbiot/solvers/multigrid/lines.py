"""The sum of the exact inverses on long patches, whose matrices are sparse."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ngbiot.runtime.algebra import Matrix, narrow, picker, rows_of, transposed
from ngbiot.runtime.slabs import product, slab
from ngbiot.runtime.threads import cores, team
from ngbiot.solvers.direct.builtin import CHOLESKY

# The unknowns that are factorised together.
_CHUNK = 4000


class Lines:
    """`members` has a sorted row for each patch. The symmetric part of the matrix counts."""

    def __init__(self, matrix: Matrix, members: Matrix, symmetric: bool) -> None:
        self._size, sizes = matrix.shape[0], np.diff(members.indptr)
        members = members[np.argsort(sizes, kind="stable")[(sizes == 0).sum() :]]
        self._dofs = members.indices
        cuts = np.searchsorted(members.indptr, np.arange(0, members.nnz, _CHUNK))
        cuts = np.unique([*cuts, members.shape[0]])
        self._chunks = [slab(members, *ends) for ends in pairwise(cuts)]
        with team(cores(members.nnz)) as spread:
            self._blocks = spread(lambda chunk: _apart(matrix, chunk, symmetric), self._chunks)

    def between(self, left: Matrix, right: Matrix, coarse: int) -> tuple[Matrix, Matrix]:
        """`left' inverse right`; and the same with only the unknowns below `coarse`."""
        return self._between(left, right, self._size), self._between(left, right, coarse)

    def _between(self, left: Matrix, right: Matrix, below: int) -> Matrix:
        def work(number: int) -> sparse.coo_array:
            chunk, block = self._chunks[number], self._blocks[number]
            kept = np.flatnonzero(chunk.indices < below)
            dofs, patch = chunk.indices[kept], rows_of(chunk)[kept]
            return _schur(block[kept][:, kept], patch, left[dofs], right[dofs])

        total = Matrix((left.shape[1], right.shape[1]))
        with team(cores(len(self._dofs))) as spread:
            for start in range(0, len(self._chunks), 32):
                parts = spread(work, range(start, min(start + 32, len(self._chunks))))
                values, rows, columns = (
                    np.concatenate([getattr(part, name) for part in parts])
                    for name in ("data", "row", "col")
                )
                total = narrow(total + Matrix((values, (rows, columns)), shape=total.shape))
        return total

    def finish(self) -> None:
        """Get ready to be called."""
        lower = sparse.block_diag([sparse.tril(block) for block in self._blocks], format="csr")
        del self._blocks, self._chunks
        self._solve = CHOLESKY.factorise(narrow(lower), True)
        self._add_up = transposed(picker(self._dofs, self._size))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        return product(self._add_up, self._solve(residual[self._dofs]))


def _apart(matrix: Matrix, members: Matrix, symmetric: bool) -> Matrix:
    """The patches' matrices, one after another along the diagonal."""
    size, patch, rows = matrix.shape[0], rows_of(members).astype(np.int64), matrix[members.indices]
    keys, own = patch * size + members.indices, rows_of(rows)
    wanted = patch[own] * size + rows.indices
    columns = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    kept = keys[columns] == wanted
    block = Matrix((rows.data[kept], (own[kept], columns[kept])), shape=2 * [len(keys)])
    block = block if symmetric else (block + block.T) / 2
    return narrow(block + sparse.diags_array(1e-12 * block.diagonal() + 1e-30))


def _schur(block: Matrix, patch: np.ndarray, left: Matrix, right: Matrix) -> sparse.coo_array:
    """The patches share their solves: each numbers the columns that it touches from zero."""
    shape = left.shape[1], right.shape[1]
    if not (left.nnz and right.nnz):
        return sparse.coo_array(shape)
    (row_patch, rows, row_of), (column_patch, columns, column_of) = (
        _touched(side, patch) for side in (left, right)
    )
    places = np.arange(len(columns)) - np.searchsorted(column_patch, column_patch)
    loads = np.zeros((len(patch), places.max() + 1), order="F")
    loads[rows_of(right), places[column_of]] = right.data
    factor = splu(block.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    tests = Matrix((left.data, row_of, left.indptr), shape=(len(patch), len(rows)))
    values = tests.T @ factor.solve(loads)
    table = np.full((patch.max() + 1, loads.shape[1]), -1, np.int32)
    table[column_patch, places] = columns
    targets = table[row_patch]
    exist = targets >= 0
    where = np.repeat(rows, exist.sum(axis=1)).astype(np.int32), targets[exist]
    return sparse.coo_array((values[exist], where), shape=shape)


def _touched(rows: Matrix, patch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patch and the column of each pair that occurs, and the pair of each entry."""
    keys = patch[rows_of(rows)].astype(np.int64) * rows.shape[1] + rows.indices
    pairs, of_entry = np.unique(keys, return_inverse=True)
    return pairs // rows.shape[1], pairs % rows.shape[1], of_entry
