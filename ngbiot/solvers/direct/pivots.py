"""Pivots with which a symmetric saddle-point matrix can be eliminated in any order."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# Large enough that elimination without pivoting stays accurate, and small enough that one
# refinement removes it.
_SHIFT = 1e-10


def quasi_definite(lower: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """What to add to the diagonal, and about how large each pivot will be.

    Entries that are (nearly) zero move to a fraction of their Schur complement. A complex matrix
    must have a real diagonal.
    """
    diagonal = lower.diagonal().real
    squares = sparse.csr_array(
        (abs(lower.data) ** 2, lower.indices, lower.indptr), shape=lower.shape
    )

    def schur(pivots: np.ndarray) -> np.ndarray:
        inverse = np.divide(1, pivots, out=np.zeros_like(pivots), where=pivots > 0)
        return np.asarray(squares @ inverse + squares.T @ inverse)

    negative = schur(diagonal)
    shifted = np.where(diagonal > 0, diagonal, np.minimum(diagonal, -_SHIFT * negative))
    sizes = np.where(diagonal > 0, diagonal, negative - diagonal)
    if not shifted.all():
        # These unknowns constrain the constraints, as the multiplier of a mean pressure does.
        positive = schur(np.where(diagonal > 0, 0, sizes))
        sizes = np.where(shifted == 0, positive, sizes)
        shifted = np.where(shifted == 0, _SHIFT * positive, shifted)
    return shifted - diagonal, sizes


def scale_to_unit_pivots(triangle: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    """Scale the rows and the columns alike, in place, and return the factors."""
    scale = np.where(sizes > 0, sizes, 1) ** -0.5
    triangle.data *= np.repeat(scale, np.diff(triangle.indptr))
    triangle.data *= scale[triangle.indices]
    return scale
