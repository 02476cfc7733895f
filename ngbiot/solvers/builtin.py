"""The direct solvers that come with NGSolve."""

from __future__ import annotations

import ngsolve
import numpy as np
import pyngcore
from scipy import sparse

from ngbiot.solvers.interface import Solve, Solver
from ngbiot.solvers.memory import release_freed
from ngbiot.solvers.pivots import quasi_definite
from ngbiot.threads import Pace, blas_threads, threads


def _cholesky(lower: sparse.csr_array, symmetric: bool) -> Solve:
    """LDL^T without pivoting, which a quasi-definite matrix allows in any order."""
    matrix = _to_ngsolve(lower, quasi_definite(lower)[0])
    del lower
    return _Inverse(matrix, "sparsecholesky")


def _umfpack(matrix: sparse.csr_array, symmetric: bool) -> Solve:
    converted = _to_ngsolve(matrix, np.zeros(matrix.shape[0]))
    del matrix
    return _Inverse(converted, "umfpack")


CHOLESKY = Solver("sparsecholesky", _cholesky, matrices="symmetric")
UMFPACK = Solver("umfpack", _umfpack)


def _to_ngsolve(matrix: sparse.csr_array, diagonal: np.ndarray) -> ngsolve.BaseMatrix:
    """The matrix plus a diagonal, which is stored even where it is zero."""
    size, count = matrix.shape[0], matrix.nnz
    rows, columns = pyngcore.Array_I_S(count + size), pyngcore.Array_I_S(count + size)
    values = pyngcore.Array_D_S(count + size)
    indices = np.arange(size, dtype=np.int32)
    for array, entries, extra in (
        (rows, np.repeat(indices, np.diff(matrix.indptr)), indices),
        (columns, matrix.indices, indices),
        (values, matrix.data, diagonal),
    ):
        array.NumPy()[:count], array.NumPy()[count:] = entries, extra
    with threads(size):
        return ngsolve.la.SparseMatrixd.CreateFromCOO(rows, columns, values, size, size)


class _Inverse:
    def __init__(self, matrix: ngsolve.BaseMatrix, name: str) -> None:
        # Only UMFPACK looks at the matrix again.
        self._matrix = None if name == "sparsecholesky" else matrix
        release_freed()
        size = matrix.height if name == "sparsecholesky" else 0
        self._pace = Pace(size)
        with threads(size) if size else blas_threads():
            self._inverse = matrix.Inverse(inverse=name)
        self._load, self._solution = matrix.CreateColVector(), matrix.CreateColVector()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self._load.FV().NumPy()[:] = load
        with self._pace():
            self._inverse.Mult(self._load, self._solution)
        return np.asarray(self._solution.FV().NumPy())
