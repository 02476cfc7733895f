"""A direct solver in nested-dissection order, whose solves are products of dense matrices."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ngbiot.solvers import memory
from ngbiot.solvers.dissection import Tree
from ngbiot.solvers.elimination import eliminate, peak_bytes
from ngbiot.solvers.fronts import analyse
from ngbiot.solvers.interface import Solve, Solver
from ngbiot.solvers.pivots import quasi_definite, scale_to_unit_pivots
from ngbiot.solvers.sweeps import Sweeps
from ngbiot.threads import cores

NAME = "multifrontal"


def solver(tree: Tree) -> Solver:
    """The solver for matrices on the unknowns of a tree."""

    def factorise(lower: sparse.csr_array, symmetric: bool) -> Solve:
        shift, sizes = quasi_definite(lower)
        fronts = analyse(lower, shift, tree)
        del lower
        # With pivots of size one, the pivoting inside a front does not depend on the units.
        scale = scale_to_unit_pivots(fronts.upper, sizes[fronts.order])
        memory.release_freed()
        if (free := memory.available()) is not None and (needed := peak_bytes(fronts)) > free:
            raise memory.shortage(
                len(scale), NAME, needed, free, 'solver="sparsecholesky" may need less.'
            )
        sweeps = Sweeps(eliminate(fronts), len(scale), cores(len(scale)))
        memory.release_freed()
        return partial(_unscaled, sweeps, fronts.order, scale)

    return Solver(NAME, factorise, matrices="symmetric")


def _unscaled(sweeps: Sweeps, order: np.ndarray, scale: np.ndarray, load: np.ndarray) -> np.ndarray:
    solution = np.empty(len(load))
    solution[order] = sweeps(load[order] * scale) * scale
    return solution
