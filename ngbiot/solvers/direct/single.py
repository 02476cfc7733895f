"""MUMPS in single precision, which halves the time and the memory of a large 3D factorisation.

The core refines each solution against the true matrix, so the results keep their accuracy.
"""

from __future__ import annotations

import importlib.metadata
import re
from typing import Any

import numpy as np
from scipy import sparse

from ngbiot.model.solver import Solve, Solver, Unsuited
from ngbiot.runtime import memory
from ngbiot.runtime.threads import blas_threads
from ngbiot.solvers.direct import mumps as double
from ngbiot.solvers.direct.pivots import quasi_definite, scale_to_unit_pivots
from ngbiot.solvers.method import Method, Task

NAME = "mumps-single"
_OLDEST = [0, 0, 4]
# A solve must shrink any error by this factor. Otherwise double precision is faster.
_CONTRACTION = 1e-3
# Single precision often needs two solves in a step, which costs its lead after this many steps.
_LONG = 100


def is_installed() -> bool:
    """Whether python-mumps is there. Finding the module `mumps` is no proof: PyMUMPS has one."""
    try:
        version = importlib.metadata.version("python-mumps")
    except importlib.metadata.PackageNotFoundError:
        return False
    return [int(number) for number in re.findall(r"\d+", version)] >= _OLDEST


def _factorise(lower: sparse.csr_array, symmetric: bool) -> Solve:
    # With pivots of about one, the entries fit the range of single precision in any units.
    scale = scale_to_unit_pivots(lower, quasi_definite(lower)[1])
    kind, single = lower.dtype, np.complex64 if np.iscomplexobj(lower) else np.float32
    context = _factorised(lower, single)

    def solve(load: np.ndarray) -> np.ndarray:
        size = abs(load).max() or 1.0
        with blas_threads():
            solution = context.solve((load / size).astype(single))
        return np.asarray(size * solution.astype(kind))

    if not (contraction := _contraction(lower, solve)) <= _CONTRACTION:
        raise Unsuited(f"a solve in single precision leaves {contraction:.0e} of an error")
    return lambda load: scale * solve(scale * load)


def _suits(task: Task, steps: float) -> bool:
    if not (double.is_large(task) and double.is_installed()):
        return double.is_large(task)
    # Double precision took 3.6 to 5.1 of these bytes in cubes, which are the worst shape.
    fits = steps > _LONG and 6 * task.size ** (5 / 3) < (memory.available() or np.inf)
    return not (fits or double.has_options())


SINGLE = Solver(NAME, _factorise, matrices="symmetric")
METHOD = Method.of(
    SINGLE,
    suits=_suits,
    lacks=lambda: None if is_installed() else "python-mumps",
    is_complex=True,
    tentative=True,
)


def _factorised(lower: sparse.csr_array, single: type) -> Any:
    import mumps

    size, context = lower.shape[0], mumps.Context()
    context.set_matrix(lower.T.astype(single), symmetric=True)
    controls = context.mumps_instance.icntl
    controls[6], controls[12] = 0, 1  # Do not pair the pivots before ordering.
    controls[8] = 0  # The matrix is scaled.
    context.analyze()
    memory.release_freed()
    needed = 1e6 * context.mumps_instance.infog[16]
    if (free := memory.available()) is not None and needed > free:
        raise memory.shortage(size, NAME, needed, free)
    try:
        with blas_threads():
            context.factor(reuse_analysis=True)
    except mumps.MUMPSError as error:
        raise Unsuited(str(error)) from None
    return context


def _contraction(lower: sparse.csr_array, solve: Solve) -> float:
    """What a refinement leaves of an error. The first one brings out the worst kind of error."""
    error, diagonal = np.random.default_rng(0).standard_normal(lower.shape[0]), lower.diagonal()
    for _ in range(2):
        error /= abs(error).max() or 1.0
        error = error - solve(lower @ error + lower.T @ error - diagonal * error)
    return float(abs(error).max())
