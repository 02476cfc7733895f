"""What a linear solver is to the core."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import sparse

from ngbiot.errors import SetupError

Solve = Callable[[np.ndarray], np.ndarray]


class Unsuited(Exception):
    """A solver leaves this matrix to the next one. That is no fault."""


@dataclass(frozen=True, eq=False)
class Solver:
    """A named way to factorise a matrix.

    `factorise(matrix, symmetric)` gets a SciPy CSR array, only its lower triangle if `symmetric`,
    and returns a function from a right-hand side to a solution. The matrix is indefinite. The
    solution may be approximate: the core checks it against the true matrix, and improves it.

    `matrices` is "symmetric", "general" (the solver always gets the whole matrix) or "both".
    A `parallel` solver works under MPI: each rank hands it a summand of the matrix and the whole
    right-hand side, and needs the whole solution back.
    """

    name: str
    factorise: Callable[[sparse.csr_array, bool], Solve]
    _: KW_ONLY
    matrices: str = "general"
    parallel: bool = False

    def __post_init__(self) -> None:
        if self.matrices not in ("symmetric", "general", "both"):
            raise SetupError(
                f'Solver "{self.name}": matrices must be "symmetric", "general" or "both".'
            )
