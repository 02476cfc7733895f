"""Solving one time level after another."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ngbiot import clock
from ngbiot.assembly.system import System
from ngbiot.assembly.terms import Nonlinear
from ngbiot.errors import SetupError, SolveError
from ngbiot.runtime.threads import serial_blas
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.equations import Equations
from ngbiot.solvers.forecast import Forecast
from ngbiot.solvers.linear import TOLERANCE, LinearSolver, Unsolved, Work
from ngbiot.solvers.newton import Newton, derivative
from ngbiot.solvers.pencil import Pencil, magnitudes
from ngbiot.solvers.singular.nullspace import Nullspace

# From the free unknowns to their linear solver.
NewSolver = Callable[[np.ndarray], LinearSolver]

# Nonlinear terms whose derivative is below this share of the linear ones start without it.
_WEAK = 0.3


class LevelSolver:
    """Solves for the change from a guess, so that each solve also refines."""

    def __init__(
        self,
        system: System,
        choice: Choice,
        work: Work,
        *,
        forecasts: bool = True,
        steps: float = 0,
    ) -> None:
        self._system, self._forecasts = system, forecasts
        self._new_solver = partial(LinearSolver, choice, work=work, steps=steps)
        # Whether the model is singular depends on c, so this waits for the first level.
        self._levels: _LinearLevels | _NonlinearLevels | None = None

    def solve(
        self, time: float, c: float, history: np.ndarray, guess: np.ndarray, usual_c: float
    ) -> np.ndarray:
        system = self._system
        with clock.at(time), serial_blas(), np.errstate(all="ignore"):
            equations = Equations(system, time, c, usual_c, history, system.load())
            values = guess.copy()
            values[system.essential.dofs] = system.essential.values()
            equations.check_finite(values, "boundary data")
            self._levels = levels = self._levels or self._begin(equations, values)
            try:
                values = levels.solve(equations, values)
            except Unsolved as error:
                raise Unsolved(f"At t = {time:g}, {error}.") from None
            levels.nullspace.settle(values)
            equations.check_finite(values, "solution")
            return values

    def signals(self, time: float) -> np.ndarray:
        return self._system.signals(time)

    def sizes(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each block: its largest entry, and the size below which it is rounding noise.

        The noise is infinite for blocks whose time derivative does not occur.
        """
        system, sizes = self._system, self.magnitudes(values)
        pencil = self._levels.pencil if self._levels else Pencil(*system.matrices(), system.blocks)
        means = pencil.block_means(pencil.row_sums(c))
        with np.errstate(all="ignore"):
            noise = 10 * TOLERANCE * (means @ sizes) / np.diag(means)
        return sizes, np.where(pencil.differential & np.isfinite(noise), noise, np.inf)

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        return magnitudes(vector, self._system.blocks)

    def _begin(self, equations: Equations, values: np.ndarray) -> _LinearLevels | _NonlinearLevels:
        if terms := self._system.nonlinear:
            return _NonlinearLevels(equations, terms, values, self._new_solver)
        return _LinearLevels(equations, values, self._new_solver, self._forecasts)


class _LinearLevels:
    def __init__(
        self, first: Equations, values: np.ndarray, new_solver: NewSolver, forecasts: bool
    ) -> None:
        system = first.system
        first.check_finite(first.residual(values), "data")
        self.pencil = Pencil(*system.matrices(), system.blocks)
        self.nullspace = Nullspace(system, self.pencil, first.usual_c)
        self._linear, self._forecasts = new_solver(self.nullspace.free), forecasts
        self._forecast = Forecast(self.pencil, first.c, system.free)

    def solve(self, equations: Equations, values: np.ndarray) -> np.ndarray:
        system, c, linear = equations.system, equations.c, self._linear
        if self._forecast.c == c and np.isfinite(equations.load).all():
            self._forecast.improve(values, equations.history, equations.load)
        residual = equations.residual(values)
        equations.check_finite(residual, "data")
        rate, stiffness = system.matrices()
        if self.pencil.rate is not rate or self.pencil.stiffness is not stiffness:
            self.pencil = Pencil(rate, stiffness, system.blocks)
        if self._forecast.pencil is not self.pencil or self._forecast.c != c:
            self._forecast = Forecast(self.pencil, c, system.free)
        pencil, forecast = self.pencil, self._forecast
        residual = self.nullspace.compatible(pencil, c, values, residual) * self.nullspace.free
        if not (self._forecasts and forecast.is_active):
            forecast.rest()
            return values + linear.correction(pencil, c, equations.usual_c, values, residual)
        misfit = abs(residual) / linear.yardstick(pencil, c, values)
        if not forecast.suffices(misfit.max()):
            change = linear.correction(pencil, c, equations.usual_c, values, residual)
            values += change
            forecast.learn(values, change, misfit)
        return values


class _NonlinearLevels:
    def __init__(
        self, first: Equations, terms: Nonlinear, values: np.ndarray, new_solver: NewSolver
    ) -> None:
        self._system, self._terms = first.system, terms
        self._last: np.ndarray | None = None
        self._linearise(self._start(first, values)[0])
        try:
            self.nullspace = Nullspace(first.system, self.pencil, first.usual_c)
        except SetupError as error:
            raise SetupError(
                f"{error} If a nonlinear term should do that, give initial values at which its "
                "derivative is not zero."
            ) from None
        self._linear = new_solver(self.nullspace.free)

    def solve(self, equations: Equations, values: np.ndarray) -> np.ndarray:
        values, residual = self._start(equations, values)
        if any(a is not b for a, b in zip(self._matrices, self._system.matrices(), strict=True)):
            self._linearise(values)
        self._last = self._newton(equations, values, residual)
        return self._last

    def _linearise(self, values: np.ndarray) -> Pencil:
        rate, stiffness = self._matrices = self._system.matrices()
        self.pencil = Pencil(rate, stiffness + derivative(self._terms, values), self._system.blocks)
        return self.pencil

    def _newton(self, equations: Equations, values: np.ndarray, residual: np.ndarray) -> np.ndarray:
        c, nullspace = equations.c, self.nullspace

        def restricted(values: np.ndarray, residual: np.ndarray) -> np.ndarray:
            return nullspace.compatible(self.pencil, c, values, residual) * nullspace.free

        def evaluate(values: np.ndarray) -> np.ndarray:
            return restricted(values, equations.residual(values))

        newton = Newton(
            evaluate, self._linearise, self._linear, c, equations.usual_c, equations.load
        )
        residual = restricted(values, residual)
        if c and self._last is None:
            # The linear part is often symmetric, and then its factors are several times as quick.
            whole, part = self.pencil, Pencil(*self._matrices, self._system.blocks)
            excess = abs(whole.row_sums(c) - part.row_sums(c)) - _WEAK * part.row_sums(c)
            if excess.max() <= 0:
                self.pencil = part
                with suppress(Unsolved):
                    return newton.solve(part, values, residual)
                self.pencil = whole
                self._linear.forget()  # Those factors may be singular.
        return newton.solve(self.pencil, values, residual)

    def _start(self, equations: Equations, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The guess, or the last solution if a nonlinear term is undefined there; its residual."""
        values, residual = guess, equations.residual(guess)
        if not np.isfinite(residual).all() and not np.isfinite(self._terms(guess)).all():
            if self._last is not None or equations.c:
                known = equations.history / equations.c if self._last is None else self._last
                values = np.where(self._system.free, known, guess)
            if not np.isfinite(terms := self._terms(values)).all():
                raise SolveError(
                    f"At t = {equations.time:g}, a nonlinear term in the equation of "
                    f"{equations.not_finite(terms)} is NaN or infinite. Check its data, and that "
                    "the initial and boundary values lie in its domain."
                )
            residual = equations.residual(values)
        equations.check_finite(residual, "data")
        return values, residual
