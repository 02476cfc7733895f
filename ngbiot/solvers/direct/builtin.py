"""The direct solvers that come with NGSolve."""

from __future__ import annotations

from functools import partial

import ngsolve
import numpy as np
import pyngcore
from scipy import sparse

from ngbiot.assembly.cells import cell_pattern
from ngbiot.assembly.system import System
from ngbiot.model.solver import Solve, Solver
from ngbiot.runtime import memory, ranks
from ngbiot.runtime.threads import Pace, blas_threads, threads
from ngbiot.solvers.direct.doubled import doubled
from ngbiot.solvers.direct.pivots import quasi_definite
from ngbiot.solvers.method import Method, Task

_SMALL = 15_000


def _cholesky(lower: sparse.csr_array, symmetric: bool) -> Solve:
    """LDL^T without pivoting, which a quasi-definite matrix allows in any order."""
    matrix = _to_ngsolve(lower, quasi_definite(lower)[0])
    del lower
    return _Inverse(matrix, "sparsecholesky")


def _umfpack(matrix: sparse.csr_array, symmetric: bool) -> Solve:
    if np.iscomplexobj(matrix):
        # NGSolve takes no complex matrix from Python. SciPy's solver is quick only on small ones.
        from scipy.sparse.linalg import splu

        is_small = matrix.shape[0] < _SMALL
        return splu(matrix.tocsc()).solve if is_small else doubled(UMFPACK).factorise(matrix, False)
    converted = _to_ngsolve(matrix, np.zeros(matrix.shape[0]))
    del matrix
    return _Inverse(converted, "umfpack")


CHOLESKY = Solver("sparsecholesky", _cholesky, matrices="symmetric")
UMFPACK = Solver("umfpack", _umfpack)


def _if_it_fits(solver: Solver, peak: float, task: Task, kept: np.ndarray) -> Solver:
    """`peak` is the most bytes that the solver takes for each entry of a triangular factor."""
    if task.size < 20_000 or (free := memory.available()) is None:
        return solver
    # Well above the fill of a compact domain, which is the worst.
    bound = 4 * task.size ** (5 / 3) if task.dim == 3 else 30 * task.size**1.2
    if peak * bound > free and (needed := peak * task.analysis(_minimum_degree_fill)) > free:
        advice = f"MUMPS often needs half as much, or less. {ranks.SET_UP}" * (task.dim == 3)
        raise memory.shortage(task.size, solver.name, needed, free, advice)
    return solver


def _pattern(system: System) -> sparse.csr_array:
    """With zeros stored here, all unknowns of a node are eliminated as one."""
    return cell_pattern(system.model.layout.space, system.size)


CHOLESKY_METHOD = Method.of(
    CHOLESKY, make=partial(_if_it_fits, CHOLESKY, 9), pattern=lambda task: task.analysis(_pattern)
)
UMFPACK_METHOD = Method.of(
    UMFPACK, make=partial(_if_it_fits, UMFPACK, 26), is_complex=True, reliable=True
)


def _minimum_degree_fill(system: System) -> float:
    """About how many entries a triangular factor has in minimum-degree order.

    The graph of the vertices is factorised, which is cheap and knows the shape of the domain. Its
    separators are those of the whole system, but for the number of unknowns at each vertex.
    """
    layout, unknowns = system.model.layout, int(system.free.sum())
    materials = frozenset().union(*layout.materials.values())
    space = ngsolve.H1(
        layout.mesh, order=1, definedon=layout.topology.volume(materials), autoupdate=False
    )
    trial, test = space.TnT()
    mass = ngsolve.BilinearForm(trial * test * ngsolve.dx).Assemble().mat
    vertices = space.FreeDofs().NumSet()
    order = max(field.order for field in layout.fields)
    per_vertex = unknowns / vertices / max(order, 1)
    # Fitted: the factor was 1.8 on squares, and 2.3 on cubes and a long bar, rising to 3 on cubes
    # with 230 thousand unknowns.
    fit = 2 * (max(1, unknowns / 5e4) ** 0.25 if layout.mesh.dim == 3 else 1)
    entries = mass.Inverse(space.FreeDofs(), inverse="sparsecholesky").nze
    return float(fit * entries * per_vertex**2)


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
        memory.release_freed()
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
