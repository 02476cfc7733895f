"""Newton's method, damped, with a derivative that is kept for as long as it converges fast."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ngbiot.assembly.terms import Nonlinear
from ngbiot.runtime import ranks
from ngbiot.solvers.linear import TOLERANCE, LinearSolver, Unsolved
from ngbiot.solvers.pencil import Pencil

_MOST_STEPS = 60
# The derivative is kept while each step reduces the residual by this factor.
_CONTRACTION = 0.2
# Halvings first; then tenths, for a step that is wrong by many orders of magnitude.
_DAMPINGS = (*0.5 ** np.arange(7), *0.1 ** np.arange(2.5, 16))
# A relative residual below this that no step reduces is the rounding inside the nonlinear terms.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Newton:
    """The nonlinear equations of one time level.

    Each residual is measured against the size of the terms in its own equation, so that neither
    the steps nor the result depend on the units.
    """

    residual: Callable[[np.ndarray], np.ndarray]
    linearise: Callable[[np.ndarray], Pencil]
    linear: LinearSolver
    c: float
    usual_c: float
    load: np.ndarray

    def solve(self, pencil: Pencil, start: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The solution, from a start with its residual and a derivative that may be old."""
        values, first, fresh, error = start, residual, False, np.inf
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
                if after < before or not left.any():
                    values, residual = trial, left
                    break
            # Not by the weights: a wild step would make any residual look small. The share of the
            # start serves a solution that is zero.
            sizes = self._sizes(pencil, values, 1e-3 * start)
            error, stuck = float(abs(residual / sizes).max()), fresh and not after < before
            if error <= (_ROUNDING if stuck else TOLERANCE):
                # Iterates that run off to infinity lower only the relative residual.
                reduced = error <= 1e-3 * abs(first / sizes).max()
                if reduced or (sizes <= 100 * self._sizes(pencil, start)).all():
                    return values
            if stuck:
                break
            fresh = not after < _CONTRACTION * before
            if fresh:
                pencil = self.linearise(values)
        remedy = (
            "Take smaller steps, or give a tolerance"
            if self.c
            else "Step in time, or start from a nearer state"
        )
        raise Unsolved(
            f"Newton's method did not converge (relative residual {error:.1e}). {remedy}"
        )

    def _sizes(self, pencil: Pencil, *vectors: np.ndarray) -> np.ndarray:
        """The derivative misses a constant that balances the load, but its rounding counts."""
        return np.asarray(self.linear.yardstick(pencil, self.c, *vectors) + 1e-4 * abs(self.load))


def derivative(nonlinear: Nonlinear, values: np.ndarray) -> sparse.csr_array:
    """The derivative of the nonlinear terms, with zeros where it is infinite.

    A term such as |u| u has a derivative at rest, but NGSolve finds 0 / 0 there. So that one is
    taken a hair's breadth away.
    """
    found = nonlinear.derivative(values)
    if ranks.total(np.array([float(not np.isfinite(found.data).all())]))[0]:
        direction = 1 + np.random.default_rng(0).random(len(values))
        found, further = (nonlinear.derivative(values + by * direction) for by in (1e-100, 1e-50))
        for each in (found, further):
            each.data[~np.isfinite(each.data)] = 0
        found = sparse.csr_array(found - found.multiply(abs(found) > 2 * abs(further)))
    return found


def _norm(vector: np.ndarray) -> float:
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
