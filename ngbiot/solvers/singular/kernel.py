"""Which combinations of rigid motions and constants lie in the kernel of `c N + M`.

A shifted factorisation solves a singular system without complaint when the load happens to be
compatible, so the matrix itself is asked. Each row is measured against the size of its own terms.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ngbiot.model.items import Field
from ngbiot.runtime import ranks
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import balancing
from ngbiot.solvers.singular.modes import Mode

# Some of NGSolve's quadrature rules are exact to twelve digits only.
_ROUNDING = 3e-12
# Facets only approximate a circle, so rollers or a fluid seem to resist its rotation a little.
_GEOMETRY = 1e-3


class Kernels:
    """Each method returns combinations of the modes as columns. `basis` holds the modes."""

    def __init__(
        self, modes: list[Mode], pencil: Pencil, c: float, free: np.ndarray, fixed: np.ndarray
    ) -> None:
        self._modes, self._pencil, self._c, self._free = modes, pencil, c, free
        starts = np.cumsum([0, *(len(mode.dofs) for mode in modes)])
        values = np.concatenate([np.zeros(0), *(mode.values for mode in modes)])
        dofs = np.concatenate([np.zeros(0, dtype=int), *(mode.dofs for mode in modes)])
        partition = pencil.partition
        is_own, places = partition.places(dofs)
        arrays = values[is_own], places, np.append(0, np.cumsum(is_own))[starts]
        self.basis = sparse.csc_array(arrays, shape=(pencil.size, len(modes)))
        self._blocks = partition.block_at(dofs[starts[:-1]])
        # Those that vanish on the fixed unknowns. None of them mixes blocks.
        self._allowed = _null(sparse.csr_array(self.basis[partition.places(fixed)[1]]), 1e-10)

    def right(self) -> np.ndarray:
        """Solutions of the equations without data."""
        return self._search(self._allowed, self._pencil.apply, self._pencil.row_sums(self._c))

    def left(self) -> np.ndarray:
        """Sums of equations that hold no free unknown."""
        sums = self._pencil.column_sums(self._c)
        return self._search(self._allowed, self._pencil.apply_transposed, sums)

    def conserved(self) -> np.ndarray:
        """Sums of scalar equations in which M alone holds no free unknown."""
        moves = np.array([bool(mode.motion) for mode in self._modes], dtype=bool)
        candidates = self._allowed[:, ~self._allowed[moves].any(axis=0)]
        pencil = self._pencil
        if not candidates.size:
            return candidates[:, :0]
        return self._search(
            candidates, lambda c, mix: pencil.apply_transposed(0, mix), pencil.column_sums(0)
        )

    def nearly_free(self, field: Field) -> np.ndarray:
        """Motions of one field that its own equation allows, and the others up to the geometry."""
        own = np.array(
            [mode.field is field and bool(mode.motion) for mode in self._modes], dtype=bool
        )
        candidates = self._allowed[:, self._allowed[own].any(axis=0)]
        if not candidates.size:
            return candidates
        is_block = np.arange(len(self._pencil.blocks)) == self._blocks[own][0]
        slack = np.where(is_block, 1, _GEOMETRY / _ROUNDING)[self._pencil.block_of]
        sums = self._pencil.row_sums(self._c) * is_block
        return self._search(candidates, self._pencil.apply, sums, slack)

    def _search(
        self,
        candidates: np.ndarray,
        apply: Callable[[float, np.ndarray], np.ndarray],
        sums: np.ndarray,
        slack: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        if not candidates.size:
            return candidates
        sizes = balancing(self._pencil.block_means(sums))[1]

        def violation(mix: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
            relative = apply(self._c, self.basis @ mix) * self._free / (sums @ magnitudes + 1e-300)
            return np.where(abs(relative) > 1e-14, relative / slack, 0)

        scaled = candidates * sizes[self._blocks, None]
        images = sparse.hstack(
            [sparse.csc_array(violation(mix, sizes)[:, None]) for mix in scaled.T]
        )
        found = [
            mix / abs(mix).max()
            for mix in (scaled @ _null(sparse.csr_array(images), _ROUNDING)).T
            # Measured against its own size, a field cannot hide behind the terms of another.
            if ranks.peak(violation(mix, self._pencil.magnitudes(self.basis @ mix)))
            < 30 * _ROUNDING
        ]
        return np.array(found).reshape(-1, len(self._modes)).T


def rank(columns: np.ndarray) -> int:
    if not columns.size:
        return 0
    return int(
        np.linalg.matrix_rank(columns / np.maximum(abs(columns).max(axis=0), 1e-300), tol=1e-9)
    )


def _null(matrix: sparse.csr_array, rounding: float) -> np.ndarray:
    """The kernel of a tall matrix, in reduced echelon form: independent causes stay apart."""
    width = matrix.shape[1]
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    triangle = np.zeros((width, width))
    for start in range(0, matrix.shape[0], 4096):
        rows = np.vstack([triangle, matrix[start : start + 4096].toarray()])
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    _, values, vectors = np.linalg.svd(ranks.joined(triangle), full_matrices=False)
    kernel = vectors[values <= rounding * np.sqrt(max(ranks.total(matrix.shape[0]), 1))]
    for row in range(len(kernel)):
        pivot = abs(kernel[row]).argmax()
        kernel[row] /= kernel[row, pivot]
        others = np.arange(len(kernel)) != row
        kernel[others] -= np.outer(kernel[others, pivot], kernel[row])
    return np.where(abs(kernel) > 1e-13, kernel, 0).T
