"""The equations of one time level: `N (c U - history) + M U + G(U) = F(t)`."""

from __future__ import annotations

import numpy as np

from ngbiot import clock
from ngbiot.assembly.system import System
from ngbiot.errors import SolveError, quoted
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.linear import TOLERANCE, LinearSolver, Unsolved, Work
from ngbiot.solvers.nullspace import Nullspace
from ngbiot.solvers.pencil import Pencil

_MOST_NEWTON_STEPS = 50
# Newton's method keeps its derivative while each step reduces the residual by this factor.
_CONTRACTION = 0.2


class LevelSolver:
    """Solves for the change from a guess, so that each solve also refines."""

    def __init__(self, system: System, choice: Choice, work: Work) -> None:
        self._system, self._choice, self._work = system, choice, work
        self._pencil: Pencil | None = None
        self._made_from: tuple[object, object] = (None, None)
        self._tools: tuple[Nullspace, LinearSolver] | None = None

    def solve(
        self, time: float, c: float, history: np.ndarray, guess: np.ndarray, settled: float
    ) -> np.ndarray:
        system = self._system
        with clock.at(time), np.errstate(all="ignore"):
            values = guess.copy()
            values[system.essential.dofs] = system.essential.values()
            residual = system.residual(values, c * values - history)
            self._check_finite(time, values, "boundary data")
            self._check_finite(time, residual, "data")
            rate, stiffness = system.matrices()
            if (
                self._pencil is None
                or self._made_from[0] is not rate
                or self._made_from[1] is not stiffness
            ):
                self._linearise(values)
            assert self._pencil is not None
            if self._tools is None:
                nullspace = Nullspace(system, self._pencil, settled)
                self._tools = nullspace, LinearSolver(self._choice, nullspace.free, self._work)
            nullspace, linear = self._tools
            try:
                if system.nonlinear:
                    values = self._newton(c, settled, history, values, residual)
                else:
                    residual = nullspace.compatible(self._pencil, c, values, residual)
                    values += linear.correction(self._pencil, c, settled, values, residual)
            except Unsolved as error:
                raise Unsolved(f"At t = {time:g}, {error}.") from None
            nullspace.settle(values)
            self._check_finite(time, values, "solution")
            return values

    def signals(self, time: float) -> np.ndarray:
        return self._system.signals(time)

    def sizes(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each block: its largest entry, and the size below which it is rounding noise.

        The noise is infinite for blocks whose time derivative does not occur.
        """
        assert self._pencil is not None
        magnitudes = self._pencil.magnitudes(values)
        means = self._pencil.block_means(self._pencil.row_sums(c))
        with np.errstate(all="ignore"):
            noise = 10 * TOLERANCE * (means @ magnitudes) / np.diag(means)
        return magnitudes, np.where(self._pencil.differential & np.isfinite(noise), noise, np.inf)

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        assert self._pencil is not None
        return self._pencil.magnitudes(vector)

    def _linearise(self, values: np.ndarray) -> Pencil:
        rate, stiffness = self._made_from = self._system.matrices()
        if self._system.nonlinear:
            stiffness = stiffness + self._system.nonlinear.derivative(values)
        self._pencil = Pencil(rate, stiffness, self._system.blocks)
        return self._pencil

    def _newton(
        self,
        c: float,
        settled: float,
        history: np.ndarray,
        values: np.ndarray,
        residual: np.ndarray,
    ) -> np.ndarray:
        assert self._pencil is not None and self._tools is not None
        pencil, (nullspace, linear) = self._pencil, self._tools
        residual = nullspace.compatible(pencil, c, values, residual) * nullspace.free
        start, fresh, error = values, False, np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            change = linear.correction(pencil, c, settled, values, residual, reduction=1e-3)
            # The floor serves a solution that is exactly zero.
            sizes = linear.yardstick(pencil, c, values + change, change, 1e-3 * start)
            before = _norm(residual / sizes)
            for damping in 0.5 ** np.arange(12 if fresh else 1):
                trial = values + damping * change
                left = self._system.residual(trial, c * trial - history)
                left = nullspace.compatible(pencil, c, trial, left) * nullspace.free
                error, after = float(abs(left / sizes).max()), _norm(left / sizes)
                if error <= TOLERANCE:
                    return np.asarray(trial)
                if after < before:
                    values, residual = trial, left
                    break
            else:
                if fresh:
                    break
            fresh = not after < _CONTRACTION * before
            if fresh:
                pencil = self._linearise(values)
        raise Unsolved(
            f"Newton's method did not converge (relative residual {error:.1e}). "
            + (
                "Take smaller steps, or give a tolerance"
                if c
                else "Step in time, or start from a nearer state"
            )
        )

    def _check_finite(self, time: float, vector: np.ndarray, what: str) -> None:
        if not np.isfinite(vector).all():
            dofs = self._system.model.layout.dofs
            fields = [
                f for f in dofs if not np.isfinite(vector[dofs[f]]).all()
            ] or self._system.multipliers
            raise SolveError(
                f"At t = {time:g}, the solution is not finite: NaN or infinity in the {what} for "
                f"{quoted(fields)}. Check the loads, boundary values and coefficients at that time."
            )


def _norm(vector: np.ndarray) -> float:
    return float(np.sqrt(np.einsum("i,i", vector, vector)))
