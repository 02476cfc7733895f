"""Better conservation of mass in the free fluid."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import div

from ngbiot import Coefficient, Context, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, require, require_fluid, shown
from ngbiot_physics.protocols import Expression, FluidWithMass, Measure, Value


class GradDiv:
    """Keeps the error of the pressure out of the velocity, which matters at low viscosity.

    Weak form: (weight (div u - source), div v), which is zero for the exact solution. `weight` has
    the unit of a viscosity. A good one is about pressure times length over velocity, or larger.
    """

    def __init__(self, fluid: FluidWithMass, weight: Value) -> None:
        self.fluid = fluid
        with checking(self):
            require_fluid(fluid)
            require(fluid, "a fluid such as Stokes", "source")
            self.weight = Coefficient("weight", weight, at_least=0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.fluid)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        u, v = context.trial(self.fluid.velocity), context.test(self.fluid.velocity)
        weight, source, dx = self._data(context)
        yield Term("grad-div", "stiffness", weight * div(u) * div(v) * dx)
        yield Term("grad-div", "load", weight * source * div(v) * dx)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        weight, source, dx = self._data(context)
        excess = div(context.value(self.fluid.velocity)) - source
        yield Total("dissipation", weight * excess * excess * dx)

    def _data(self, context: Context | StateContext) -> tuple[Expression, Expression, Measure]:
        region = self.fluid.region
        weight, source = (context.coefficient(c, region) for c in (self.weight, self.fluid.source))
        return weight, source, context.dx(region)
