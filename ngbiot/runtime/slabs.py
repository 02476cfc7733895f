"""Work on a large sparse matrix in slabs of rows, on all cores. SciPy itself uses one."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from ngbiot.runtime.threads import cores, team

# Enough entries to be worth a thread, and few enough that temporary arrays stay in the cache.
_ENTRIES = 2**20


def slab(matrix: sparse.csr_array, start: int, stop: int) -> sparse.csr_array:
    """Some rows, which share the matrix's memory. SciPy's slices and constructor would copy."""
    rows, starts = (
        sparse.csr_array((stop - start, matrix.shape[1])),
        matrix.indptr[start : stop + 1],
    )
    entries = slice(starts[0], starts[-1])
    rows.data, rows.indices = matrix.data[entries], matrix.indices[entries]
    rows.indptr = starts - starts[0]
    return rows


def by_slabs(
    work: Callable[[sparse.csr_array], np.ndarray], matrix: sparse.csr_array
) -> np.ndarray:
    """`work(matrix)`, for work that treats each row on its own."""
    count = matrix.nnz // _ENTRIES
    if count < 2:
        return work(matrix)
    shares = np.linspace(0, matrix.nnz, count + 1, dtype=matrix.indptr.dtype)[1:-1]
    cuts = [0, *np.searchsorted(matrix.indptr, shares), matrix.shape[0]]
    with team(cores(matrix.shape[0])) as spread:
        return np.concatenate(spread(lambda ends: work(slab(matrix, *ends)), list(pairwise(cuts))))


def product(matrix: sparse.csr_array, vector: np.ndarray) -> np.ndarray:
    return by_slabs(lambda rows: rows @ vector, matrix)


def entries_of(matrix: sparse.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of some rows' entries in the matrix's arrays, and how many each row has."""
    stops = matrix.indptr[rows + 1]
    lengths = stops - matrix.indptr[rows]
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum()), lengths


def absolute(matrix: sparse.csr_array) -> sparse.csr_array:
    """`abs(matrix)`, which shares the indices."""
    return sparse.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def term_sizes(matrix: sparse.csr_array, vector: np.ndarray) -> np.ndarray:
    """`abs(matrix) @ abs(vector)`, with no copy of the whole matrix."""
    sizes = abs(vector)
    return by_slabs(lambda rows: absolute(rows) @ sizes, matrix)
