"""A model on a mesh, and its runs."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import ngsolve
import numpy as np
from numpy.typing import ArrayLike

from ngbiot import clock
from ngbiot.assembly.initial import initial_values
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.solvers.choice import Choice
from ngbiot.solvers.level import LevelSolver
from ngbiot.solvers.linear import Work
from ngbiot.state import State
from ngbiot.stepping.bdf import ORDERS, Level
from ngbiot.stepping.run import Run
from ngbiot.stepping.schedule import is_number, request
from ngbiot.threads import threads


class Simulation:
    """Equations, interface laws and boundary conditions on a mesh.

    Args:
        mesh: Any `ngsolve.Mesh` with named regions and boundaries.
        plugins: The model. Its order does not matter.
        initial: Values by field, or a state of another simulation. Other fields start at zero.
        scheme: "bdf2", or "be" for backward Euler.
        start: The time at the start: by default that of the initial state, or else zero.
        solver: The name of the linear solver to try first.
    """

    def __init__(
        self,
        mesh: ngsolve.Mesh,
        plugins: Iterable[object],
        initial: Mapping[Field | str, Any] | State | None = None,
        scheme: str = "bdf2",
        *,
        start: float | None = None,
        solver: str = "auto",
    ) -> None:
        if not isinstance(scheme, str) or scheme not in ORDERS:
            raise SetupError(f"scheme must be one of {quoted(ORDERS)}, not {scheme!r}.")
        if start is None:
            start = initial.t if isinstance(initial, State) else 0.0
        if not is_number(start):
            raise SetupError(f"start must be a finite number, not {start!r}.")
        self._scheme = scheme
        with clock.at(start):
            self._model = model = Model(mesh, plugins)
            offered = [each for _, each in model.plugins.collect("ngbiot_solvers")]
            self._choice = Choice(solver, offered, model.topology.dim)
            with threads(model.layout.size):
                self._system = System(model)
                values = initial_values(model, *_split(model, initial))
        self._start = Level(float(start), np.pad(values, (0, self._system.size - len(values))))
        self._work = Work()
        self._warned = False

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._model.layout.mesh

    @property
    def initial(self) -> State:
        """The state from which every run starts."""
        return State(self._model.layout, self._start.t, self._start.values)

    @property
    def work(self) -> Work:
        """The counts of `factorisations` and `solves` so far, and the name of the last `solver`."""
        return replace(self._work)

    def steps(
        self,
        dt: float | None = None,
        until: float | None = None,
        *,
        times: ArrayLike | None = None,
        tolerance: float | None = None,
    ) -> Iterator[State]:
        """Run from the initial state, and yield the state after each step.

        Args:
            dt: The step. With a tolerance, the longest step.
            until: The end; by default the last of `times`. The last step may be shorter than `dt`.
            times: Times on which to land. Given alone, they are the steps.
            tolerance: Choose the steps so that each adds at most this relative error to a field.
        """
        wanted = request(self._start.t, dt, until, times, tolerance)
        equations = LevelSolver(self._system, self._choice, self._work)
        return self._advance(
            Run(self._system, equations, ORDERS[self._scheme], self._start, wanted)
        )

    def run(self, dt: float | None = None, until: float | None = None, **options: Any) -> State:
        """Take all of `steps`, with the same arguments, and return the last state."""
        return deque(self.steps(dt, until, **options), maxlen=1)[0]

    def steady(self) -> State:
        """The state in which all rates are zero, with the data as it is at the start."""
        start = self._start
        equations = LevelSolver(self._system, self._choice, self._work)
        with threads(self._system.size):
            values = equations.solve(start.t, 0.0, np.zeros_like(start.values), start.values, 0.0)
        clock.move_to(start.t)
        return State(self._model.layout, start.t, values)

    def _advance(self, run: Run) -> Iterator[State]:
        for step in run:
            if run.warning and not self._warned:
                self._warned = True
                warnings.warn(run.warning, stacklevel=2)
            clock.move_to(step.t)
            yield State(self._model.layout, step.t, step.values, lambda step=step: step.rates)  # type: ignore[misc]


def _split(model: Model, initial: Any) -> tuple[Mapping[Any, Any], dict[Field, Any]]:
    """The initial values that the user gives by field, and those inherited from a state."""
    if initial is None or isinstance(initial, Mapping):
        return initial or {}, {}
    if not isinstance(initial, State):
        raise SetupError(
            f"initial must be a dict by field or a state, not {type(initial).__name__}."
        )
    labels = {field.label for field in initial.fields}
    inherited = {field: initial[field] for field in model.layout.fields if field.label in labels}
    new = [field for field in model.layout.fields if field not in inherited]
    lost = labels - {field.label for field in inherited}
    if not inherited or (new and lost):
        raise SetupError(
            f"The initial state has {quoted(sorted(lost))}, but this simulation has {quoted(new)}. "
            "Say which is which: initial={field: state[other_field], ...}."
        )
    return {}, inherited
