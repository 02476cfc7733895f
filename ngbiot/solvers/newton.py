"""Newton's method, damped, with a derivative that is kept for as long as it converges fast."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ngbiot.assembly.terms import Nonlinear
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.algebra import Matrix, like, narrow
from ngbiot.runtime.split import Split
from ngbiot.solvers.linear import TOLERANCE, Unsolved
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.singular.levels import Bordered

_MOST_STEPS = 60
# The derivative is kept while each step reduces the residual by this factor.
_CONTRACTION = 0.2
# Halvings first; then tenths, for a step that is wrong by many orders of magnitude.
_DAMPINGS = (*0.5 ** np.arange(7), *0.1 ** np.arange(2.5, 16))
# A relative residual below this that no step reduces is the rounding inside the nonlinear terms.
_ROUNDING = 1e-8
# The estimated error of each field may be this many times that of a linear solve.
_SLACK = 10


@dataclass(frozen=True)
class Newton:
    """The nonlinear equations of one time level.

    Each residual is measured against the size of the terms in its own equation, so that neither
    the steps nor the result depend on the units.
    """

    residual: Callable[[np.ndarray], np.ndarray]
    linearise: Callable[[np.ndarray], Pencil]
    linear: Bordered
    c: float
    usual_c: float
    load: np.ndarray
    # How many blocks are fields. The others are multipliers.
    count: int

    def solve(self, pencil: Pencil, start: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The solution, from a start with its residual and a derivative that may be old."""
        values, first, fresh, error, last = start, residual, False, np.inf, np.inf
        for _ in range(_MOST_STEPS):
            change = self.linear.correction(
                pencil, self.c, self.usual_c, values, residual, reduction=1e-3
            )
            weights = 1 / self._sizes(pencil, values + change, change, 1e-3 * start)
            before = _norm(residual * weights)
            for damping in _DAMPINGS if fresh else (1.0,):
                trial = values + damping * change
                left = self.residual(trial)
                after = _norm(left * weights)
                if after < before or ranks.peak(left * weights) <= TOLERANCE / 100:
                    values, residual = trial, left
                    break
            # Not by the weights: a wild step would make any residual look small. The share of the
            # start serves a solution that is zero.
            sizes = self._sizes(pencil, values, 1e-3 * start)
            error, stuck = ranks.peak(residual / sizes), fresh and not after < before
            fields = np.maximum(pencil.magnitudes(values), 1e-3 * pencil.magnitudes(start))
            step = float((pencil.magnitudes(change) / self.linear.allowed(fields)).max())
            rate = step / last if last < np.inf else after / (before + 1e-300)
            is_close, last = step * rate <= _SLACK or (rate > 0.5 and fresh), step + 1e-300
            if error <= (_ROUNDING if stuck else TOLERANCE) and (is_close or stuck):
                # Iterates that run off to infinity lower only the relative residual.
                reduced = error <= 1e-3 * ranks.peak(first / sizes)
                if reduced or ranks.every(sizes <= 100 * self._sizes(pencil, start)):
                    return values
            # A field that is only noise has no size by which to judge its equation.
            noise = self.linear.noise(fields)
            is_near = (fields <= 100 * (pencil.magnitudes(start) + noise))[: self.count].all()
            allowed = TOLERANCE * sizes + self.linear.terms(pencil, self.c, noise)
            if is_near and step <= _SLACK and ranks.every(abs(residual) <= allowed):
                return values
            slow = not after < _CONTRACTION * before
            if fresh and slow and self._is_rounding(pencil, values, change, weights):
                return values if damping == 1 else values + change
            if stuck:
                break
            if fresh := (slow and (error > TOLERANCE or rate > 0.5)) or not shortcuts.allowed():
                pencil = self.linearise(values)
        remedy = (
            "Take smaller steps, or let tolerance= choose them. If it does, the model may have no "
            "solution beyond this time"
            if self.c
            else "Step in time, or start from a nearer state"
        )
        raise Unsolved(
            f"Newton's method did not converge (relative residual {error:.1e}). {remedy}"
        )

    def _sizes(self, pencil: Pencil, *vectors: np.ndarray) -> np.ndarray:
        """The derivative misses a constant that balances the load, but its rounding counts."""
        return np.asarray(self.linear.yardstick(pencil, self.c, *vectors) + 1e-4 * abs(self.load))

    def _is_rounding(
        self, pencil: Pencil, values: np.ndarray, change: np.ndarray, weights: np.ndarray
    ) -> bool:
        """Whether the nonlinear terms are too coarsely rounded to tell such small changes.

        Near rest, `Id + Grad(u)` loses the digits of u. The derivative then fails for small steps
        and holds for far larger ones. With a true nonlinearity it is the other way round.
        """
        here, image = self.residual(values), pencil.apply(self.c, change)
        solved = self.residual(values + 1e-3 * change) != here
        size = _norm(image * weights * solved)

        def misfit(length: float) -> float:
            slope = (here - self.residual(values + length * change)) / length
            return _norm((slope - image) * weights * solved) / (size + 1e-300)

        if not size or not (misfit(1e-3) > 0.1 and misfit(-1e-3) > 0.1):
            return False
        return any(misfit(length) < 1e-3 for length in 1e4 ** np.arange(1, 60))


def derivative(nonlinear: Nonlinear, values: np.ndarray) -> Split:
    """The derivative of the nonlinear terms, with zeros where it is infinite.

    A term such as |u| u has a derivative at rest, but NGSolve finds 0 / 0 there. So that one is
    taken a hair's breadth away.
    """
    found = nonlinear.derivative(values)
    if ranks.is_finite(found.inner.data) and ranks.is_finite(found.outer.data):
        return found
    direction = 1 + np.random.default_rng(0).random(len(values))
    near, further = (
        _finite(nonlinear.derivative(values + by * direction).wide()) for by in (1e-100, 1e-50)
    )
    return Split.of_rows(narrow(near - near.multiply(abs(near) > 2 * abs(further))), len(values))


def _finite(matrix: Matrix) -> Matrix:
    return like(matrix, np.nan_to_num(matrix.data, posinf=0, neginf=0))


def _norm(vector: np.ndarray) -> float:
    return float(np.sqrt(ranks.total(np.einsum("i,i", vector, vector))))
