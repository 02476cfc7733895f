"""The free fluid."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import Grad, Id, InnerProduct, Sym, VectorH1, div

from ngbiot import Coefficient, Context, Field, Outflow, Output, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, shown, taylor_hood_order
from ngbiot_physics.companions import remainder
from ngbiot_physics.protocols import Names, Value


class Stokes:
    """Time-dependent Stokes flow, in Taylor-Hood elements.

    Strong form, with sigma = 2 viscosity D(u) - p I:

        density du/dt - div sigma = force        div u = source

    Weak form, for all v and q:

        (density du/dt, v) + (2 viscosity D(u), D(v)) - (p, div v) = (force, v)
        -(div u, q) = -(source, q)

    `viscosity` is dynamic, `force` is per volume, and `source` is the injected volume per volume
    and time. With `density=0` the flow is quasi-static. A boundary with no condition is free of
    traction. An enclosed fluid gets a pressure of zero mean.
    """

    def __init__(
        self,
        region: Names,
        *,
        viscosity: Value,
        density: Value,
        force: Value = 0,
        source: Value = 0,
        order: int = 2,
    ) -> None:
        self.region = region
        with checking(self):
            self.viscosity = Coefficient("viscosity", viscosity, above=0)
            self.density = Coefficient("density", density, at_least=0)
            self.force = Coefficient("force", force, shape="vector")
            self.source = Coefficient("source", source)
            order = taylor_hood_order(order)
            self.velocity = Field("velocity", region, space=VectorH1, order=order)
            jumps = self.viscosity.number is None
            self.pressure = Field("pressure", region, order=order - 1, jumps=jumps, zero_mean=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.region)})"

    @property
    def advice_on_fixing(self) -> dict[Field, str]:
        """The fields that take no `Fixed`, and what to do instead."""
        return {self.pressure: "Give a pressure with Traction(fluid, boundary, pressure=...)."}

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.velocity, self.pressure]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        u, v = context.trial(self.velocity), context.test(self.velocity)
        p, q = context.trial(self.pressure), context.test(self.pressure)
        mu, rho, force, source = (
            context.coefficient(each, self.region)
            for each in (self.viscosity, self.density, self.force, self.source)
        )
        dx = context.dx(self.region)
        yield Term("inertia", "rate", rho * u * v * dx)
        yield Term("viscosity", "stiffness", 2 * mu * InnerProduct(Sym(Grad(u)), Sym(Grad(v))) * dx)
        yield Term("incompressibility", "stiffness", -(p * div(v) + div(u) * q) * dx)
        yield Term("force", "load", force * v * dx)
        yield Term("source", "load", -source * q * dx)
        if (extra := remainder(context, self, self.pressure)) is not None:
            yield Term("hydrostatic remainder", "load", extra * div(v) * dx)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total | Outflow]:
        u, p = context.value(self.velocity), context.value(self.pressure)
        mu, rho, source = (
            context.coefficient(each, self.region)
            for each in (self.viscosity, self.density, self.source)
        )
        if (extra := remainder(context, self, self.pressure)) is not None:
            p = p + extra
        strain_rate, dx = Sym(Grad(u)), context.dx(self.region)
        yield Output("velocity", self.region, u)
        yield Output("pressure", self.region, p)
        stress = 2 * mu * strain_rate - p * Id(context.dim)
        yield Output("stress", self.region, stress, out_of_plane=-p)
        yield Total("energy", rho / 2 * u * u * dx)
        yield Total("dissipation", 2 * mu * InnerProduct(strain_rate, strain_rate) * dx)
        yield Total("source", source * dx)
        boundary = context.boundary(self.region)
        yield Outflow(self.pressure, boundary, u * boundary.normal)
