"""Finding the cycle: harmonic by harmonic where that is exact, and else by steps from there."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import partial

import numpy as np

from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, SolveError
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.console import say
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.linear import LinearSolver, Work
from ngbiot.solvers.newton import derivative
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.stages import StageSolver
from ngbiot.solvers.tools import NewSolver, Tools
from ngbiot.stepping.periodic.orbit import Orbit
from ngbiot.stepping.periodic.response import Settling, oscillation
from ngbiot.stepping.periodic.shooting import Shooting
from ngbiot.stepping.periodic.waveform import Harmonic, Waveform
from ngbiot.stepping.resolution import coarsest


def find(
    system: System,
    choice: Choice,
    work: Work,
    start: Level,
    period: float,
    count: int,
    tolerance: float,
) -> Orbit:
    """The cycle into which a run from a level settles."""
    waveform = Waveform(system, start.t, period, tolerance)
    waveform.check()
    with waveform.at(0):
        _warn_of_skins(system, period)
    new_solver = partial(LinearSolver, choice, work=work, steps=1, has_complex=True)
    start, guesses = start.dealt_out(system.partition), []
    is_linear = not (system.nonlinear or system.has_timed_coefficients)
    # The linear equations of another model need not have a solution.
    with suppress(*([] if is_linear else [SetupError, SolveError])):
        series, is_exact = _linear(system, waveform, start, new_solver, is_linear)
        if is_exact and shortcuts.allowed():
            whole = {order: system.partition.whole(each) for order, each in series.items()}
            return Orbit(start.t, period, whole, start.setting)
        values = system.partition.shared(np.sum([*series.values()], axis=0).real.copy())
        guesses.append(Level(start.t, values, setting=start.setting))
    equations = StageSolver(system, choice, work, forecasts=False, steps=1000, has_complex=True)
    shooting = Shooting(system, waveform, equations, new_solver, count, tolerance)
    return shooting.orbit([*guesses, start])


def _linear(
    system: System, waveform: Waveform, start: Level, new_solver: NewSolver, is_linear: bool
) -> tuple[dict[int, np.ndarray], bool]:
    """The series for the equations as they are near the start, and whether it is the cycle."""
    spectrum, is_exact = waveform.spectrum(roughly=not is_linear)
    mean, frequency, partition = spectrum.pop(0), 2 * np.pi / waveform.period, system.partition
    with waveform.at(0):
        (rate, stiffness), gain = system.matrices(), np.zeros(partition.size)
        if system.nonlinear:
            slope = derivative(system.nonlinear, start.own)
            rest = system.nonlinear(start.own) - slope @ start.own
            stiffness, mean = stiffness + slope, Harmonic(mean.load - rest, mean.fixed)
        if start.content is not None:
            gain = partition.part((system.content(start.values) - start.content)[: system.size])
        pencil, series, largest = Pencil(rate, stiffness, partition), {}, np.zeros(partition.size)
        tools = Tools(system, pencil, frequency, new_solver)
        for order in list(spectrum):
            say("Solving for harmonic %d.", order)
            c, data = 1j * frequency * order, spectrum.pop(order)
            series[order] = oscillation(system, pencil, tools, c, data, largest, check=is_exact)
            largest = np.maximum(largest, abs(series[order]))
        tools.forget()
        enclosures = tools.nullspace.enclosures
        settling = Settling(system, pencil, waveform.period, new_solver, enclosures)
        if is_exact:
            settling.refuse(settling.inflows(mean)[0], waveform.samples())
        rest = start.own - sum(each.real for each in series.values())
        series[0] = settling.mean(mean, rest, gain, check=is_exact)
    if not all(map(ranks.is_finite, series.values())):
        raise SolveError("The cycle is not finite. Check the coefficients for NaN or infinity.")
    return series, is_exact and settling.is_endless


def _warn_of_skins(system: System, period: float) -> None:
    time, resolution = period / (2 * np.pi), coarsest(system.model) if ranks.is_first() else None
    if resolution and time < resolution.time:
        warnings.warn(
            f"The period {period:.3g} is so short for this mesh that {resolution.field} has a "
            "skin that its cells do not resolve, so the exchange of fluid will be wrong. Take "
            f"simulation.resolved({time:.3g}).periodic(...), which adds thin layers.",
            stacklevel=4,
        )
