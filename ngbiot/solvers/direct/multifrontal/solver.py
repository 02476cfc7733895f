"""A direct solver in nested-dissection order, whose solves are products of dense matrices."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from ngbiot.assembly.system import System
from ngbiot.model.solver import Solve, Solver
from ngbiot.runtime import memory
from ngbiot.runtime.threads import cores
from ngbiot.solvers.direct.multifrontal.dissection import Tree, dissect
from ngbiot.solvers.direct.multifrontal.elimination import eliminate, peak_bytes
from ngbiot.solvers.direct.multifrontal.fronts import analyse
from ngbiot.solvers.direct.multifrontal.sweeps import Sweeps
from ngbiot.solvers.direct.pivots import quasi_definite, scale_to_unit_pivots
from ngbiot.solvers.method import Method

NAME = "multifrontal"
# In 2D it wins from this many unknowns. In 3D it needs too much memory for its gain.
_FRONTS = 20_000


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
    solution = np.empty_like(load)
    solution[order] = sweeps(load[order] * scale) * scale
    return solution


def _tree(system: System) -> Tree:
    return dissect(system.model.layout, system.size)


METHOD = Method(
    NAME,
    lambda task, kept: solver(task.analysis(_tree).take(kept)),
    matrices="symmetric",
    is_complex=True,
    suits=lambda task, steps: task.dim == 2 and task.size >= _FRONTS,
)
