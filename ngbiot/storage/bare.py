"""The fields and outputs of a stored run, without its plugins."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Piece, Quantity, Source
from ngbiot.mesh.remembered import Remembered
from ngbiot.mesh.topology import Topology
from ngbiot.model.layout import Functions
from ngbiot.storage import manifest


class Bare(Source):
    """`remedy` says how to get what needs the plugins."""

    def __init__(self, mesh: ngsolve.Mesh, described: Record, remedy: str) -> None:
        self.described, self._remedy = described, remedy
        topology = Topology(mesh, manifest.is_axisymmetric(described))
        layout = manifest.stored_layout(topology, described, remedy)
        super().__init__(layout, Functions(layout), Remembered(mesh))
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

    def unpack(self, arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The values of the fields and of the outputs in a state's file, if it fits this run."""
        start, parts = 0, []
        for index, record in enumerate(self.described["fields"]):
            end = start + sum(part["size"] for part in record["parts"])
            parts.append(
                arrays[f"field_{index}"] if "projection" in record else arrays["values"][start:end]
            )
            start = end
        outputs = [arrays[f"output_{index}"] for index in range(len(self._functions))]
        sizes = [len(function.vec) for function in self._functions]
        if sum(map(len, parts)) != self.layout.size or list(map(len, outputs)) != sizes:
            raise ValueError("its arrays do not fit this run")
        return np.concatenate([*parts, arrays["values"][start:]]), outputs

    def measures(self, what: str) -> NoReturn:
        raise SetupError(
            f"This state has no plugins, so it cannot give its {what}. Record that in the run "
            f"with history=, or {self._remedy}."
        )

    def _on(self, mesh: ngsolve.Mesh) -> Bare:
        return Bare(mesh, self.described, self._remedy)

    def _refuse(self, key: str) -> None:
        if key in self._missing:
            raise SetupError(
                f'"{key}" is a tensor or follows from one, and those are stored only in the '
                f"ParaView files. For it, {self._remedy}."
            )
        super()._refuse(key)

    def _fill(self, snapshot: Snapshot) -> None:
        for function, values in zip(self._functions, snapshot.outputs, strict=True):
            function.vec.FV().NumPy()[:] = values
