"""The equations of one time level: `N (c U - history) + M U + G(U) = F(t)`."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ngbiot import clock
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, SolveError, quoted
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.forecast import Forecast
from ngbiot.solvers.linear import TOLERANCE, LinearSolver, Unsolved, Work
from ngbiot.solvers.newton import Newton, derivative
from ngbiot.solvers.nullspace import Nullspace
from ngbiot.solvers.pencil import Pencil
from ngbiot.threads import serial_blas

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
        self._forecasts, self._steps = forecasts, steps
        self._system, self._choice, self._work = system, choice, work
        self._pencil: Pencil | None = None
        self._made_from: tuple[object, object] = (None, None)
        self._tools: tuple[Nullspace, LinearSolver] | None = None
        self._forecast: Forecast | None = None
        self._last: np.ndarray | None = None

    def solve(
        self, time: float, c: float, history: np.ndarray, guess: np.ndarray, settled: float
    ) -> np.ndarray:
        system = self._system
        with clock.at(time), serial_blas(), np.errstate(all="ignore"):
            values = guess.copy()
            values[system.essential.dofs] = system.essential.values()
            self._check_finite(time, values, "boundary data")
            load = system.load()
            if self._forecast and self._forecast.c == c and np.isfinite(load).all():
                self._forecast.improve(values, history, load)
            residual = system.residual(values, c * values - history, load)
            if system.nonlinear and not np.isfinite(residual).all():
                values, residual = self._retreat(time, c, history, values)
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
                nullspace = self._nullspace(self._pencil, settled)
                linear = LinearSolver(self._choice, nullspace.free, self._work, self._steps)
                self._tools = nullspace, linear
            nullspace, linear = self._tools
            try:
                if system.nonlinear:
                    values = self._last = self._newton(c, settled, history, values, residual)
                else:
                    residual = nullspace.compatible(self._pencil, c, values, residual)
                    self._correct(
                        self._pencil, linear, c, settled, values, residual * nullspace.free
                    )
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

    def _correct(
        self,
        pencil: Pencil,
        linear: LinearSolver,
        c: float,
        settled: float,
        values: np.ndarray,
        residual: np.ndarray,
    ) -> None:
        """Solve a linear model, in place."""
        forecast = self._forecast
        if forecast is None or forecast.pencil is not pencil or forecast.c != c:
            forecast = self._forecast = Forecast(pencil, c, self._system.free)
        if not (self._forecasts and forecast.is_active):
            forecast.rest()
            values += linear.correction(pencil, c, settled, values, residual)
            return
        misfit = abs(residual) / linear.yardstick(pencil, c, values)
        if not forecast.suffices(misfit.max()):
            change = linear.correction(pencil, c, settled, values, residual)
            values += change
            forecast.learn(values, change, misfit)

    def _linearise(self, values: np.ndarray) -> Pencil:
        rate, stiffness = self._made_from = self._system.matrices()
        if self._system.nonlinear:
            stiffness = stiffness + derivative(self._system.nonlinear, values)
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
        system, (nullspace, linear) = self._system, self._tools

        def restricted(values: np.ndarray, residual: np.ndarray) -> np.ndarray:
            assert self._pencil is not None
            return nullspace.compatible(self._pencil, c, values, residual) * nullspace.free

        def evaluate(values: np.ndarray) -> np.ndarray:
            return restricted(values, system.residual(values, c * values - history))

        newton = Newton(evaluate, self._linearise, linear, c, settled, system.load())
        residual = restricted(values, residual)
        if c and self._last is None:
            # The linear part is often symmetric, and then its factors are several times as quick.
            whole, part = self._pencil, Pencil(*system.matrices(), system.blocks)
            excess = abs(whole.row_sums(c) - part.row_sums(c)) - _WEAK * part.row_sums(c)
            if excess.max() <= 0:
                self._pencil = part
                with suppress(Unsolved):
                    return newton.solve(part, values, residual)
                self._pencil = whole
                linear.forget()  # Those factors may be singular.
        return newton.solve(self._pencil, values, residual)

    def _retreat(
        self, time: float, c: float, history: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The last solution and its residual, if a nonlinear term is undefined at the guess."""
        system = self._system
        assert system.nonlinear is not None
        if np.isfinite(terms := system.nonlinear(values)).all():
            return values, system.residual(values, c * values - history)
        if self._last is not None or c:
            values = np.where(
                system.free, history / c if self._last is None else self._last, values
            )
            if np.isfinite(terms := system.nonlinear(values)).all():
                return values, system.residual(values, c * values - history)
        raise SolveError(
            f"At t = {time:g}, a nonlinear term in the equation of {self._not_finite(terms)} is "
            "NaN or infinite. Check its data, and that the initial and boundary values lie in its "
            "domain."
        )

    def _nullspace(self, pencil: Pencil, c: float) -> Nullspace:
        try:
            return Nullspace(self._system, pencil, c)
        except SetupError as error:
            if not self._system.nonlinear:
                raise
            raise SetupError(
                f"{error} If a nonlinear term should do that, give initial values at which its "
                "derivative is not zero."
            ) from None

    def _check_finite(self, time: float, vector: np.ndarray, what: str) -> None:
        if not np.isfinite(vector).all():
            raise SolveError(
                f"At t = {time:g}, the solution is not finite: NaN or infinity in the {what} for "
                f"{self._not_finite(vector)}. Check the loads, boundary values and coefficients at "
                "that time."
            )

    def _not_finite(self, vector: np.ndarray) -> str:
        dofs = self._system.model.layout.dofs
        fields = [field for field in dofs if not np.isfinite(vector[dofs[field]]).all()]
        return quoted(fields or self._system.multipliers)
