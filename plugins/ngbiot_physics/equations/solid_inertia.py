"""From quasi-static to dynamic Biot."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import VectorH1

from ngbiot import Coefficient, Context, Field, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, require_solid, shown
from ngbiot_physics.protocols import DeformableBed, Value


class SolidInertia:
    """The porous solid has mass: `density d^2 eta/dt^2` is added to its momentum balance.

    The solid's velocity s is a field of this plugin, `.velocity`. Weak form, for all v and z:

        (density ds/dt, v)        (density (d eta/dt - s), z) = 0

    `density` is that of the skeleton and its pore fluid together. Darcy's law stays without
    inertia, which is right while viscous drag rules the flow in the pores.
    """

    def __init__(self, bed: DeformableBed, *, density: Value) -> None:
        self.bed = bed
        with checking(self):
            require_solid(bed)
            self.density = Coefficient("density", density, above=0)
            order = bed.displacement.order
            self.velocity = Field("solid_velocity", bed.region, space=VectorH1, order=order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)})"

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.velocity]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        eta, v = context.trial(self.bed.displacement), context.test(self.bed.displacement)
        s, z = context.trial(self.velocity), context.test(self.velocity)
        rho, dx = context.coefficient(self.density, self.bed.region), context.dx(self.bed.region)
        yield Term("inertia", "rate", rho * s * v * dx)
        yield Term("solid velocity", "rate", rho * eta * z * dx)
        yield Term("solid velocity", "stiffness", -rho * s * z * dx)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        s, rho = context.value(self.velocity), context.coefficient(self.density, self.bed.region)
        yield Total("energy", rho / 2 * s * s * context.dx(self.bed.region))
