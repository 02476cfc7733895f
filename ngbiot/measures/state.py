"""The solution at one time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.errors import SetupError, quoted
from ngbiot.measures import means, probes
from ngbiot.measures.balance import Balance
from ngbiot.measures.estimates import Estimate
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Quantity, Source
from ngbiot.model.data.expressions import FIXED, piecewise
from ngbiot.model.items import Field, Names
from ngbiot.model.onto import Faces


class State:
    """All fields at the time `t`, and what follows from them. A state never changes.

    A field is named by its object (`fluid.velocity`) or its label (`"fluid.velocity"`). A bare name
    is one of `outputs`, such as `"velocity"` over all regions, or else the only field of that name.
    """

    def __init__(self, source: Source, snapshot: Snapshot) -> None:
        self._parts = source, snapshot
        self._functions: dict[tuple[Source, Field | str], ngsolve.CoefficientFunction] = {}

    @property
    def _source(self) -> Source:
        return self._parts[0].intact()

    @property
    def _snapshot(self) -> Snapshot:
        return self._parts[1]

    @property
    def t(self) -> float:
        return float(self._snapshot.t)

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._source.layout.mesh

    @property
    def fields(self) -> tuple[Field, ...]:
        return self._source.layout.fields

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the derived fields."""
        return tuple(self._source.outputs)

    def __getitem__(self, field: Field | str) -> ngsolve.CoefficientFunction:
        """A copy of a field, as a GridFunction, or of a derived field; zero outside its region."""
        source = self._source
        quantity = source.find(field)
        own = quantity.pieces[0].field
        if own is not None and source.layout.materials[own] == quantity.materials:
            with source.shape.restored():
                fresh = source.layout.function(own, self._snapshot.values)
            # The user may have written into the copy that was given before.
            given = self._functions.setdefault((source, own), fresh)
            if not np.array_equal(given.vec.FV().NumPy(), fresh.vec.FV().NumPy()):
                self._functions[source, own] = fresh
            return self._functions[source, own]
        if (source, quantity.name) not in self._functions:
            with self._present():
                function = source.copy(quantity, FIXED)
            # On an interface NGSolve takes the first neighbour on which a choice is defined.
            inside = ngsolve.BoundaryFromVolumeCF(
                piecewise(dict.fromkeys(quantity.materials, function))
            )
            shaped = inside.Reshape(quantity.dims) if len(quantity.dims) > 1 else inside
            self._functions[source, quantity.name] = shaped
        return self._functions[source, quantity.name]

    def probe(
        self,
        field: Field | str,
        point: Sequence[float] | None = None,
        *,
        region: Names | None = None,
    ) -> float | np.ndarray:
        """The value at a point. A field that is a single number needs none.

        On an interface a field has the value of its own side; for a derived field, `region` chooses
        the side.
        """
        quantity = self._source.find(field)
        if (own := quantity.pieces[0].field) and own.boundary and point is not None:
            with self._present(quantity):
                place = Faces(self._source.layout.region(own)).point(point, quoted(own.boundary))  # type: ignore[arg-type]
                return _plain(quantity.pieces[0].value(place).reshape(quantity.dims))
        quantity = self._source.in_cells(field)
        if point is None:
            own = quantity.pieces[0].field
            if own is None or own.space is not ngsolve.NumberSpace:
                raise SetupError(f"probe: give the point at which you want {quantity.name}.")
            return float(self._snapshot.values[self._source.layout.dofs[own]][0])
        quantity = probes.within(self._source, quantity, region)
        with self._present(quantity):
            return _plain(probes.at_point(self._source, quantity, point))

    def sample(
        self,
        field: Field | str,
        start: Sequence[float],
        end: Sequence[float],
        count: int = 101,
        *,
        region: Names | None = None,
    ) -> np.ndarray:
        """The values at the points `numpy.linspace(start, end, count)`; NaN outside the region."""
        quantity = probes.within(self._source, self._source.in_cells(field), region)
        with self._present(quantity):
            return probes.along_line(self._source, quantity, start, end, count)

    def mean(
        self,
        field: Field | str | ngsolve.CoefficientFunction,
        region: Names | None = None,
        *,
        boundary: Names | None = None,
    ) -> float | np.ndarray:
        """The mean over a region, by default all of the field's, or over a boundary.

        It takes an expression too, such as `Norm(state["velocity"])`.
        """
        source = self._source
        if isinstance(field, ngsolve.CoefficientFunction):
            with clock.at(self.t), source.shape.restored():
                return _plain(means.of_expression(source, field, region, boundary))
        quantity = source.find(field)
        if not ((own := quantity.pieces[0].field) and own.boundary):
            quantity = probes.within(source, source.in_cells(field), region)
        with self._present(quantity):
            return _plain(means.of_quantity(source, quantity, region, boundary))

    def total(self, name: str) -> float:
        """An integral that the plugins give, such as "energy" or "dissipation"."""
        with self._present():
            return self._source.measures("totals").total(self._snapshot, name)

    def flow_rate(
        self, boundary: Names, region: Names | None = None, *, field: Field | str | None = None
    ) -> float:
        """The volume per time that leaves through a boundary. On an interface, name the region.

        With a `field`, such as a concentration, it is the amount that its equation conserves.
        """
        own = None if field is None else self._source.layout.find(field)
        with self._present():
            measures = self._source.measures("flow rates")
            return measures.flow_rate(self._snapshot, boundary, region, own)

    def force(self, boundary: Names, region: Names | None = None) -> np.ndarray:
        """The force that the material exerts on a boundary. On an interface, name the region."""
        with self._present():
            return self._source.measures("forces").force(self._snapshot, boundary, region)

    def wall_shear_stress(
        self, boundary: Names, region: Names | None = None, *, point: Sequence[float] | None = None
    ) -> Any:
        """The tangential force per area that the fluid exerts on a boundary, as a vector.

        It is a coefficient function on that boundary, or with a `point` there, its value.
        """
        with self._present():
            value, facets = self._source.measures("stress").shear(boundary, region)
            return value if point is None else value(Faces(facets).point(point, repr(boundary)))[0]

    def balance(self, field: Field | str | None = None) -> Balance:
        """Where the fluid goes: sources, storage, and the flow through every boundary.

        With a `field`, the same for the amount that its equation conserves.
        """
        own = None if field is None else self._source.layout.find(field)
        with self._present():
            return self._source.measures("fluid balance").balance(self._snapshot, own)

    def estimate(self) -> Estimate:
        """The relative error that the mesh causes in each field, as a whole and by cell."""
        with self._present():
            return self._source.measures("error estimate").estimate(self._snapshot)

    @contextmanager
    def _present(self, wanted: Quantity | None = None) -> Iterator[None]:
        source = self._source
        with source.at(self._snapshot):
            if wanted is None or not all(piece.field for piece in wanted.pieces):
                source.check(self._snapshot)
            yield

    def __deepcopy__(self, memo: object = None) -> State:
        return self

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return f"<State at t = {self.t:g}: {', '.join(field.label for field in self.fields)}>"


def _plain(value: np.ndarray) -> float | np.ndarray:
    return value if value.ndim else float(value)
