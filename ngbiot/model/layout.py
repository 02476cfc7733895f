"""The finite element space of each field, and its place in the vector of unknowns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh.topology import Topology
from ngbiot.model.data.expressions import STATE
from ngbiot.model.items import Field
from ngbiot.model.points import coordinates, locate

_PLAIN = (ngsolve.H1, ngsolve.VectorH1, ngsolve.NumberSpace)


def is_nodal(field: Field) -> bool:
    """Whether its first unknowns are the values at the vertices. Flags may change that."""
    return field.space in (ngsolve.H1, ngsolve.VectorH1) and not field.flags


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
                space = self._space(field, materials)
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
        """Its cells, or the facets of a field on a boundary."""
        if field.boundary is None:
            return self.topology.volume(self.materials[field])
        return self.topology.surface(self.reach(field))

    def reach(self, field: Field) -> frozenset[int]:
        """The patches on which a field has values."""
        materials = self.materials[field]
        if field.boundary is None:
            return self.patches(materials)
        return self.topology.boundaries(field.boundary, field.label, touching=materials)

    def home(self, field: Field, part: Part) -> ngsolve.Region:
        """`region`, for one part."""
        return self.region(field) if field.boundary else self.topology.volume(part.materials)

    def shape(self, field: Field) -> tuple[int, ...]:
        """That of the field's value: () for a scalar."""
        value = self.parts[field][0].space.TrialFunction()
        return tuple(value.dims) if value.dim > 1 else ()

    def is_vector(self, field: Field) -> bool:
        return bool(self.shape(field))

    def fills_cells(self, field: Field) -> bool:
        """Whether the field has a value everywhere in a cell, as one on facets has not."""
        names = [kind.__name__ for kind in type(self.parts[field][0].space).__mro__]
        return not any("Facet" in name or "IntegrationRule" in name for name in names)

    def used(self) -> np.ndarray:
        """For each unknown, whether it belongs to its field's region."""
        used = bits(self.space.FreeDofs())
        for field in (field for field in self.fields if field.space not in _PLAIN):
            for part in self.parts[field]:
                used[part.dofs] &= bits(part.space.GetDofs(self.home(field, part)))
        return used

    def pieces(
        self, field: Field, vector: np.ndarray, name: str | None = None
    ) -> list[ngsolve.GridFunction]:
        """A copy of each part of the field, from a vector of all unknowns."""
        functions = []
        for part in self.parts[field]:
            function = ngsolve.GridFunction(part.space, name=name or field.label, autoupdate=False)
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

    def _space(self, field: Field, materials: frozenset[int]) -> ngsolve.FESpace:
        where = self.region(field) if field.boundary else self.topology.volume(materials)
        if field.space is ngsolve.NumberSpace:
            return field.space(self.mesh, definedon=where, autoupdate=False)
        flags = {"low_order_space": False, **(field.flags or {})}
        flags |= {"order": int(field.order), "autoupdate": False}
        try:
            space = field.space(self.mesh, definedon=where, **flags)
            # Some spaces come out empty if they are given a region.
            return space if space.ndof else field.space(self.mesh, **flags)
        except Exception as error:
            raise SetupError(
                f"{field}: {field.space.__name__}(mesh, order=, definedon=, ...) fails: "
                f"{str(error)[:200]}. For a space that is built from another, give a subclass "
                "whose __init__ takes (mesh, **flags)."
            ) from error


class Functions:
    """A function for each field, into which one vector of unknowns after another is copied."""

    def __init__(self, layout: Layout) -> None:
        # Whose numbers they hold.
        self.owner: object = None
        zeros = np.zeros(layout.size)
        self.pieces = {field: layout.pieces(field, zeros, STATE) for field in layout.fields}
        self.of = {field: joined(each) for field, each in self.pieces.items()}
        self._places = [
            (function, part.dofs)
            for field in layout.fields
            for function, part in zip(self.pieces[field], layout.parts[field], strict=True)
        ]

    def fill(self, vector: np.ndarray, owner: object = None) -> None:
        self.owner = owner
        for function, dofs in self._places:
            function.vec.FV().NumPy()[:] = vector[dofs]


def joined(pieces: Sequence[CF]) -> CF:
    """The parts of a field as one function."""
    return pieces[0] if len(pieces) == 1 else _Joined(pieces)


class _Joined(CF):
    """A sum of functions on different regions, of which `ngsolve.grad` can be taken."""

    def __init__(self, pieces: Sequence[CF]) -> None:
        super().__init__(sum(pieces[1:], pieces[0]))
        self._pieces = pieces

    def Operator(self, name: str) -> CF:
        if name.lower() != "grad":
            raise SetupError(f'A field that jumps has a gradient, but no "{name}".')
        return ngsolve.sum(ngsolve.grad(piece) for piece in self._pieces)


def bits(array: ngsolve.BitArray) -> np.ndarray:
    """A bit array as booleans, without a loop in Python."""
    ones = ngsolve.BaseVector(len(array))
    ones[:] = 1
    ngsolve.Projector(array, True).Project(ones)
    return np.asarray(ones.FV().NumPy() != 0)
