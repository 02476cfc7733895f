"""Solving `(c N + M) x = b` to a checked accuracy, with as few factorisations as will do."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ngbiot.errors import NgbiotError, SolveError
from ngbiot.model.solver import Solve, Solver, Unsuited
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.direct.builtin import UMFPACK
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import balancing, symmetrising

logger = logging.getLogger("ngbiot")

# The residual of each equation, over the size of the terms in it.
TOLERANCE = 1e-11
# A factorisation costs about as much as this many solves; UMFPACK's solves are slower.
_PRICE = 25
# A factorisation preconditions the matrices whose c lies within this ratio of its own.
_RANGE = 2.5
_MOST_ITERATIONS = 40


class Unsolved(SolveError):
    """The equations of one time level were not solved. A smaller step may succeed."""


@dataclass
class Work:
    """What the solvers have done so far."""

    factorisations: int = 0
    solves: int = 0
    solver: str | None = None


@dataclass
class _Factor:
    solver: Solver
    symmetric: bool
    solve: Solve
    pencil: Pencil
    c: float
    kept: np.ndarray
    rows: np.ndarray
    columns: np.ndarray | float
    wasted: int = 0


class LinearSolver:
    """Keeps one factorisation, and uses it for nearby matrices too."""

    def __init__(self, choice: Choice, free: np.ndarray, work: Work, steps: float = 0) -> None:
        self._choice, self._free, self._work, self._steps = choice, free, work, steps
        self._not_free = np.flatnonzero(~free)
        self._factor: _Factor | None = None
        self._failed: list[tuple[str, bool]] = []
        self._usual_c = 0.0

    def yardstick(self, pencil: Pencil, c: float, *vectors: np.ndarray) -> np.ndarray:
        """The size of the terms in each equation, for solutions as large as the vectors."""
        magnitudes = np.max([pencil.magnitudes(vector) for vector in vectors], axis=0)
        return np.asarray(pencil.row_sums(c) @ magnitudes + 1e-300)

    def correction(
        self,
        pencil: Pencil,
        c: float,
        usual_c: float,
        guess: np.ndarray,
        residual: np.ndarray,
        reduction: float = 0.0,
    ) -> np.ndarray:
        """What to add to a guess that has this residual.

        `usual_c` is the c that later steps will probably have, and so the one to factorise. With a
        `reduction`, it is enough to reduce the error by that factor.
        """
        residual = residual.copy()
        residual[self._not_free] = 0
        if not residual.any():
            return residual
        if self._is_worn(pencil, c, usual_c):
            self._factorise(pencil, usual_c)
        self._usual_c = usual_c
        while True:
            assert self._factor is not None
            change, error = self._iterate(self._factor, pencil, c, guess, residual, reduction)
            if change is not None:
                return change
            if self._factor.pencil is pencil and self._factor.c == c:
                logger.info("%s left a relative residual of %.1e", self._factor.solver.name, error)
                self._failed.append((self._factor.solver.name, self._factor.symmetric))
            self._factorise(pencil, c)

    def forget(self) -> None:
        """Drop the factorisation."""
        self._factor = None

    def _is_worn(self, pencil: Pencil, c: float, usual_c: float) -> bool:
        factor = self._factor
        if factor is None:
            return True
        if factor.pencil is pencil and factor.c in (c, usual_c):
            return False
        if not factor.c / _RANGE <= c <= factor.c * _RANGE:
            return True
        return (
            factor.wasted > (7 if factor.solver is UMFPACK else _PRICE) and usual_c == self._usual_c
        )

    def _factorise(self, pencil: Pencil, c: float) -> None:
        self._factor = None  # Free the old factor first: two may not fit in memory.
        kept = np.flatnonzero(self._free)
        factors = symmetrising(pencil, c, self._free)
        task = self._choice.task
        for method, symmetric in self._choice.candidates(factors is not None, self._steps):
            if (method.name, symmetric) in self._failed:
                continue
            solver = method.make(task, kept)
            columns: np.ndarray | float = 1.0
            if symmetric and factors is not None:
                rows = factors[pencil.block_of[kept]]
            else:
                sums = pencil.row_sums(c)
                sizes = balancing(pencil.block_means(sums))[1]
                rows, columns = 1 / (sums @ sizes)[kept], sizes[pencil.block_of[kept]]
            logger.debug("factorising %d unknowns with %s", len(kept), solver.name)
            self._work.factorisations += 1
            try:
                solve = solver.factorise(
                    _scaled(
                        pencil.restricted(c, self._free, symmetric, method.pattern(task)),
                        rows,
                        columns,
                    ),
                    symmetric,
                )
            except (NgbiotError, MemoryError):
                raise
            except Exception as error:
                level = logging.INFO if isinstance(error, Unsuited) else logging.WARNING
                logger.log(level, "The solver %s failed: %s", solver.name, str(error))
                self._failed.append((solver.name, symmetric))
                continue
            self._work.solver = solver.name
            self._factor = _Factor(solver, symmetric, solve, pencil, c, kept, rows, columns)
            return
        tried, self._failed = ", ".join(name for name, _ in self._failed), []
        raise Unsolved(
            f"no linear solver reached the tolerance (tried: {tried}). The model is singular or "
            "nearly so: check that each field has the boundary conditions that it needs"
        )

    def _precondition(self, factor: _Factor, residual: np.ndarray) -> np.ndarray:
        self._work.solves += 1
        change = np.zeros(len(residual))
        change[factor.kept] = factor.columns * factor.solve(factor.rows * residual[factor.kept])
        return change

    def _iterate(
        self,
        factor: _Factor,
        pencil: Pencil,
        c: float,
        guess: np.ndarray,
        start: np.ndarray,
        reduction: float,
    ) -> tuple[np.ndarray | None, float]:
        """Plain refinement while it converges fast, and then generalised conjugate residuals."""
        exact = factor.pencil is pencil and factor.c == c
        change, residual = np.zeros(len(guess)), start
        directions: list[tuple[np.ndarray, np.ndarray]] = []
        weights, error, target = None, np.inf, TOLERANCE

        def image_of(vector: np.ndarray) -> np.ndarray:
            image = pencil.apply(c, vector)
            image[self._not_free] = 0
            return image

        for iteration in range(_MOST_ITERATIONS):
            step = self._precondition(factor, residual)
            if weights is None:
                change += step
                residual = start - image_of(change)
            else:
                image = image_of(step)
                length = _orthonormalise(step, image, directions, weights, residual)
                change, residual = change + length * step, residual - length * image
            sizes = self.yardstick(pencil, c, guess + change, change)
            before, error = error, float((abs(residual) / sizes).max())
            if not np.isfinite(error):
                break
            if reduction and not iteration:
                target = max(target, reduction * float((abs(start) / sizes).max()))
            # Once it has to iterate, a digit more costs little.
            if error <= (0.1 * target if 0 < iteration < _MOST_ITERATIONS - 1 else target):
                if weights is not None:
                    # After huge steps that cancel, the updated residual is far from the true one.
                    residual, directions = start - image_of(change), []
                    error = float((abs(residual) / sizes).max())
                if error <= target:
                    factor.wasted += 0 if exact else iteration
                    return change, error
            if weights is None and (not exact or error > 1e-2 * before):
                weights = 1 / sizes
            elif (
                weights is not None
                and not 0.01 < (sizes * weights).min() <= (sizes * weights).max() < 100
            ):
                weights, directions = 1 / sizes, []
        return None, error


def _orthonormalise(
    step: np.ndarray,
    image: np.ndarray,
    directions: list[tuple[np.ndarray, np.ndarray]],
    weights: np.ndarray,
    residual: np.ndarray,
) -> float:
    """Add a search direction, in place, and return how far to go along it."""

    def dot(one: np.ndarray, two: np.ndarray) -> float:
        return float((one * weights) @ (two * weights))

    for old_step, old_image in directions:
        overlap = dot(image, old_image)
        step -= overlap * old_step
        image -= overlap * old_image
    norm = np.sqrt(dot(image, image))
    if not norm > 0:
        return 0.0
    step /= norm
    image /= norm
    directions.append((step, image))
    return dot(residual, image)


def _scaled(
    matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray | float
) -> sparse.csr_array:
    matrix.data *= np.repeat(rows, np.diff(matrix.indptr))
    if isinstance(columns, np.ndarray):
        matrix.data *= columns[matrix.indices]
    return matrix
