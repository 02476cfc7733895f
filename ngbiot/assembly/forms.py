"""NGSolve's forms, assembled into SciPy matrices and NumPy vectors."""

from __future__ import annotations

from collections.abc import Iterable

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.kinds import Form, Integral


def to_sparse(matrix: ngsolve.BaseMatrix) -> sparse.csr_array:
    """A copy without stored zeros."""
    matrix = matrix.local_mat
    values, columns, starts = (np.asarray(each) for each in matrix.CSR())
    kept = values != 0
    index = np.int32 if len(values) < 2**31 else np.int64
    rows = np.flatnonzero(starts[1:] > starts[:-1])
    counts = np.zeros(matrix.height + 1, dtype=index)
    if len(rows):
        counts[rows + 1] = np.add.reduceat(kept, starts[rows].astype(np.intp), dtype=index)
    return sparse.csr_array(
        (values[kept], columns[kept].astype(index, copy=False), np.cumsum(counts, dtype=index)),
        shape=(matrix.height, matrix.width),
    )


def bilinear_form(
    integrals: Iterable[Integral], space: ngsolve.FESpace, test_space: ngsolve.FESpace | None = None
) -> ngsolve.BilinearForm:
    if test_space is None:
        form = ngsolve.BilinearForm(space, check_unused=False)
    else:
        form = ngsolve.BilinearForm(trialspace=space, testspace=test_space, check_unused=False)
    return _fill(form, integrals)


def linear_form(integrals: Iterable[Integral], space: ngsolve.FESpace) -> ngsolve.LinearForm:
    return _fill(ngsolve.LinearForm(space), integrals)


def _fill(form: Form, integrals: Iterable[Integral]) -> Form:
    for integral in integrals:
        # NGSolve folds a product with zero into a constant, which a form refuses.
        if len(integral.GetProxies(trial=False)):
            form += integral.Compile()
    return form


def matrix_of(form: ngsolve.BilinearForm) -> sparse.csr_array:
    return to_sparse(form.Assemble().mat)


def vector_of(form: ngsolve.LinearForm) -> np.ndarray:
    return np.array(form.Assemble().vec.FV().NumPy())


def placed(block: sparse.sparray, row: int, column: int, size: int) -> sparse.csr_array:
    """A square matrix that holds a block with its first entry at (row, column)."""
    entries = block.tocoo()
    return sparse.csr_array(
        (entries.data, (entries.row + row, entries.col + column)), shape=(size, size)
    )
