"""Reading a stored run."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn, Protocol, overload

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.measures.history import History, stored_history
from ngbiot.measures.source import Piece, Quantity, Snapshot, Source
from ngbiot.measures.state import State
from ngbiot.mesh.archive import from_arrays
from ngbiot.mesh.topology import Topology
from ngbiot.model.layout import Layout
from ngbiot.runtime.files import as_path
from ngbiot.storage import manifest
from ngbiot.storage.folder import Folder, read_arrays, reading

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
    return StoredRun(Folder(as_path(folder, "folder")), simulation)


class StoredRun(Sequence[State]):
    """A sequence of states, each of which is read when it is asked for."""

    def __init__(self, folder: Folder, simulation: Simulation | None) -> None:
        self._folder = folder
        described = folder.read_manifest()
        if described is None:
            raise SetupError(
                f"There is no stored run in {folder}. Give the folder that was a run's output=."
            )
        self._numbers = folder.state_numbers()
        if not self._numbers:
            raise SetupError(f"The run in {folder} has not stored any state.")
        self._manifest, mesh = described, read_arrays(folder.mesh)
        self._source: Source
        with reading(folder.manifest):
            if simulation is None:
                self._source = _Stored(from_arrays(mesh), described)
            elif isinstance(initial := getattr(simulation, "initial", None), State):
                manifest.check_model(initial._source.layout, described, mesh)
                self._source = initial._source
            else:
                raise SetupError(f"simulation must be a Simulation, not {simulation!r}.")

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._source.layout.mesh

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each state."""
        return np.array([read_arrays(self._folder.state(n), "t")["t"] for n in self._numbers])

    @cached_property
    def history(self) -> History:
        """What the run recorded with `history=`."""
        if not self._manifest.get("history"):
            raise SetupError(f"The run in {self._folder} has no history: it had no history=.")
        with reading(self._folder.history):
            return stored_history(history_shapes(self._manifest), self._folder.history.read_bytes())

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> State: ...

    @overload
    def __getitem__(self, index: slice) -> list[State]: ...

    def __getitem__(self, index: int | slice) -> State | list[State]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        return read_state(self._folder, self._numbers[index], self._source)

    def __repr__(self) -> str:
        return f"<Stored run in {self._folder}: {len(self)} states up to t = {self[-1].t:g}>"


def history_shapes(described: Record) -> dict[str, tuple[int, ...]]:
    return {each["name"]: tuple(each["shape"]) for each in described["history"]}


def read_state(folder: Folder, number: int, source: Source) -> State:
    arrays = read_arrays(folder.state(number))
    with reading(folder.state(number)):
        outputs = source.check(arrays) if isinstance(source, _Stored) else ()
        system = getattr(source, "system", None)
        if system is not None and len(arrays["values"]) != system.size:
            raise SetupError(
                f"The run in {folder} has other conditions on slanted or curved boundaries than "
                "this simulation. Use the same plugins."
            )
        rates = (lambda: arrays["rates"]) if "rates" in arrays else None
        return State(source, Snapshot(float(arrays["t"]), arrays["values"], rates, outputs))


class _Stored(Source):
    """Fields and outputs without the plugins."""

    def __init__(self, mesh: ngsolve.Mesh, described: Record) -> None:
        super().__init__(Layout(Topology(mesh), map(manifest.stored_field, described["fields"])))
        manifest.check_fields(self.layout, described)
        self._functions: list[ngsolve.GridFunction] = []
        self._missing = [each["name"] for each in described["outputs"] if not each["pieces"]]
        self._outputs = {
            each["name"]: Quantity(
                each["name"],
                [self._piece(p, tuple(each["shape"]), described) for p in each["pieces"]],
            )
            for each in described["outputs"]
            if each["pieces"]
        }

    def _piece(self, record: Record, dims: tuple[int, ...], described: Record) -> Piece:
        materials = frozenset(record["materials"])
        if "field" in record:
            field = self.layout.find(record["field"])
            return Piece(materials, self.values.of[field], field)
        space = self.space(materials, dims)
        manifest.check_basis(record, manifest.basis(self.layout, space, materials), described)
        self._functions.append(ngsolve.GridFunction(space, autoupdate=False))
        return Piece(materials, self._functions[-1])

    @property
    def outputs(self) -> dict[str, Quantity]:
        return self._outputs

    def check(self, arrays: dict[str, np.ndarray]) -> list[np.ndarray]:
        """The outputs in a state's file, if it fits this run."""
        outputs = [arrays[f"output_{index}"] for index in range(len(self._functions))]
        sizes = [len(function.vec) for function in self._functions]
        if len(arrays["values"]) < self.layout.size or list(map(len, outputs)) != sizes:
            raise ValueError("its arrays do not fit this run")
        return outputs

    def measures(self, what: str) -> NoReturn:
        raise SetupError(
            f"A loaded state has no plugins, so it cannot give its {what}. Record that in the run "
            f"with history=, or {_REMEDY}."
        )

    def _refuse(self, key: str) -> None:
        if key in self._missing:
            raise SetupError(f'"{key}" is stored only in the ParaView files. For it, {_REMEDY}.')
        super()._refuse(key)

    def _fill(self, snapshot: Snapshot) -> None:
        for function, values in zip(self._functions, snapshot.outputs, strict=True):
            function.vec.FV().NumPy()[:] = values
