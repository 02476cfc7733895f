"""Where states get their fields and derived outputs from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot import clock
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.measures.balance import Balance
from ngbiot.measures.estimates import Estimate
from ngbiot.measures.snapshot import Snapshot
from ngbiot.mesh.archive import from_arrays
from ngbiot.mesh.remembered import Remembered
from ngbiot.model.data.expressions import piecewise
from ngbiot.model.data.lifting import lifted
from ngbiot.model.items import Field, Names
from ngbiot.model.layout import Functions, Layout


@dataclass(frozen=True, eq=False)
class Piece:
    """A quantity on some materials, and the field that it equals there, if any."""

    materials: frozenset[int]
    value: CF
    field: Field | None = None
    # The zz component of a tensor in a plane model.
    out_of_plane: CF | None = None

    @property
    def whole(self) -> CF:
        """The value, but a plane tensor with its third row and column."""
        is_plane = tuple(self.value.dims) == (2, 2)
        return (
            lifted(self.value, CF(0) if self.out_of_plane is None else self.out_of_plane)
            if is_plane
            else self.value
        )


@dataclass(frozen=True, eq=False)
class Quantity:
    """A field or an output. Its pieces do not overlap, and hold only inside `Source.at`.

    One that the core works out from others `is_extra`. Unless it `is_shown`, files leave it out.
    """

    name: str
    pieces: Sequence[Piece]
    is_extra: bool = False
    is_shown: bool = True

    @property
    def dims(self) -> tuple[int, ...]:
        value = self.pieces[0].value
        return tuple(value.dims) if value.dim > 1 else ()

    @property
    def materials(self) -> frozenset[int]:
        return frozenset().union(*(piece.materials for piece in self.pieces))

    @property
    def value(self) -> CF:
        """All pieces as one function on the cells."""
        return piecewise({index: piece.value for piece in self.pieces for index in piece.materials})

    def within(self, materials: frozenset[int]) -> Quantity:
        pieces = (replace(piece, materials=piece.materials & materials) for piece in self.pieces)
        return replace(self, pieces=[piece for piece in pieces if piece.materials])

    def on(self, material: int) -> Piece | None:
        return next((piece for piece in self.pieces if material in piece.materials), None)


class Measuring(Protocol):
    """The numbers of a state that need the plugins. Each is asked for inside `Source.at`."""

    def total(self, snapshot: Snapshot, name: str) -> float: ...

    def flow_rate(
        self, snapshot: Snapshot, boundary: Names, region: Names | None, only: Field | None
    ) -> float: ...
    def shear(self, boundary: Names, region: Names | None) -> tuple[CF, ngsolve.Region]: ...

    def force(self, snapshot: Snapshot, boundary: Names, region: Names | None) -> np.ndarray: ...

    def balance(self, snapshot: Snapshot, only: Field | None) -> Balance: ...

    def estimate(self, snapshot: Snapshot) -> Estimate: ...


class Source(ABC):
    """Expressions that all states of a simulation share. Nothing is built before it is used."""

    def __init__(self, layout: Layout, values: Functions, shape: Remembered) -> None:
        self.layout, self.values, self.shape = layout, values, shape
        self.located: dict[Any, Any] = {}
        self._spaces: dict[Any, ngsolve.FESpace] = {}
        self._twin: Source | None = None
        self._depth = 0

    @property
    @abstractmethod
    def outputs(self) -> Mapping[str, Quantity]:
        """The derived functions, by name."""

    @abstractmethod
    def measures(self, what: str) -> Measuring:
        """What gives totals, flows and forces."""

    @abstractmethod
    def _fill(self, snapshot: Snapshot) -> None:
        """Copy in what the outputs need besides the fields."""

    @abstractmethod
    def _on(self, mesh: ngsolve.Mesh) -> Source:
        """The same on a copy of the mesh."""

    def intact(self) -> Source:
        """This source; or, once the user has changed its mesh, one on the mesh as it was."""
        if self._twin is None and self.shape.has_changed:
            self._twin = self._on(from_arrays(self.shape.known()))
        return self if self._twin is None else self._twin.intact()

    def check(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Warn if what the plugins derive from a state would not be that state's."""

    def contents(self, snapshot: Snapshot) -> Mapping[str, np.ndarray]:
        """The conserved amounts that a later stage takes over, by field."""
        return snapshot.contents

    @cached_property
    def order(self) -> int:
        """The highest order of any field."""
        return max(1, *(int(field.order) for field in self.layout.fields))

    @contextmanager
    def at(self, snapshot: Snapshot) -> Iterator[None]:
        """Let all expressions stand for one state."""
        level, before = snapshot.level, self.values.owner if self._depth else None
        with clock.at(level.data_time), level.setting.applied(), self.shape.restored():
            self._hold(snapshot)
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1
                if isinstance(before, Snapshot):
                    self._hold(before)

    def _hold(self, snapshot: Snapshot) -> None:
        if self.values.owner is not snapshot:
            self.values.owner = None
            self._fill(snapshot)
            self.values.fill(snapshot.values, snapshot)

    def field(self, field: Field) -> Quantity:
        piece = Piece(self.layout.materials[field], self.values.of[field], field)
        return Quantity(field.label, [piece])

    def everything(self) -> list[Quantity]:
        """The outputs, then the fields that have values inside cells."""
        fields = filter(self.layout.fills_cells, self.layout.fields)
        return [
            *(each for each in self.outputs.values() if each.is_shown),
            *map(self.field, fields),
        ]

    def main(self) -> Quantity:
        """What to show first: the pressure, or else a scalar if there is one."""
        if not self.everything():
            raise SetupError("No field has values inside the cells, so there is nothing to show.")
        return min(self.everything(), key=lambda q: (q.name != "pressure", q.is_extra, q.dims))

    def find(self, key: Field | str) -> Quantity:
        """A field by its object or label; else an output; else a field by its bare name."""
        fields = self.layout.fields
        if isinstance(key, str) and all(field.label != key for field in fields):
            if key in self.outputs:
                return self.outputs[key]
            if all(field.name != key for field in fields):
                self._refuse(key)
        return self.field(self.layout.find(key))

    def in_cells(self, key: Field | str) -> Quantity:
        """`find`, for one who needs values at points."""
        quantity = self.find(key)
        if (field := quantity.pieces[0].field) and not self.layout.fills_cells(field):
            remedy = "Integrate state[field] with dx(element_boundary=True)"
            remedy = "Take its probe or mean" if field.boundary else remedy
            raise SetupError(f"{field} lives on facets, and has no values inside cells. {remedy}.")
        return quantity

    def _refuse(self, key: str) -> None:
        labels = [field.label for field in self.layout.fields]
        raise SetupError(
            f'There is no field "{key}".{did_you_mean(key, [*self.outputs, *labels])} '
            f"The fields are {quoted(labels)}; the derived ones are {quoted(self.outputs)}."
        )

    def space(self, materials: frozenset[int], dims: tuple[int, ...]) -> ngsolve.FESpace:
        """The space of piecewise polynomials in which outputs are kept."""
        if (materials, dims) not in self._spaces:
            cells = self.layout.topology.volume(materials)
            space = ngsolve.L2(cells.mesh, order=self.order, definedon=cells, autoupdate=False)
            count = int(np.prod(dims))
            self._spaces[materials, dims] = space**count if dims else space
        return self._spaces[materials, dims]

    def copy(self, quantity: Quantity, name: str = "") -> ngsolve.GridFunction:
        """The quantity as it is now, in a function of its own. Tensors are flattened."""
        space = self.space(quantity.materials, quantity.dims)
        function = ngsolve.GridFunction(space, name=name or quantity.name, autoupdate=False)
        value = quantity.value
        function.Set(
            value.Reshape((value.dim,)) if len(quantity.dims) > 1 else value,
            definedon=self.layout.topology.volume(quantity.materials),
        )
        return function
