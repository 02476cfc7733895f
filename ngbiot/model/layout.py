"""The finite element space of each field, and its place in the vector of unknowns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh.topology import Topology
from ngbiot.model.items import Field
from ngbiot.model.points import coordinates, locate


@dataclass(frozen=True, eq=False)
class Part:
    """One NGSolve space of a field. A field that jumps has one for each of its named regions."""

    materials: frozenset[int]
    space: ngsolve.FESpace
    dofs: slice


class Layout:
    """Fields in the order of their labels, so that the order of the plugins does not matter."""

    def __init__(self, topology: Topology, fields: Iterable[Field]) -> None:
        self.topology = topology
        self.mesh = topology.mesh
        self.fields = tuple(sorted(fields, key=lambda field: field.label))
        self.materials = {f: topology.regions(f.region, f.label) for f in self.fields}
        self.parts: dict[Field, list[Part]] = {}
        self.dofs: dict[Field, slice] = {}
        self.size = 0
        for field in self.fields:
            start, self.parts[field] = self.size, []
            for materials in self._groups(field):
                space = self._space(field.space, field.order, materials)
                place = slice(self.size, self.size + space.ndof)
                self.parts[field].append(Part(materials, space, place))
                self.size = place.stop
            self.dofs[field] = slice(start, self.size)

    @cached_property
    def space(self) -> ngsolve.FESpace:
        """The product of all spaces."""
        return ngsolve.FESpace([part.space for field in self.fields for part in self.parts[field]])

    def find(self, key: Field | str) -> Field:
        """The field with a label, with a unique name, or with the label of another field."""
        if isinstance(key, Field) and key in self.dofs:
            return key
        if not isinstance(key, Field | str):
            raise SetupError(f"Expected a field, such as fluid.velocity, not {key!r}.")
        text = key.label if isinstance(key, Field) else key
        matches = [f for f in self.fields if f.label == text]
        matches = matches or [f for f in self.fields if f.name == text]
        if len(matches) == 1:
            return matches[0]
        labels = [field.label for field in self.fields]
        if matches:
            raise SetupError(f'Several fields are called "{text}". Choose from {quoted(matches)}.')
        raise SetupError(
            f'There is no field "{text}".{did_you_mean(text, labels)} The '
            f"fields are {quoted(labels)}."
        )

    def patches(self, materials: frozenset[int]) -> frozenset[int]:
        """The boundary indices that touch some materials."""
        patches = self.topology.patches.items()
        return frozenset(i for i, p in patches if p.inner in materials or p.outer in materials)

    def region(self, field: Field) -> ngsolve.Region:
        return self.topology.volume(self.materials[field])

    def is_vector(self, field: Field) -> bool:
        return bool(self.parts[field][0].space.TrialFunction().dim > 1)

    def pieces(self, field: Field, vector: np.ndarray) -> list[ngsolve.GridFunction]:
        """A copy of each part of the field, from a vector of all unknowns."""
        functions = []
        for part in self.parts[field]:
            function = ngsolve.GridFunction(part.space, name=field.label, autoupdate=False)
            function.vec.FV().NumPy()[:] = vector[part.dofs]
            functions.append(function)
        return functions

    def function(self, field: Field, vector: np.ndarray) -> ngsolve.GridFunction:
        """A copy of the field. One that jumps is given in L2, which holds it exactly."""
        pieces = self.pieces(field, vector)
        if len(pieces) == 1:
            return pieces[0]
        space = ngsolve.L2(self.mesh, order=field.order, definedon=self.region(field))
        function = ngsolve.GridFunction(space, name=field.label, autoupdate=False)
        function.Set(sum(pieces[1:], pieces[0]), definedon=self.region(field))
        return function

    def locate(self, field: Field, point: Sequence[float]) -> tuple[ngsolve.ElementId, Any]:
        """The cell of the field's own region that holds a point, and the reference coordinates."""
        position = coordinates(point, self.topology.dim)
        found = locate(self.region(field), position)
        if found is None:
            names = self.topology.region_names
            other = locate(self.topology.volume(frozenset(range(len(names)))), position)
            place = "outside the mesh"
            if other:
                place = f'in "{self.mesh[ngsolve.ElementId(ngsolve.VOL, other[0])].mat}"'
            own = quoted(names[index] for index in sorted(self.materials[field]))
            raise SetupError(
                f"The point {tuple(position.tolist())} lies {place}, but {field} lives on {own}. "
                "Choose a point in that region or on its boundary."
            )
        return ngsolve.ElementId(ngsolve.VOL, found[0]), found[1]

    def _groups(self, field: Field) -> list[frozenset[int]]:
        materials, names = self.materials[field], self.topology.region_names
        if not field.jumps:
            return [materials]
        return [
            frozenset(index for index in materials if names[index] == name)
            for name in sorted({names[index] for index in materials})
        ]

    def _space(self, kind: type, order: int, materials: frozenset[int]) -> ngsolve.FESpace:
        # Without the boundaries, interface terms vanish where a partition cuts the mesh.
        where = {
            ngsolve.VOL: self.topology.volume(materials),
            ngsolve.BND: self.topology.surface(self.patches(materials)),
        }
        if kind is ngsolve.NumberSpace:
            return kind(self.mesh, definedon=where, autoupdate=False)
        return kind(
            self.mesh, order=int(order), definedon=where, autoupdate=False, low_order_space=False
        )
