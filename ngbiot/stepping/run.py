"""One pass through time."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ngbiot import clock
from ngbiot.assembly.levels import Level, Past
from ngbiot.assembly.system import System
from ngbiot.kinds import Record
from ngbiot.runtime import ranks
from ngbiot.solvers.stages import StageSolver
from ngbiot.stepping.adaptive import AdaptiveSteps
from ngbiot.stepping.bdf import BackwardEuler, Bdf2
from ngbiot.stepping.given import GivenSteps
from ngbiot.stepping.radau import Radau
from ngbiot.stepping.resolution import coarsest
from ngbiot.stepping.schedule import Request
from ngbiot.stepping.scheme import Scheme, Step

SCHEMES: dict[str, type[Scheme]] = {"bdf2": Bdf2, "be": BackwardEuler, "radau": Radau}


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on: its last levels, oldest first, and data that JSON can hold."""

    levels: Sequence[Level]
    memory: Record


class Run:
    """Iterates over the steps from a first level, or from a checkpoint."""

    def __init__(
        self,
        system: System,
        equations: StageSolver,
        name: str,
        start: Level | Checkpoint,
        request: Request,
    ) -> None:
        self.request = request
        memory = None
        if isinstance(start, Level):
            self._scheme = SCHEMES[name](equations, start.dealt_out(system.partition))
        else:
            levels = [level.dealt_out(system.partition) for level in start.levels]
            self._scheme = scheme = SCHEMES[name](equations, levels[-1])
            scheme.levels, scheme.dts, scheme.taken = (
                levels,
                start.memory["dts"],
                start.memory["taken"],
            )
            memory = start.memory["control"]
            scheme.fresh_at = start.memory.get("fresh_at", None if scheme.taken else scheme.t)
        self._control: GivenSteps | AdaptiveSteps
        with clock.at(self._scheme.t), system.model.shape.restored():
            self._warning = _warning(system, request) if ranks.is_first() else None
            if request.tolerance is None:
                self._control = GivenSteps(self._scheme, system, request, memory)
            else:
                self._control = AdaptiveSteps(self._scheme, system, equations, request, memory)
            # Golden-ratio spacing does not fall in step with periodic data.
            shares = np.arange(1, 33) * 0.6180339887 % 1
            system.prepare((self._scheme.t + shares * (request.until - self._scheme.t)).tolist())

    @property
    def warnings(self) -> dict[str, str]:
        """What the user should know of the steps so far, by its kind."""
        found = {"resolution": self._warning, "data": self._control.warning}
        return {kind: text for kind, text in found.items() if text and ranks.is_first()}

    def listen(self, listener: Callable[[list[tuple[Level, Past]]], None]) -> None:
        """Hand it each group of levels that the run solves for from now on, with their rates."""

        def tell(step: Step) -> None:
            for group in scheme.equations_of(step):
                listener(group)

        scheme = weakref.proxy(self._scheme)  # A cycle would keep the factors in memory.
        scheme.listener = tell

    def __iter__(self) -> Iterator[Step]:
        return iter(self._control.advance, None)

    def checkpoint(self) -> Checkpoint:
        """The run as it is after the last step."""
        scheme = self._scheme
        memory = {
            "dts": list(scheme.dts),
            "taken": scheme.taken,
            "fresh_at": scheme.fresh_at,
            "control": dict(self._control.memory),
        }
        return Checkpoint(list(scheme.levels), memory)


def _warning(system: System, request: Request) -> str | None:
    """Whether the mesh resolves `dt`, or else the first time that the user asked for."""
    shortest, resolution = request.earliest, coarsest(system.model)
    return resolution.message(shortest) if resolution and shortest < resolution.time else None
