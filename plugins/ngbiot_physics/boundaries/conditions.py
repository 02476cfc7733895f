"""Boundary conditions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngsolve import VectorH1

from ngbiot import (
    Coefficient,
    Constraint,
    Context,
    Field,
    NaturalCondition,
    Outflow,
    SetupError,
    StateContext,
    Term,
    hookimpl,
)
from ngbiot_physics.arguments import checking, require_bed, shown
from ngbiot_physics.protocols import Bed, Expression, Names, Value

_COMPONENTS = ("x", "y", "z", "normal", "tangential")


class Fixed:
    """A field, or one component of it, has a given value on a boundary.

    `component` is "x", "y", "z" or "normal" (outward), with a scalar value, or "tangential", with a
    vector whose tangential part counts. The other components are free of traction, so
    `component="normal"` is a roller, a symmetry plane or a slip wall.
    """

    def __init__(
        self, field: Field, boundary: Names, value: Value = 0, component: str | None = None
    ) -> None:
        self.field, self.boundary, self.component = field, boundary, component
        with checking(self):
            if not isinstance(field, Field):
                raise SetupError("the first argument is a field, such as fluid.velocity.")
            if component is not None and component not in _COMPONENTS:
                raise SetupError(
                    f"component must be one of {shown(_COMPONENTS)}, not {component!r}."
                )
            whole = field.space is VectorH1 and component in (None, "tangential")
            self.value = Coefficient("value", value, shape="vector" if whole else "scalar")

    def __repr__(self) -> str:
        component = "" if self.component is None else f", component={shown(self.component)}"
        return f"{type(self).__name__}({self.field}, {shown(self.boundary)}{component})"

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Iterator[Constraint]:
        for other in context.plugins:
            if advice := getattr(other, "advice_on_fixing", {}).get(self.field):
                raise SetupError(
                    f"{self.field} keeps the volume, and fixing it would lose some. {advice}"
                )
        surface = context.boundary(self.field.region, _named(self.boundary))
        yield Constraint(self.field, surface, self.value, component=self.component)


class Traction:
    """The total stress on a boundary of a fluid or a solid is given.

    Strong form: sigma n = vector, or sigma n = -pressure n, so a pressure pushes inward.
    Weak form: the load <sigma n, v>.

    On a porous solid this is the load that skeleton and pore fluid carry together. It does not set
    the pore pressure: add `Fixed(bed.pressure, ...)` to drain the boundary.
    """

    def __init__(
        self, physics: Any, boundary: Names, vector: Value = None, *, pressure: Value = None
    ) -> None:
        self.physics, self.boundary = physics, boundary
        with checking(self):
            field = getattr(physics, "velocity", None) or getattr(physics, "displacement", None)
            if not isinstance(field, Field):
                raise SetupError(
                    "the first argument is a fluid or a solid, such as Stokes or Biot."
                )
            if (vector is None) == (pressure is None):
                raise SetupError("give either a traction vector or pressure=.")
            self.field = field
            self.vector = None if vector is None else Coefficient("vector", vector, shape="vector")
            self.pressure = None if pressure is None else Coefficient("pressure", pressure)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        surface = context.boundary(self.field.region, _named(self.boundary))
        if self.vector is not None:
            traction = surface.coefficient(self.vector)
        else:
            traction = -surface.coefficient(self.pressure) * surface.normal
        yield Term("traction", "load", traction * context.test(self.field) * surface.ds)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[NaturalCondition]:
        surface = context.boundary(self.field.region, self.boundary)
        yield NaturalCondition(
            self.field, surface, component="normal" if self.vector is None else None
        )


class Inflow:
    """The Darcy flux into a porous medium through a boundary is given.

    Strong form: -q.n = flux, as volume per area and time. Weak form: the load <flux, w>.
    """

    def __init__(self, bed: Bed, boundary: Names, flux: Value) -> None:
        self.bed, self.boundary = bed, boundary
        with checking(self):
            require_bed(bed)
            self.flux = Coefficient("flux", flux)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        surface = context.boundary(self.bed.region, _named(self.boundary))
        w = context.test(self.bed.pressure)
        yield Term("inflow", "load", surface.coefficient(self.flux) * w * surface.ds)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[NaturalCondition]:
        yield NaturalCondition(self.bed.pressure, context.boundary(self.bed.region, self.boundary))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Outflow]:
        surface = context.boundary(self.bed.region, self.boundary)
        yield Outflow(self.bed.pressure, surface, -surface.coefficient(self.flux))


def _named(boundary: Names) -> Expression:
    if boundary is None:
        raise SetupError("name the boundary, or give a list of names.")
    return boundary
