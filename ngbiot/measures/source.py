"""Where states get their fields and derived outputs from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot import clock
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.measures.balance import Balance
from ngbiot.model.coefficients import piecewise
from ngbiot.model.context import joined
from ngbiot.model.items import Field, Names
from ngbiot.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The numbers of a state. Only one that solves the equations has `rates`."""

    t: float
    values: np.ndarray
    rates: Callable[[], np.ndarray] | None = None
    outputs: Sequence[np.ndarray] = ()


@dataclass(frozen=True, eq=False)
class Piece:
    """A quantity on some materials, and the field that it equals there, if any."""

    materials: frozenset[int]
    value: CF
    field: Field | None = None


@dataclass(frozen=True, eq=False)
class Quantity:
    """A field or an output. Its pieces do not overlap, and hold only inside `Source.at`."""

    name: str
    pieces: Sequence[Piece]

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

    def on(self, material: int) -> Piece | None:
        return next((piece for piece in self.pieces if material in piece.materials), None)


class Measuring(Protocol):
    """The numbers of a state that need the plugins. Each is asked for inside `Source.at`."""

    def total(self, name: str) -> float: ...

    def flow_rate(self, snapshot: Snapshot, boundary: Names, region: Names | None) -> float: ...

    def force(self, snapshot: Snapshot, boundary: Names, region: Names | None) -> np.ndarray: ...

    def balance(self, snapshot: Snapshot) -> Balance: ...


class Functions:
    """A function for each field, into which one vector of unknowns after another is copied."""

    def __init__(self, layout: Layout) -> None:
        zeros = np.zeros(layout.size)
        pieces = {field: layout.pieces(field, zeros) for field in layout.fields}
        self.of = {field: joined(each) for field, each in pieces.items()}
        self._places = [
            (function, part.dofs)
            for field in layout.fields
            for function, part in zip(pieces[field], layout.parts[field], strict=True)
        ]

    def fill(self, vector: np.ndarray) -> None:
        for function, dofs in self._places:
            function.vec.FV().NumPy()[:] = vector[dofs]


class Source(ABC):
    """Expressions that all states of a simulation share. Nothing is built before it is used."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.located: dict[Any, Any] = {}
        self._present: Snapshot | None = None
        self._spaces: dict[Any, ngsolve.FESpace] = {}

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

    @cached_property
    def values(self) -> Functions:
        return Functions(self.layout)

    @cached_property
    def order(self) -> int:
        """The highest order of any field."""
        return max(1, *(int(field.order) for field in self.layout.fields))

    @contextmanager
    def at(self, snapshot: Snapshot) -> Iterator[None]:
        """Let all expressions stand for one state."""
        with clock.at(snapshot.t):
            if self._present is not snapshot:
                self._present = None
                self.values.fill(snapshot.values)
                self._fill(snapshot)
                self._present = snapshot
            yield

    def field(self, field: Field) -> Quantity:
        piece = Piece(self.layout.materials[field], self.values.of[field], field)
        return Quantity(field.label, [piece])

    def everything(self) -> list[Quantity]:
        """The outputs, then the fields."""
        return [*self.outputs.values(), *map(self.field, self.layout.fields)]

    def main(self) -> Quantity:
        """What to show first: the pressure, or else a scalar if there is one."""
        return min(self.everything(), key=lambda each: (each.name != "pressure", each.dims))

    def find(self, key: Field | str) -> Quantity:
        """A field by its object or label; else an output; else a field by its bare name."""
        fields = self.layout.fields
        if isinstance(key, str) and all(field.label != key for field in fields):
            if key in self.outputs:
                return self.outputs[key]
            if all(field.name != key for field in fields):
                self._refuse(key)
        return self.field(self.layout.find(key))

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

    def copy(self, quantity: Quantity) -> ngsolve.GridFunction:
        """The quantity as it is now, in a function of its own. Tensors are flattened."""
        space = self.space(quantity.materials, quantity.dims)
        function = ngsolve.GridFunction(space, name=quantity.name, autoupdate=False)
        value = quantity.value
        function.Set(
            value.Reshape((value.dim,)) if len(quantity.dims) > 1 else value,
            definedon=self.layout.topology.volume(quantity.materials),
        )
        return function
