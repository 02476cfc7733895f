"""Solving `(c N + M) x = b` to a checked accuracy, with as few factorisations as will do."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from ngbiot.errors import NgbiotError, SolveError
from ngbiot.model.solver import Unsuited
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.memory import Shortage
from ngbiot.solvers.accuracy import ERROR, TOLERANCE, Gauge, warn_if_lost, warn_if_open
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.factor import Factor
from ngbiot.solvers.iteration import Iteration
from ngbiot.solvers.krylov import Acceleration
from ngbiot.solvers.method import Method
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import symmetrising

logger = logging.getLogger("ngbiot")

# A factorisation costs about as much as this many solves; UMFPACK's solves are slower.
_PRICE, _UMFPACK_PRICE = 25, 7
# A factorisation preconditions the matrices whose c lies within this ratio of its own,
_RANGE = 2.5
# and whose rows have not become this many times weaker.
_WEAKER = 10
_MOST_ITERATIONS = 40


class Unsolved(SolveError):
    """The equations of one time level were not solved. A smaller step may succeed."""


@dataclass
class Work:
    """What the solvers have done so far. A complex solve or iteration counts as two."""

    factorisations: int = 0
    solves: int = 0
    solver: str | None = None
    iterations: int = 0


class LinearSolver:
    """Keeps one factorisation, and uses it for nearby matrices too.

    `steps` and `has_complex`, which says that the run has complex equations, guide the choice.
    """

    def __init__(
        self,
        choice: Choice,
        free: np.ndarray,
        work: Work,
        steps: float = 0,
        has_complex: bool = False,
    ) -> None:
        self._choice, self._free, self._work = choice, free, work
        self._run = steps, has_complex
        self._not_free = np.flatnonzero(~free)
        self._factor: Factor | Iteration | None = None
        self._gauge: Gauge | None = None
        self._failed: list[tuple[str, bool]] = []
        # Those of a solution, once a general factorisation has proved poor without them.
        self._sizes: np.ndarray | None = None
        self._usual_c: complex = 0.0
        self._has_warned = False

    @property
    def sees_all(self) -> bool:
        """Whether the matrix has no mode that hardly shows in a residual."""
        return self._factor is None or not (
            self._factor.has_modes or self._factor.amplification > 10
        )

    def allowed(self, sizes: np.ndarray) -> np.ndarray:
        """The error that each block of a solution with these sizes may have."""
        return (self._gauge or Gauge(sizes, 0 * sizes)).allowed(sizes)

    def correction(
        self,
        pencil: Pencil,
        c: complex,
        usual_c: complex,
        guess: np.ndarray,
        residual: np.ndarray,
        reduction: float = 0.0,
    ) -> np.ndarray:
        """What to add to a guess that has this residual.

        `usual_c` is the c that later steps will probably have, and so the one to factorise. With a
        `reduction`, it is enough to reduce the residual by that factor.
        """
        residual = residual.copy()
        residual[self._not_free] = 0
        if not ranks.some(residual):
            return residual
        if self._is_worn(pencil, c, usual_c):
            self.forget()
        self._usual_c, wanted = usual_c, usual_c if shortcuts.allowed() else c
        while True:
            self._factor = factor = self._factor or self._factorise(pencil, wanted)
            before, sizes, halves = factor.solves, self._sizes, 2 if c.imag else 1
            if isinstance(factor, Iteration):
                measure = partial(self._gauged, factor, pencil, c)
                change = factor.solve(pencil, c, guess, residual, reduction, self._gauge, measure)
                self._work.iterations += halves * (factor.solves - before)
                del measure
            else:
                change = self._iterate(factor, pencil, c, guess, residual, reduction)
            self._work.solves += halves * (factor.solves - before)
            if change is not None:
                return change
            if factor.pencil is pencil and factor.c == c and sizes is self._sizes:
                # After multigrid, the next solver may take far more time and memory.
                level = logging.WARNING if isinstance(factor, Iteration) else logging.INFO
                logger.log(level, "The solver %s does not reach the tolerance.", factor.name)
                self._failed.append((factor.name, factor.is_symmetric))
            del factor
            self.forget()
            wanted = c

    def forget(self) -> None:
        """Drop the factorisation. Two may not fit in memory."""
        self._factor = self._gauge = None

    def _is_worn(self, pencil: Pencil, c: complex, usual_c: complex) -> bool:
        factor = self._factor
        if factor is None or (factor.pencil is pencil and factor.c == c):
            return False
        if not shortcuts.allowed():
            return True
        if factor.pencil is pencil and factor.c == usual_c:
            return False
        if (
            not abs(factor.c) / _RANGE <= abs(c) <= abs(factor.c) * _RANGE
            or _weakening(factor, pencil, c) > _WEAKER
        ):
            return True
        price = _UMFPACK_PRICE if factor.name == "umfpack" else _PRICE
        return factor.wasted > price and usual_c == self._usual_c

    def _factorise(self, pencil: Pencil, c: complex) -> Factor | Iteration:
        symmetriser = symmetrising(pencil, c, self._free)
        try:
            kinds = symmetriser is not None, bool(c.imag)
            for method, symmetric in self._choice.candidates(*kinds, *self._run):
                if made := self._made(method, symmetric, pencil, c, symmetriser):
                    return made
        except Shortage as error:
            shortage = str(error)  # The error itself holds the solver's matrices.
        else:
            tried, self._failed = ", ".join(name for name, _ in self._failed), []
            raise Unsolved(
                f"no linear solver reached the tolerance (tried: {tried}). The model is singular "
                "or nearly so: check that each field has the boundary conditions that it needs"
            )
        smaller = self._choice.smaller()
        if smaller and (made := self._made(smaller, False, pencil, c, symmetriser)):
            return made
        if ("multigrid", False) not in self._failed:
            raise Shortage(shortage)
        self._failed = []
        raise Unsolved(
            "multigrid has stalled, as it may under strong convection, with a very large GradDiv "
            "weight, or in a singular model. Shorter steps often help. No direct solver can take "
            f"over: {shortage.partition('. ')[0]}"
        )

    def _made(
        self,
        method: Method,
        symmetric: bool,
        pencil: Pencil,
        c: complex,
        symmetriser: np.ndarray | None,
    ) -> Factor | Iteration | None:
        """None if the method fails, now or earlier."""
        if (method.name, symmetric) in self._failed:
            return None
        logger.debug("factorising %d unknowns with %s", self._choice.task.size, method.name)
        task, free = self._choice.task, self._free
        made: Factor | Iteration | None = None
        try:
            if method.inverse is not None:
                inverse = method.inverse(task, pencil, c, free, symmetriser is not None)
                made = self._examined(Iteration(method.name, inverse, pencil, c, free))
            else:
                rows = symmetriser if symmetric else None
                made = Factor(method, task, pencil, c, free, rows, self._sizes)
            self._work.solver = method.name
        except (NgbiotError, MemoryError):
            raise
        except Exception as error:
            level = logging.INFO if isinstance(error, Unsuited) else logging.WARNING
            logger.log(level, "The solver %s failed: %s", method.name, str(error))
            self._failed.append((method.name, symmetric))
        self._work.factorisations += 1
        return made

    def _examined(self, iteration: Iteration) -> Iteration:
        serves = iteration.examine()
        self._work.iterations += iteration.solves
        if not serves:
            raise ArithmeticError("it misses a part of a known error, in data of extreme contrast")
        return iteration

    def _gauged(self, solve: Iteration, pencil: Pencil, c: complex, values: np.ndarray) -> Gauge:
        self._gauge = gauge = Gauge.measure(pencil, c, values, solve)
        self._has_warned = self._has_warned or warn_if_lost(
            gauge, pencil, c, values, solve, self._names
        )
        return gauge

    @property
    def _names(self) -> list[str]:
        return [field.label for field in self._choice.task.system.model.layout.fields]

    def _measure(self, factor: Factor, values: np.ndarray) -> bool:
        """Learn what rounding and the factor do to such a solution; say if the factor serves."""
        pencil, c = factor.pencil, factor.c
        gauge = Gauge.measure(pencil, c, values, factor)
        had_modes = factor.has_modes
        serves = factor.examine(gauge)
        if factor.contraction >= 1 and not factor.is_symmetric and self._sizes is None:
            self._sizes = np.maximum(gauge.sizes, gauge.noise) + 1e-300
            return False
        if not serves:
            return False
        if factor.has_modes and not had_modes:
            gauge = Gauge.measure(pencil, c, values, factor)
        self._has_warned = (
            self._has_warned
            or warn_if_open(factor.open, self._names)
            or warn_if_lost(gauge, pencil, c, values, factor, self._names)
        )
        self._gauge = gauge
        return True

    def _iterate(
        self,
        factor: Factor,
        pencil: Pencil,
        c: complex,
        guess: np.ndarray,
        start: np.ndarray,
        reduction: float,
    ) -> np.ndarray | None:
        """Refinement, accelerated where it is slow, until the residual and the error are small."""
        exact = factor.pencil is pencil and factor.c == c
        weakening = 1.0 if exact else _weakening(factor, pencil, c)
        change, residual = np.zeros_like(start), start
        accelerate, target, measured = None, TOLERANCE, 0
        for iteration in range(_MOST_ITERATIONS):
            left = factor(residual)
            if not ranks.is_finite(left):
                return None
            if iteration == 0 or (exact and factor.contraction < 1):
                change = change + left
            else:
                if accelerate is None:
                    allowed = self.allowed(pencil.magnitudes(guess + change))
                    accelerate = Acceleration((allowed.max() / allowed)[pencil.block_of])
                    if iteration == 1:
                        accelerate(np.zeros(len(guess)), change)
                change, least = accelerate(change, left)
                # Through a poor factor, rounding spoils what the acceleration expects to be left.
                left = left if factor.contraction >= 1 else least
            residual = start - pencil.apply(c, change)
            residual[self._not_free] = 0

            sizes, steps = pencil.magnitudes(guess + change), pencil.magnitudes(left)
            for _ in range(2):
                error = factor.amplification * weakening * steps
                if exact and factor.contraction < 1:
                    error = factor.contraction * factor.scale * (steps / factor.scale).max()
                gauge, is_close = self._gauge, bool((error <= self.allowed(sizes)).all())
                matters = gauge is None or gauge.is_noisy(sizes) or (exact and not is_close)
                if gauge and (measured == 3 or not matters or gauge.fits(sizes)):
                    break
                if not self._measure(factor, np.where(sizes.any(), guess + change, change)):
                    return None
                measured, accelerate, is_close = measured + 1, None, False

            # A field that is all noise has no size by which to judge a residual.
            noise = self.allowed(sizes)
            sizes = np.where(sizes > noise, sizes, noise / ERROR)
            yardstick = pencil.row_sums(c) @ np.maximum(sizes, pencil.magnitudes(change)) + 1e-300
            if reduction and not iteration:
                target = max(target, reduction * ranks.peak(start / yardstick))
            # Noise in one field can keep another's residual a little above the tolerance.
            enough = max(target, ERROR * (iteration > 2 and factor.has_modes))
            if (is_close or reduction) and ranks.every(abs(residual) <= enough * yardstick):
                factor.wasted += 0 if exact else iteration
                return change
        return None


def _weakening(factor: Factor | Iteration, pencil: Pencil, c: complex) -> float:
    """How many times larger the terms of a field in its own equation were when factorised."""
    if factor.pencil is pencil:
        return max(1.0, abs(factor.c / c)) if c else 1.0
    ratios = factor.pencil.own_sums(factor.c) / (pencil.own_sums(c) + 1e-300)
    return max(1.0, ranks.peak(ratios))
