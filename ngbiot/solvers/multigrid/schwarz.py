"""The sum of the exact inverses on small patches and on long ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ngbiot.solvers.multigrid.algebra import Matrix, narrow, transposed
from ngbiot.solvers.multigrid.lines import Lines
from ngbiot.solvers.multigrid.patches import Patches
from ngbiot.solvers.multigrid.stars import Members


class Schwarz:
    """First ask for `between`, then `finish`, and then call it."""

    def __init__(self, matrix: Matrix, members: Members, symmetric: bool) -> None:
        self._symmetric = symmetric
        # An unknown with no pivot is left to the coarse levels.
        usable = sparse.diags_array(1.0 * (matrix.diagonal() != 0))
        small, long = (m if m is None else narrow(m @ usable).sorted_indices() for m in members)
        self._parts: list[Patches | Lines] = [Patches(matrix, small, symmetric)]
        if long is not None and long.nnz:
            self._parts.append(Lines(matrix, long, symmetric))

    def between(self, b: Matrix, g: Matrix, coarse: int) -> tuple[Matrix, Matrix]:
        """`b inverse g`; and the same if the patches had only the first `coarse` unknowns."""
        mirror = g if self._symmetric else transposed(b)
        first, *others = (part.between(mirror, g, coarse) for part in self._parts)
        whole, part = (sum((each[i] for each in others), first[i]) for i in range(2))
        return whole, part

    def finish(self) -> None:
        for part in self._parts:
            part.finish()

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        first, *others = (part(residual) for part in self._parts)
        return sum(others, first)
