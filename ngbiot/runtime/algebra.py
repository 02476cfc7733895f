"""Sparse matrices with 32-bit indices, and their products on all cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ngbiot.runtime.slabs import slab
from ngbiot.runtime.threads import cores, team

Matrix: TypeAlias = sparse.csr_array

# The entries of the left factor that one thread multiplies at a time.
_ENTRIES = 2**19
_ROWS = 5000


def in_halves(linear: Callable[[np.ndarray], np.ndarray], vector: np.ndarray) -> np.ndarray:
    """A real linear map, applied to a vector that may be complex."""
    if not np.iscomplexobj(vector):
        return linear(vector)
    image = linear(np.ascontiguousarray(vector.real)).astype(complex)
    image.imag = linear(np.ascontiguousarray(vector.imag))
    return image


def narrow(matrix: sparse.sparray) -> Matrix:
    """With 32-bit indices. One 64-bit operand would make SciPy copy the other."""
    matrix = Matrix(matrix)
    if matrix.nnz < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def picker(columns: np.ndarray, width: int, values: np.ndarray | None = None) -> Matrix:
    """A matrix with one entry in each row."""
    values = np.ones(len(columns)) if values is None else values
    arrays = values, columns.astype(np.int32), np.arange(len(columns) + 1, dtype=np.int32)
    return Matrix(arrays, shape=(len(columns), width))


def diagonal(values: np.ndarray) -> Matrix:
    return picker(np.arange(len(values)), len(values), values)


def transposed(matrix: Matrix) -> Matrix:
    return narrow(matrix.T.tocsr())


def rows_of(matrix: Matrix) -> np.ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def relabelled(matrix: Matrix, labels: np.ndarray, width: int) -> Matrix:
    """With a new number for each column. Those with a negative one are left out."""
    columns = labels.astype(np.int32, copy=False)[matrix.indices]
    left_out = np.flatnonzero(columns < 0)
    starts = matrix.indptr - np.searchsorted(left_out, matrix.indptr).astype(matrix.indptr.dtype)
    kept = columns >= 0
    return narrow(
        Matrix((matrix.data[kept], columns[kept], starts), shape=(matrix.shape[0], width))
    )


def compact(matrix: Matrix) -> tuple[np.ndarray, Matrix]:
    """The columns that have entries, and the matrix with those alone."""
    used = np.zeros(matrix.shape[1], bool)
    used[matrix.indices] = True
    return np.flatnonzero(used), relabelled(matrix, np.cumsum(used) - 1, int(used.sum()))


def like(matrix: Matrix, values: np.ndarray) -> Matrix:
    """With other entries in the same places."""
    return Matrix((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def stacked(parts: list[Matrix], width: int) -> Matrix:
    """One below the other. It empties the list as it goes, so as to need no room for a copy."""
    total, height = sum(part.nnz for part in parts), sum(part.shape[0] for part in parts)
    index = np.int32 if total < 2**31 else np.int64
    result = Matrix((height, width))
    result.data = np.empty(total, parts[0].dtype if parts else float)
    result.indices, result.indptr = np.empty(total, index), np.zeros(height + 1, index)
    while parts:
        part = parts.pop()
        start, top = total - part.nnz, height - part.shape[0]
        result.data[start:total], result.indices[start:total] = part.data, part.indices
        result.indptr[top + 1 : height + 1] = part.indptr[1:].astype(index) + start
        total, height = start, top
    return result


def in_slabs(work: Callable[[int, int], Matrix], cuts: Sequence[int], width: int) -> Matrix:
    """The matrix whose rows from one cut to the next are `work(start, stop)`."""
    with team(cores(2**20 * (len(cuts) > 2))) as spread:
        ends = list(pairwise(cuts))
        return stacked(spread(lambda each: narrow(work(*each)), ends), width)


def by_rows(work: Callable[[Matrix, int], Matrix], matrix: Matrix, width: int) -> Matrix:
    """`work(rows, start)` for a few rows at a time, so that what it makes stays in the cache."""
    cuts = [*range(0, matrix.shape[0], _ROWS), matrix.shape[0]]
    return in_slabs(lambda start, stop: work(slab(matrix, start, stop), start), cuts, width)


def times(left: Matrix, *others: Matrix) -> Matrix:
    """A product, from left to right."""

    def work(start: int, stop: int) -> Matrix:
        rows = slab(left, start, stop)
        for other in others:
            rows = rows @ other
        return rows

    growth = max(others[0].nnz / max(others[0].shape[0], 1) / 16, 1)
    shares = np.arange(0, left.nnz, max(int(_ENTRIES / growth), 1))[1:]
    cuts = np.unique([0, *np.searchsorted(left.indptr, shares), left.shape[0]])
    return in_slabs(work, cuts.tolist(), others[-1].shape[1])
