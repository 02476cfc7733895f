"""A complex matrix as a real one of twice the size, for solvers that know only real numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ngbiot.model.solver import Solve, Solver
from ngbiot.runtime.algebra import narrow

_REAL, _IMAGINARY = np.array([[1.0, 0], [0, -1]]), np.array([[0.0, 1], [1, 0]])


def doubled(solver: Solver) -> Solver:
    """Each entry a + ib becomes [[a, b], [b, -a]], which keeps a symmetric matrix symmetric."""

    def factorise(matrix: sparse.csr_array, symmetric: bool) -> Solve:
        entries = np.multiply.outer(matrix.data.real, _REAL)
        entries += np.multiply.outer(matrix.data.imag, _IMAGINARY)
        shape = (2 * matrix.shape[0],) * 2
        real = sparse.bsr_array((entries, matrix.indices, matrix.indptr), shape=shape).tocsr()
        del matrix, entries
        solve = solver.factorise(narrow(sparse.tril(real) if symmetric else real), symmetric)
        return lambda load: _pairs(solve(load.astype(complex).view(float))).conj()

    return replace(solver, factorise=factorise)


def _pairs(numbers: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(numbers, float).view(complex)
