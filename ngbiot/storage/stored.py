"""Reading a stored run."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Protocol

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.measures.history import History, stored_history
from ngbiot.measures.sequence import LazyStates
from ngbiot.measures.source import Source
from ngbiot.measures.state import State
from ngbiot.mesh.archive import from_arrays
from ngbiot.mesh.lineage import PREFIX, mark_unknown
from ngbiot.runtime import ranks
from ngbiot.runtime.files import as_path
from ngbiot.storage import manifest
from ngbiot.storage.bare import Bare
from ngbiot.storage.folder import Folder, read_arrays, reading
from ngbiot.storage.states import snapshot_of

_REMEDY = "give the simulation too: ngbiot.load(folder, simulation=simulation)"


class Simulation(Protocol):
    """What loading needs of an `ngbiot.Simulation`."""

    @property
    def initial(self) -> State: ...


def load(folder: str | os.PathLike[str], *, simulation: Simulation | None = None) -> StoredRun:
    """The states that a run has stored so far, from the initial one on.

    They give fields, probes, samples and plots. With the `simulation` that made them, they also
    give what needs its plugins: stresses, totals, flow rates, forces and the balance.
    """
    ranks.catch_up()
    return StoredRun(Folder(as_path(folder, "folder")), simulation)


class StoredRun(LazyStates):
    """A sequence of states, each of which is read when it is asked for."""

    def __init__(self, folder: Folder, simulation: Simulation | None) -> None:
        self._folder, self._simulation = folder, simulation
        described = folder.read_manifest()
        if described is None:
            raise SetupError(
                f"There is no stored run in {folder}. Give the folder that was a run's output=."
            )
        self._numbers = folder.state_numbers()
        if not self._numbers:
            raise SetupError(f"The run in {folder} has not stored any state.")
        self._stamps = {number: folder.stamp(number) for number in self._numbers}
        self._manifest, mesh = described, read_arrays(folder.mesh)
        self._source: Source
        with reading(folder.manifest):
            if simulation is None:
                self._source = Bare(from_arrays(mesh), described, _REMEDY)
                if PREFIX not in mesh:
                    mark_unknown(self._source.layout.mesh)
            elif isinstance(initial := getattr(simulation, "initial", None), State):
                manifest.check_model(initial._source.layout, described, mesh)
                self._source = initial._source
            else:
                raise SetupError(f"simulation must be a Simulation, not {simulation!r}.")

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._source.intact().layout.mesh

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each state."""
        with self._unchanged(*self._numbers):
            return np.array([read_arrays(self._folder.state(n), "t")["t"] for n in self._numbers])

    @cached_property
    def history(self) -> History:
        """What the run recorded with `history=`."""
        if not self._manifest.get("history"):
            raise SetupError(f"The run in {self._folder} has no history: it had no history=.")
        with self._unchanged(self._numbers[0]), reading(self._folder.history):
            return stored_history(history_shapes(self._manifest), self._folder.history.read_bytes())

    def __len__(self) -> int:
        return len(self._numbers)

    def _item(self, index: int) -> State:
        with self._unchanged(self._numbers[index]):
            return read_state(self._folder, self._numbers[index], self._source)

    def __reduce__(self) -> tuple[object, ...]:
        seen = {"_stamps": self._stamps, "_numbers": self._numbers}
        return StoredRun, (self._folder, self._simulation), seen

    @contextmanager
    def _unchanged(self, *numbers: int) -> Iterator[None]:
        try:
            yield
        finally:
            if any(self._folder.stamp(number) != self._stamps[number] for number in numbers):
                raise SetupError(
                    f"The run in {self._folder} has been replaced or changed since it was loaded. "
                    "Load it again. To keep the states of a run, take list(run) first."
                ) from None

    def __repr__(self) -> str:
        try:
            return f"<Stored run in {self._folder}: {len(self)} states up to t = {self[-1].t:g}>"
        except SetupError:
            return f"<Stored run in {self._folder}: {len(self)} states>"


def history_shapes(described: Record) -> dict[str, tuple[int, ...]]:
    return {each["name"]: tuple(each["shape"]) for each in described["history"]}


def read_state(folder: Folder, number: int, source: Source) -> State:
    arrays = read_arrays(folder.state(number))
    with reading(folder.state(number)):
        return State(source, snapshot_of(arrays, source.intact()))
