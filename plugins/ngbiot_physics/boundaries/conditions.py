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
from ngbiot_physics.arguments import checking, conserved_field, moving_field, named, shown
from ngbiot_physics.companions import is_fluid, require_free
from ngbiot_physics.protocols import Bed, Names, Value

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
        require_free(context, self.field)
        surface = context.boundary(self.field.region, named(self.boundary))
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
            field = moving_field(physics)
            if (vector is None) == (pressure is None):
                raise SetupError("give either a traction vector or pressure=.")
            self.field = field
            self.vector = None if vector is None else Coefficient("vector", vector, shape="vector")
            self.pressure = None if pressure is None else Coefficient("pressure", pressure)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        surface = context.boundary(self.field.region, named(self.boundary))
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

    In place of the medium it takes any conserved field, such as a concentration.
    """

    def __init__(self, bed: Bed | Field, boundary: Names, flux: Value) -> None:
        self.bed, self.boundary = bed, boundary
        with checking(self):
            conserved_field(bed)
            self.flux = Coefficient("flux", flux)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        require_free(context, field := conserved_field(self.bed))
        surface, w = context.boundary(field.region, named(self.boundary)), context.test(field)
        if not surface.area > 0:
            raise SetupError(f"{surface} is the axis, which has no area. Mesh a hole for a well.")
        yield Term("inflow", "load", surface.coefficient(self.flux) * w * surface.ds)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[NaturalCondition]:
        field = conserved_field(self.bed)
        yield NaturalCondition(field, context.boundary(field.region, self.boundary))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Outflow]:
        if is_fluid(context, field := conserved_field(self.bed)):
            surface = context.boundary(field.region, self.boundary)
            yield Outflow(field, surface, -surface.coefficient(self.flux))
