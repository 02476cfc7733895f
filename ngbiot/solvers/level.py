"""Solving one time level after another."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from ngbiot import clock
from ngbiot.assembly.levels import Level, Past, history, leading
from ngbiot.assembly.system import System
from ngbiot.assembly.terms import Nonlinear
from ngbiot.errors import SetupError, SolveError
from ngbiot.model.data.settings import Setting
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.threads import serial_blas
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.equations import Equations
from ngbiot.solvers.forecast import Forecast
from ngbiot.solvers.linear import TOLERANCE, LinearSolver, Unsolved, Work
from ngbiot.solvers.newton import Newton, derivative
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.tools import NewSolver, Tools

# Nonlinear terms whose derivative is below this share of the linear ones start without it.
_WEAK = 0.3
# A start misfits if it must jump by this share of the first step's change in some field. Less is
# put down to interpolation, unless the field starts from next to nothing.
_MISFIT, _FROM_REST = 0.25, 1e-3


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
        has_complex: bool = False,
    ) -> None:
        self._system, self._forecasts = system, forecasts and shortcuts.allowed()
        self._new_solver = partial(
            LinearSolver, choice, work=work, steps=steps, has_complex=has_complex
        )
        # Whether the model is singular depends on c, so this waits for the first level.
        self._levels: _LinearLevels | _NonlinearLevels | None = None

    @property
    def enclosures(self) -> int:
        """How many regions have proved sealed and incompressible."""
        return self._levels.tools.nullspace.enclosures if self._levels else 0

    def setting(self) -> Setting:
        with clock.at(clock.t.Get()):
            return self._system.controls.now()

    def solve(
        self,
        time: float,
        past: Past,
        guess: np.ndarray,
        usual_c: float,
        just_before: float | None = None,
    ) -> tuple[Level, np.ndarray | None]:
        """The level after some others, or with none a steady one.

        It comes with the gain: the part of the content's rate that is due to changes in the data.
        """
        system, data_time = self._system, time if just_before is None else just_before
        partition = system.partition
        with self._at(data_time):
            setting, gain, load = system.controls.now(), system.gain(past), system.load()
            ranks.agree(f"the data at t = {time:g}", system.controls.digest(setting))
            if gain is not None:
                load -= partition.part(gain[: system.size])
            known = history(past) if past else np.zeros(partition.size)
            equations = Equations(system, data_time, leading(past), usual_c, known, load)
            values = guess.copy()
            partition.put(values, system.essential.dofs, system.essential.values())
            equations.check_finite(values, "boundary data")
            self._levels = levels = self._levels or self._begin(equations, values)
            try:
                values = levels.solve(equations, values)
            except Unsolved as error:
                raise Unsolved(f"At t = {time:g}, {error}.") from None
            levels.tools.nullspace.settle(values)
            equations.check_finite(values, "solution")
            varies = past and system.content_varies
            content = system.content(partition.whole(values)) if varies else None
        unknowns = partition.shared(values)
        return Level(
            time, unknowns, setting=setting, just_before=just_before, content=content
        ), gain

    def misfits(self, start: Level, first: Level, time: float, c: float | None = None) -> bool:
        """Whether a start had to jump to meet the constraints and the data just after it."""
        system, levels, c = self._system, self._levels, c or 1 / (first.t - start.t)
        if levels is None:
            return False
        pencil, tools, partition = levels.pencil, levels.tools, system.partition
        with self._at(time):
            try:
                jump = start.own.copy()
                partition.put(jump, system.essential.dofs, system.essential.values())
                jump -= start.own
                residual = system.own_residual(start.own, 0 * jump, system.load())
                residual *= pencil.is_algebraic
                if (gain := system.gain([(c, start)])) is not None:
                    residual -= partition.part(gain[: system.size])
            except SetupError:
                return False  # The data need not be in range at the start itself.
            residual = (residual - pencil.apply(c, jump)) * tools.nullspace.free
            partition.put(residual, tools.nullspace.pins, 0)
            yardstick = tools.linear.yardstick(pencil, c, first.own)
            if not ranks.is_finite(residual) or ranks.every(abs(residual) <= TOLERANCE * yardstick):
                return False
            try:
                jump += tools.linear.correction(pencil, c, tools.usual_c, first.own, residual, 1e-3)
            except Unsolved:
                return True
            sizes, noise = self.noise(c, first.own)
        rated = [field in system.model.rated for field in system.model.layout.fields]
        matters = pencil.differential | np.pad(rated, (0, len(sizes) - len(rated)))
        jumps, changes = self.magnitudes(jump), self.magnitudes(first.own - start.own)
        from_rest = jumps > self.magnitudes(start.own)
        large = jumps > np.where(from_rest, _FROM_REST, _MISFIT) * changes
        return bool((matters & large & (jumps > 1e-7 * sizes + noise)).any())

    @contextmanager
    def _at(self, time: float) -> Iterator[None]:
        shape = self._system.model.shape
        shape.check()
        with clock.at(time), shape.restored(), serial_blas(), np.errstate(all="ignore"):
            yield

    def sizes(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each block: its largest entry, and the size below which it is rounding noise.

        The noise is infinite for blocks whose time derivative does not occur.
        """
        sizes, noise = self.noise(c, values)
        differential = self._levels is not None and self._levels.pencil.differential
        return sizes, np.where(differential, noise, np.inf)

    def noise(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = self.magnitudes(values)
        if self._levels is None:
            return sizes, np.full(len(sizes), np.inf)
        means = self._levels.pencil.block_means(self._levels.pencil.row_sums(c))
        with np.errstate(all="ignore"):
            noise = 10 * TOLERANCE * (means @ sizes) / np.diag(means)
        noise += 4 * self._levels.tools.linear.noise(sizes)
        return sizes, np.where(np.isfinite(noise), noise, np.inf)

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        return self._system.partition.magnitudes(vector)

    def _begin(self, equations: Equations, values: np.ndarray) -> _LinearLevels | _NonlinearLevels:
        if terms := self._system.nonlinear:
            return _NonlinearLevels(equations, terms, values, self._new_solver)
        return _LinearLevels(equations, values, self._new_solver, self._forecasts)


class _LinearLevels:
    def __init__(
        self, first: Equations, values: np.ndarray, new_solver: NewSolver, forecasts: bool
    ) -> None:
        self._system = system = first.system
        first.check_finite(first.residual(values), "data")
        self.pencil = Pencil(*system.matrices(), system.partition)
        self.tools, self._forecasts = (
            Tools(system, self.pencil, first.usual_c, new_solver),
            forecasts,
        )
        self._free = system.partition.part(system.free)
        self._forecast = Forecast(self.pencil, first.c, self._free)

    def renew(self, usual_c: float, values: np.ndarray) -> None:
        """Bring the pencil and the tools to the present data."""
        self.tools = self.tools.renewed(self.linearise(values), usual_c)

    def linearise(self, values: np.ndarray) -> Pencil:
        rate, stiffness = self._system.matrices()
        if self.pencil.rate is not rate or self.pencil.stiffness is not stiffness:
            self.pencil = Pencil(rate, stiffness, self._system.partition)
        return self.pencil

    def solve(self, equations: Equations, values: np.ndarray) -> np.ndarray:
        c = equations.c
        self.linearise(values)
        if self._forecast.pencil is not self.pencil or self._forecast.c != c:
            self._forecast = Forecast(self.pencil, c, self._free)
        pencil, forecast = self.pencil, self._forecast
        if ranks.is_finite(equations.load):
            forecast.improve(values, equations.history, equations.load)
        residual = equations.residual(values)
        equations.check_finite(residual, "data")
        self.tools = self.tools.renewed(pencil, equations.usual_c)
        residual = self.tools.nullspace.restricted(pencil, equations, values, residual)
        linear = self.tools.linear
        if not (self._forecasts and forecast.is_active and linear.sees_all):
            forecast.rest()
            return values + linear.correction(pencil, c, equations.usual_c, values, residual)
        misfit = abs(residual) / linear.yardstick(pencil, c, values)
        if not forecast.suffices(ranks.peak(misfit)):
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
        pencil = self.linearise(self._start(first, values)[0])
        self.tools = Tools(first.system, pencil, first.usual_c, new_solver)

    def renew(self, usual_c: float, values: np.ndarray) -> None:
        """Bring the pencil and the tools to the present data."""
        if any(a is not b for a, b in zip(self._matrices, self._system.matrices(), strict=True)):
            self.linearise(values)
        self.tools = self.tools.renewed(self.pencil, usual_c)

    def solve(self, equations: Equations, values: np.ndarray) -> np.ndarray:
        values, residual = self._start(equations, values)
        self.renew(equations.usual_c, values)
        self._last = self._newton(equations, values, residual)
        return self._last

    def linearise(self, values: np.ndarray) -> Pencil:
        rate, stiffness = self._matrices = self._system.matrices()
        self.pencil = Pencil(
            rate, stiffness + derivative(self._terms, values), self._system.partition
        )
        return self.pencil

    def _newton(self, equations: Equations, values: np.ndarray, residual: np.ndarray) -> np.ndarray:
        c, nullspace, linear = equations.c, self.tools.nullspace, self.tools.linear

        def evaluate(values: np.ndarray) -> np.ndarray:
            return nullspace.restricted(self.pencil, equations, values, equations.residual(values))

        newton = Newton(
            evaluate,
            self.linearise,
            linear,
            c,
            equations.usual_c,
            equations.load,
            len(self._system.model.layout.fields),
        )
        residual = nullspace.restricted(self.pencil, equations, values, residual)
        if c and self._last is None and shortcuts.allowed():
            # The linear part is often symmetric, and then its factors are several times as quick.
            whole, part = self.pencil, Pencil(*self._matrices, self._system.partition)
            excess = abs(whole.row_sums(c) - part.row_sums(c)) - _WEAK * part.row_sums(c)
            # A term that is weak in every equation may still be all that holds a level.
            both, alone = (nullspace.energies(each, c) for each in (whole, part))
            if ranks.every(excess <= 0) and (abs(both - alone) <= _WEAK * abs(alone)).all():
                self.pencil = part
                with suppress(Unsolved):
                    return newton.solve(part, values, residual)
                self.pencil = whole
                linear.forget()  # Those factors may be singular.
        return newton.solve(self.pencil, values, residual)

    def _start(self, equations: Equations, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The guess, or the last solution if a nonlinear term is undefined there; its residual."""
        values, residual = guess, equations.residual(guess)
        if not ranks.is_finite(residual) and not ranks.is_finite(self._terms(guess)):
            if self._last is not None or equations.c:
                known = equations.history / equations.c if self._last is None else self._last
                values = np.where(self._system.partition.part(self._system.free), known, guess)
            if not ranks.is_finite(terms := self._terms(values)):
                raise SolveError(
                    f"At t = {equations.time:g}, a nonlinear term in the equation of "
                    f"{equations.not_finite(terms)} is NaN or infinite. Check its data, and that "
                    "the initial and boundary values lie in its domain."
                )
            residual = equations.residual(values)
        equations.check_finite(residual, "data")
        return values, residual
