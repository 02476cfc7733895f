"""MUMPS through PETSc: nested dissection for large 3D models, and the solver under MPI."""

from __future__ import annotations

import importlib.util
import os
import sys
from typing import Any

import numpy as np
from scipy import sparse

from ngbiot.errors import SetupError
from ngbiot.model.solver import Solve, Solver
from ngbiot.runtime import memory, ranks
from ngbiot.runtime.threads import blas_threads
from ngbiot.solvers.method import Method, Task

# MUMPS's codes for a working space that is too small, or over the limit that it was given.
_TOO_SMALL, _OVER_LIMIT = (-8, -9, -17, -20), (-13, -19)
# In 3D, nested dissection wins from about this many unknowns.
_DISSECT = 30_000


def is_installed() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


def has_options() -> bool:
    """Whether the user has set options of PETSc, and so expects it to solve."""
    petsc = sys.modules.get("petsc4py.PETSc")
    return bool(os.environ.get("PETSC_OPTIONS") or (petsc and petsc.Options().getAll()))


def factorise(matrix: sparse.csr_array, symmetric: bool, *, is_small: bool = False) -> Solve:
    """MUMPS reserves all the memory that it is allowed, so a small matrix is given no limit."""
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise SetupError(f'The solver "mumps" needs PETSc ({error}). {ranks.SET_UP}') from None
    operator = _to_petsc(PETSc, matrix, symmetric)
    del matrix
    memory.release_freed()
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    return _Factor(PETSc, operator, symmetric, None if is_small else memory.available())


MUMPS = Solver("mumps", factorise, matrices="both", parallel=True)


def is_large(task: Task) -> bool:
    return task.dim == 3 and task.size >= _DISSECT


METHOD = Method.of(
    MUMPS,
    suits=lambda task, steps: ranks.count() > 1 or is_large(task),
    lacks=lambda: None if is_installed() else "PETSc",
    reliable=True,
)


def _completed(matrix: sparse.csr_array, mirror: bool) -> sparse.csr_array:
    """With both triangles, and an entry on all of the diagonal as PETSc requires."""
    diagonal = matrix.diagonal()
    matrix = matrix + sparse.diags_array(1.0 * (diagonal == 0), format="csr")
    if mirror:
        matrix = matrix + matrix.T
    matrix.sum_duplicates()
    matrix.setdiag(diagonal)
    return matrix


def _to_petsc(petsc: Any, summand: sparse.csr_array, lower: bool) -> Any:
    """The sum over the ranks."""
    size = summand.shape[0]
    rows = np.arange(size)
    if ranks.count() > 1:
        rows = np.union1d(np.flatnonzero(np.diff(summand.indptr)), summand.indices)
        summand = summand[rows][:, rows]
    summand = _completed(summand, mirror=lower)
    arrays = (
        summand.indptr.astype(petsc.IntType, copy=False),
        summand.indices.astype(petsc.IntType, copy=False),
        summand.data,
    )
    local = petsc.Mat().createAIJ(summand.shape, csr=arrays, comm=petsc.COMM_SELF)
    if ranks.count() == 1:
        return local
    ranks.gather(None, "factorises")
    numbering = petsc.LGMap().create(rows.astype(petsc.IntType), comm=petsc.COMM_WORLD)
    matrix = petsc.Mat().create(comm=petsc.COMM_WORLD)
    matrix.setSizes(size)
    matrix.setType(petsc.Mat.Type.IS)
    matrix.setLGMap(numbering, numbering)
    matrix.setISLocalMat(local)
    matrix.assemble()
    converted = matrix.convert("mpiaij", out=petsc.Mat())
    for used in (matrix, local, numbering):
        used.destroy()
    return converted


def _configure(
    petsc: Any, factor: Any, symmetric: bool, extra_percent: int, available: float | None
) -> None:
    """Set those of MUMPS's controls that the user has not."""
    settings = {14: extra_percent}
    if available is not None:
        settings[23] = max(
            1, int(0.95 * available / 1e6)
        )  # Stop after the analysis if more is needed.
    if symmetric:
        settings |= {6: 0, 12: 1}  # Do not pair the pivots before ordering.
    options = petsc.Options()
    for number, value in settings.items():
        if not options.hasName(f"mat_mumps_icntl_{number}"):
            factor.setMumpsIcntl(number, value)


class _Factor:
    """A PETSc KSP. Its defaults give way to PETSc's options, from PETSC_OPTIONS for instance."""

    # PETSc frees parallel objects only when all ranks ask together, which Python's garbage
    # collector does not promise. So those that are no longer used wait here until the next is made.
    _retired: list[tuple[int, list[Any]]] = []  # noqa: RUF012
    _made = 0

    def __init__(self, petsc: Any, operator: Any, symmetric: bool, available: float | None) -> None:
        self._objects = [operator]
        _Factor._made = self._number = _Factor._made + 1
        _Factor._free_retired()
        for extra_percent in (20, 100, 400):
            self._ksp = ksp = petsc.KSP().create(comm=operator.comm)
            ksp.setOperators(operator)
            ksp.setType("preonly")
            ksp.pc.setType("cholesky" if symmetric else "lu")
            ksp.pc.setFactorSolverType("mumps")
            ksp.setFromOptions()
            factor = None
            if ksp.pc.getType() in ("cholesky", "lu") and ksp.pc.getFactorSolverType() == "mumps":
                ksp.pc.setFactorSetUpSolverType()
                factor = ksp.pc.getFactorMatrix()
                _configure(petsc, factor, symmetric, extra_percent, available)
            with blas_threads():
                ksp.setUp()
            code = 0 if factor is None else factor.getMumpsInfog(1)
            if code >= 0:
                break
            needed = 1e6 * factor.getMumpsInfog(16)  # type: ignore[union-attr]
            ksp.destroy()
            if available is not None and (code in _OVER_LIMIT or needed > available):
                halves = symmetric and ranks.count() == 1
                advice = 'solver="mumps-single" needs about half as much.' if halves else ""
                raise memory.shortage(operator.size[0], "mumps", needed, available, advice)
            if code not in _TOO_SMALL:
                break
        if code < 0:
            raise RuntimeError(f"MUMPS stopped with INFOG(1) = {code}")
        self._solution, self._load = operator.createVecs()
        self._objects += [ksp, self._solution, self._load, *([factor] if factor else [])]

    def __call__(self, load: np.ndarray) -> np.ndarray:
        own = slice(*self._load.owner_range)
        self._load.array[:] = load[own]
        ranks.gather(None, "solves")
        self._ksp.solve(self._load, self._solution)  # Bound by memory: threads would not help.
        solution = np.zeros(len(load))
        solution[own] = self._solution.array_r
        return ranks.total(solution)

    def __del__(self) -> None:
        if ranks.count() > 1:
            _Factor._retired.append((self._number, self._objects))

    @staticmethod
    def _free_retired() -> None:
        retired = dict(_Factor._retired)
        for number in sorted(set.intersection(*map(set, ranks.gather(list(retired))))):
            for each in reversed(retired[number]):
                each.destroy()
            _Factor._retired[:] = [entry for entry in _Factor._retired if entry[0] != number]
