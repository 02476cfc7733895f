"""Boundaries that give way in proportion to what acts on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngsolve import VectorH1

from ngbiot import (
    Coefficient,
    Context,
    Field,
    NaturalCondition,
    Outflow,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import (
    checking,
    conserved_field,
    field_name,
    moving_field,
    named,
    shown,
)
from ngbiot_physics.companions import is_fluid, require_free
from ngbiot_physics.protocols import Bed, Expression, Integral, Names, Value


class Spring:
    """The surroundings hold a boundary like springs and dashpots.

    Strong form: sigma n = -stiffness eta - damping d eta/dt. Both are per area, and a scalar, a
    diagonal or a full tensor. A `Traction` on the same boundary adds to it.

    On a fluid, eta is how far the boundary has given way: this plugin's field `.displacement`.
    """

    def __init__(self, physics: Any, boundary: Names, stiffness: Value, damping: Value = 0) -> None:
        self.physics, self.boundary = physics, boundary
        with checking(self):
            self._moving = self.displacement = own = moving_field(physics)
            self.stiffness = Coefficient("stiffness", stiffness, shape="tensor", at_least=0)
            self.damping = Coefficient("damping", damping, shape="tensor", at_least=0)
            name = field_name("spring", boundary)
            if own is getattr(physics, "velocity", None):
                options = {"space": VectorH1, "order": own.order, "boundary": boundary}
                self.displacement = Field(name, own.region, **options)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.displacement] * self._has_own_field

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        own, v = context.trial(self._moving), context.test(self._moving)
        kind, eta = "stiffness" if self._has_own_field else "rate", context.trial(self.displacement)
        yield Term("dashpot", kind, self._work(context, self.damping, own, v))
        yield Term("spring", "stiffness", self._work(context, self.stiffness, eta, v))
        if self._has_own_field:
            z = context.test(self.displacement)
            yield Term("motion", "rate", self._work(context, 1, eta, z))
            yield Term("motion", "stiffness", self._work(context, -1, own, z))

    @hookimpl
    def ngbiot_checks(self, context: Context) -> NaturalCondition:
        return NaturalCondition(self._moving, context.boundary(self._moving.region, self.boundary))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        speed = (context.value if self._has_own_field else context.rate)(self._moving)
        yield Total("dissipation", self._work(context, self.damping, speed, speed))
        eta = context.value(self.displacement)
        yield Total("energy", self._work(context, self.stiffness, eta, eta / 2))

    @property
    def _has_own_field(self) -> bool:
        return self._moving is not self.displacement

    def _work(
        self, context: Context | StateContext, factor: Value, one: Expression, two: Expression
    ) -> Integral:
        surface = context.boundary(self._moving.region, self.boundary)
        return (surface.coefficient(factor) * one) * two * surface.ds


class Leakage:
    """A boundary of a porous medium drains through a resistance, such as a river bed or a filter.

    Strong form: q.n = conductance (p - pressure), with the outward normal. `conductance` is a
    velocity per pressure. In place of the medium it takes any conserved field.
    """

    def __init__(
        self, bed: Bed | Field, boundary: Names, conductance: Value, pressure: Value = 0
    ) -> None:
        self.bed, self.boundary = bed, boundary
        with checking(self):
            self._field, _ = conserved_field(bed), named(boundary)
            self.conductance = Coefficient("conductance", conductance, at_least=0)
            self.pressure = Coefficient("pressure", pressure)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        require_free(context, self._field)
        surface = context.boundary(self._field.region, self.boundary)
        test = surface.coefficient(self.conductance) * context.test(self._field)
        yield Term("leakage", "stiffness", context.trial(self._field) * test * surface.ds)
        yield Term("leakage", "load", surface.coefficient(self.pressure) * test * surface.ds)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> NaturalCondition:
        return NaturalCondition(self._field, context.boundary(self._field.region, self.boundary))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Outflow | Total]:
        if is_fluid(context, self._field):
            surface = context.boundary(self._field.region, self.boundary)
            excess = context.value(self._field) - surface.coefficient(self.pressure)
            flux = surface.coefficient(self.conductance) * excess
            yield Outflow(self._field, surface, flux)
            yield Total("dissipation", flux * excess * surface.ds)
