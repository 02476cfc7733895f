"""A model on a mesh, and its runs."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import ngsolve
import numpy as np
from numpy.typing import ArrayLike

from ngbiot import clock
from ngbiot.assembly import contents
from ngbiot.assembly.initial import Start
from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.fitting.adapting import Adapting
from ngbiot.fitting.skins import resolving
from ngbiot.kinds import Value
from ngbiot.measures.cycle import Cycle
from ngbiot.measures.history import History
from ngbiot.measures.measures import Measured
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.stages import Inheritance, inherit
from ngbiot.measures.state import State
from ngbiot.mesh import arguments
from ngbiot.model import rules
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.runtime import ranks
from ngbiot.runtime.console import is_watched, say
from ngbiot.runtime.threads import threads
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.linear import Work
from ngbiot.solvers.stages import StageSolver
from ngbiot.stepping.periodic import search
from ngbiot.stepping.run import SCHEMES, Run
from ngbiot.stepping.schedule import Request, check_cycle, is_number, request
from ngbiot.storage.recorder import Recorder, check_output

if TYPE_CHECKING:
    from ngbiot.view import View


class Simulation:
    """Equations, interface laws and boundary conditions on a mesh.

    Args:
        mesh: Any `ngsolve.Mesh` with named regions and boundaries.
        plugins: The model. Its order does not matter.
        initial: Values by field, or a state of another simulation. Other fields start at zero.
        scheme: "bdf2", "be" for backward Euler, or "radau" for high accuracy.
        start: The time at the start: by default that of the initial state, or else zero.
        solver: The name of the linear solver to try first.
        axisymmetric: Turn a 2D mesh about x = 0, so that x is the radius and y the axis.
    """

    def __init__(
        self,
        mesh: ngsolve.Mesh,
        plugins: Iterable[object],
        initial: Mapping[Field | str, Value] | State | None = None,
        scheme: str = "bdf2",
        *,
        start: float | None = None,
        solver: str = "auto",
        axisymmetric: bool = False,
    ) -> None:
        if axisymmetric not in (True, False):
            raise SetupError(f"axisymmetric must be True or False, not {axisymmetric!r}.")
        if not isinstance(scheme, str) or scheme not in SCHEMES:
            raise SetupError(f"scheme must be one of {quoted(SCHEMES)}, not {scheme!r}.")
        if start is None:
            start = initial.t if isinstance(initial, State) else 0.0
        if not is_number(start):
            raise SetupError(f"start must be a finite number, not {start!r}.")
        if not isinstance(initial, Mapping | State | None):
            raise SetupError(
                f"initial must be a dict by field or a state, not {type(initial).__name__}."
            )
        self._scheme, self._time = scheme, float(start)
        with clock.at(start):
            self._model = model = Model(mesh, plugins, bool(axisymmetric))
            rules.check(model)
            offered = [each for _, each in model.plugins.collect("ngbiot_solvers")]
            with threads(model.layout.size):
                self._system = System(model)
                self._choice = Choice(solver, offered, self._system)
                self._inherited = Inheritance()
                if isinstance(initial, State):
                    self._inherited = inherit(initial, self._system)
                given = initial if isinstance(initial, Mapping) else {}
                self._start = Start(model, given, self._inherited.functions)
        self._state = initial if isinstance(initial, State) else None
        self._arguments = scheme, self._time, solver, bool(axisymmetric)
        self._source = Measured(self._system)
        self._first: tuple[object, Snapshot] | None = None
        self._initial()
        self._work = Work()
        self._warned: set[str] = set()
        self._latest: State | None = None
        self._view: View | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """A copy is made anew from the same arguments."""
        self._model.shape.check(deformation=True)
        initial = self._state or self._start.given()
        return _remade, (type(self), self.mesh, self._model.originals, initial, *self._arguments)

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._model.layout.mesh

    @property
    def initial(self) -> State:
        """The state from which a run starts, with the data as it is now."""
        return State(self._source, self._initial())

    def _initial(self) -> Snapshot:
        system, shape = self._system, self._model.shape
        if self._first is not None and shape.has_changed:
            return self._first[1]
        with clock.at(self._time), shape.restored(), threads(system.size):
            settings = system.controls.now(), self._start.controls.now()
            if self._first is None or self._first[0] != settings:
                values, amounts, content = self._start.values(), self._inherited.contents, None
                values = np.pad(values, (0, system.size - len(values)))
                # Pages of zeros that are never written take no memory.
                values = values if values.any() else np.zeros(system.size)
                ranks.agree("the initial values", [values, *amounts.values()], rounding=1e-10)
                self._inherited.check(system, values)
                if amounts or system.content_varies:
                    content = contents.together(system, amounts, system.content(values))
                    # The data need not be in range at the start itself.
                    content = content if np.isfinite(content).all() else None
                level = Level(self._time, values, setting=settings[0], content=content)
                self._first = settings, Snapshot(level, contents=amounts)
        return self._first[1]

    @property
    def unknowns(self) -> int:
        """How many unknowns each step solves for. Those that conditions fix do not count."""
        return self._choice.task.size

    @property
    def work(self) -> Work:
        """The `factorisations`, `solves` and multigrid `iterations` so far; the last `solver`."""
        return replace(self._work)

    def steps(
        self,
        dt: float | None = None,
        until: float | None = None,
        *,
        times: ArrayLike | None = None,
        tolerance: float | None = None,
        output: str | os.PathLike[str] | None = None,
        output_every: int | None = None,
        output_times: ArrayLike | None = None,
        resume: bool = False,
        overwrite: bool = False,
        history: History | None = None,
        progress: bool | None = None,
    ) -> Generator[State, None, State]:
        """Run from the initial state, and yield the state after each step.

        Args:
            dt: The step. With a tolerance, the longest step.
            until: The end; by default the last of `times`. The last step may be shorter than `dt`.
            times: Times on which to land. Given alone, they are the steps.
            tolerance: Choose the steps so that each adds at most this relative error to a field.
            output: A folder in which to store the run, for `ngbiot.load` and ParaView.
            output_every: Store only every so many steps. The first and last state always are.
            output_times: Land on these times, and store only them.
            resume: Go on from the last state in `output`, and yield the steps after it.
            overwrite: Replace the run that `output` holds.
            history: It is emptied, and gets a row for each step. Resuming restores its rows.
            progress: Whether to show a progress line. By default a terminal or a notebook has one.
        """
        check_output(output, output_every, output_times, resume, overwrite, progress)
        wanted = request(self._time, dt, until, times, tolerance)
        self._model.shape.check(deformation=True)
        recorder = None
        if output is not None or history is not None:
            recorder = Recorder(
                self._source, self._initial(), output, output_every, output_times, history
            )
            wanted = recorder.landing(wanted)
        steps = self._advance(wanted, recorder, resume, overwrite, progress)
        next(steps)
        return steps

    def run(self, dt: float | None = None, until: float | None = None, **options: Any) -> State:
        """Take all of `steps`, with the same arguments, and return the last state."""
        with closing(self.steps(dt, until, **options)) as steps:
            while True:
                try:
                    next(steps)
                except StopIteration as end:
                    return end.value

    def steady(
        self, *, output: str | os.PathLike[str] | None = None, overwrite: bool = False
    ) -> State:
        """The state in which all rates are zero, with the data as it is at the start.

        `output` and `overwrite` store it, as they do in `steps`.
        """
        check_output(output, None, None, False, overwrite, None)
        self._model.shape.check(deformation=True)
        start = self._initial()
        with closing(Recorder(self._source, start, output, None, None, None)) as recorder:
            recorder.open(start.t, resume=False, overwrite=overwrite)
            equations = StageSolver(self._system, self._choice, self._work)
            guess = self._system.partition.part(start.values)
            level = equations.solve(start.t, (), guess, 0.0)[0]
            state = State(self._source, Snapshot.solved(level))
            recorder.store_all([state])
        self._present(state)
        return state

    def periodic(
        self,
        period: float,
        count: int,
        *,
        tolerance: float = 1e-4,
        output: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        history: History | None = None,
    ) -> Cycle:
        """The cycle into which a run with periodic data would settle, without that run.

        Args:
            count: How many states to give, evenly spaced from the start. It sets no step.
            tolerance: The error that each field may have, relative to its swing.
            output, overwrite, history: As in `steps`.
        """
        check_output(output, None, None, False, overwrite, None)
        check_cycle(self._time, period, count, tolerance)
        if isinstance(history, History) and history._rates():
            raise SetupError(
                "A cycle has no cumulative quantities. What passes in a period is the period times "
                "the mean: cycle.amplitude(function, 0), with the sign of cos(cycle.phase(...))."
            )
        self._model.shape.check(deformation=True)
        start, asked = self._initial(), (float(period), int(count), float(tolerance))
        with closing(Recorder(self._source, start, output, None, None, history)) as recorder:
            recorder.open(start.t, resume=False, overwrite=overwrite)
            orbit = search.find(self._system, self._choice, self._work, start.level, *asked)
            cycle = Cycle(self._source, orbit, int(count))
            recorder.store_all(cycle)
        for state in cycle if self._view is not None else cycle[-1:]:
            self._present(state)
        return cycle

    def resolved(self, time: float) -> Simulation:
        """A new simulation, whose mesh has thin layers for the skins that grow within `time`.

        Give the shortest time that matters, such as the step. A skin is `sqrt(c time)` thick, and
        lies at interfaces, at drained boundaries and between materials.
        """
        arguments.positive("resolved", "time", time)
        self._model.shape.check(deformation=True)
        with clock.at(self._time):
            return self._on(resolving(self._system, time))

    def adapted(
        self,
        error: float,
        *,
        max_unknowns: int = 1_000_000,
        fields: Field | str | Iterable[Field | str] | None = None,
        **run: Any,
    ) -> Simulation:
        """A new simulation, on a mesh refined until each field's `estimate` is below `error`.

        It runs again from the start on each mesh. The error of a run is the mean square over its
        steps. It adds the thin layers of `resolved`, and warns if it must stop short.

        Args:
            max_unknowns: No mesh that it tries has more.
            fields: Those whose error counts; by default all.
            run: The arguments of `run`. With no steps among them, it takes the steady state.
        """
        self._model.shape.check(deformation=True)
        result: Simulation = Adapting(self, error, max_unknowns, fields, run).result()
        return result

    def _on(self, mesh: ngsolve.Mesh) -> Simulation:
        """The same model, from the same start, on a mesh that was made from this one."""
        with self._start.as_given() as given:
            initial = self._state or given
            other = _remade(type(self), mesh, self._model.originals, initial, *self._arguments)
        other._model.refuse_data_of_relatives()
        return other

    def draw(self, field: Field | str | None = None, *, deformation: float | None = None) -> View:
        """Show the fields in the Netgen GUI or the notebook, and redraw them after every step.

        Args:
            field: What the colours show at first; by default the pressure in all regions.
            deformation: The factor on the displacement, or 0; by default one that makes it visible.
        """
        from ngbiot.view import View

        self._view = View(self._latest or self.initial, field, deformation)
        return self._view

    def __str__(self) -> str:
        from ngbiot.view.summary import summary

        solver = self._choice.name
        if self._work.solver not in (None, solver):
            solver += f" (last used: {self._work.solver})"
        return summary(self._system, self._scheme, solver)

    __repr__ = __str__

    def _advance(
        self,
        wanted: Request,
        recorder: Recorder | None,
        resume: bool,
        overwrite: bool,
        progress: bool | None,
    ) -> Generator[State, None, State]:
        """First yields the state before the steps, so that errors come early and files close."""
        with ExitStack() as stack:
            state, checkpoint = self.initial, None
            if recorder is not None:
                stack.callback(recorder.close)
                checkpoint = recorder.open(wanted.until, resume=resume, overwrite=overwrite)
                state = recorder.resumed or state
            # A checkpoint does not hold the forecast, and a resumed run must repeat the first.
            stores = recorder is not None and recorder.stores
            equations = StageSolver(
                self._system,
                self._choice,
                self._work,
                forecasts=not stores,
                steps=wanted.given_steps,
                has_complex=SCHEMES[self._scheme].has_stages,
            )
            start = checkpoint or state._snapshot.level
            run = Run(self._system, equations, self._scheme, start, wanted)
            if recorder is not None:
                recorder.start(run)
            yield state

            line = None
            if ranks.is_first() and (is_watched() if progress is None else progress):
                from ngbiot.view.progress import Progress

                line = Progress(wanted.start, wanted.until, at_once=bool(progress))
                stack.callback(line.close)
            say("Running %d unknowns from t = %g to %g.", self._system.size, state.t, wanted.until)
            for step in run:
                state = State(self._source, Snapshot.solved(step.level, step.past, step.gain))
                if line is not None:
                    line.hide()
                for kind, warning in run.warnings.items():
                    if kind not in self._warned:
                        self._warned.add(kind)
                        warnings.warn(warning, stacklevel=2)
                say("Stepped by %g to t = %g.", step.dt, step.t, level=logging.DEBUG)
                if recorder is not None:
                    clock.move_to(state.t)
                    recorder.add(state, run)
                self._present(state)
                try:
                    yield state
                except GeneratorExit:
                    if recorder is not None:
                        recorder.store_last()
                    raise
                if line is not None:
                    line.reached(state.t)
            say("Reached t = %g. So far: %s.", state.t, self._work)
        return state

    def _present(self, state: State) -> None:
        clock.move_to(state.t)
        self._latest = state
        if self._view is not None:
            self._view.show(state)


def _remade(
    kind: type[Simulation],
    mesh: ngsolve.Mesh,
    plugins: Iterable[object],
    initial: Any,
    scheme: str,
    start: float,
    solver: str,
    axisymmetric: bool = False,
) -> Simulation:
    simulation = kind.__new__(kind)
    options: dict[str, Any] = {"start": start, "solver": solver, "axisymmetric": axisymmetric}
    Simulation.__init__(simulation, mesh, plugins, initial, scheme, **options)
    return simulation
