"""The vessels beyond an outlet, as a circuit."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import NumberSpace

from ngbiot import (
    Coefficient,
    Context,
    Field,
    NaturalCondition,
    SetupError,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import checking, field_name, require_fluid, shown
from ngbiot_physics.protocols import Fluid, Names, Value


class Windkessel:
    """An outlet that drains through a resistance into a compliance and a second resistance (RCR).

    The pressure P in the compliance is a field of this plugin, `.pressure`: one number, solved for
    with the flow. With the flow rate Q out of the boundary:

        compliance dP/dt + (P - distal_pressure) / distal = Q
        sigma n = -(P + proximal Q) n

    The resistances `proximal` and `distal` are pressures per flow rate, and `compliance` is a
    volume per pressure; in 2D, volumes are per unit of depth. They are numbers. `distal_pressure`
    may depend on time.
    """

    def __init__(
        self,
        fluid: Fluid,
        boundary: Names,
        *,
        proximal: float,
        compliance: float,
        distal: float,
        distal_pressure: Value = 0,
    ) -> None:
        self.fluid, self.boundary = fluid, boundary
        with checking(self):
            require_fluid(fluid)
            name = field_name("windkessel", boundary)
            self.proximal = _number(Coefficient("proximal", proximal, at_least=0))
            self.compliance = _number(Coefficient("compliance", compliance, at_least=0))
            self.distal = _number(Coefficient("distal", distal, above=0))
            self.distal_pressure = Coefficient("distal_pressure", distal_pressure)
            self.pressure = Field(name, fluid.region, space=NumberSpace)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.fluid)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.pressure]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        outlet = context.boundary(self.fluid.region, self.boundary)
        n, ds = outlet.normal, outlet.ds
        u, v = context.trial(self.fluid.velocity), context.test(self.fluid.velocity)
        p, r = context.trial(self.pressure), context.test(self.pressure)
        # Q, as the circuit gives it, acts twice: in the traction, and in the circuit's equation.
        test = self.proximal * (v * n) - r / outlet.area
        beyond = outlet.coefficient(self.distal_pressure)
        if "coordinate" in str(beyond):
            raise SetupError(
                "distal_pressure belongs to the whole outlet. Let it vary only in time."
            )
        yield Term("coupling", "stiffness", (p * (v * n) + (u * n) * r) * ds)
        yield Term("compliance", "rate", self.compliance * p * test * ds)
        yield Term("drain", "stiffness", p / self.distal * test * ds)
        yield Term("drain", "load", beyond / self.distal * test * ds)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[NaturalCondition]:
        outlet = context.boundary(self.fluid.region, self.boundary)
        yield NaturalCondition(self.fluid.velocity, outlet, component="normal")

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        outlet, p = context.boundary(self.fluid.region, self.boundary), context.value(self.pressure)
        drained = (p - outlet.coefficient(self.distal_pressure)) / self.distal
        flow = self.compliance * context.rate(self.pressure) + drained
        loss = self.proximal * flow * flow + self.distal * drained * drained
        yield Total("energy", self.compliance / 2 * p * p / outlet.area * outlet.ds)
        yield Total("dissipation", loss / outlet.area * outlet.ds)


def _number(coefficient: Coefficient) -> float:
    if coefficient.number is None:
        raise SetupError(f"{coefficient.name} belongs to the whole outlet, so it must be a number.")
    return coefficient.number
