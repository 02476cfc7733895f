"""The rigid porous medium."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral

from ngsolve import grad

from ngbiot import (
    Coefficient,
    Context,
    Diffusion,
    Field,
    Outflow,
    Output,
    RimPenalty,
    SetupError,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import checking, shown
from ngbiot_physics.companions import darcy_flow, rim_penalties
from ngbiot_physics.protocols import Expression, Names, Value


class Darcy:
    """Flow through a rigid porous medium. It takes the place of `Biot` in any interface law.

    Strong form, with the mobility k = permeability / viscosity:

        d/dt (storage p) - div(k grad p) = source

    Weak form, for all w: (d/dt [storage p], w) + (k grad p, grad w) = (source, w).

    The arguments are those of `Biot`. A boundary with no condition is sealed. With no storage, an
    enclosed medium gets a pressure of zero mean.
    """

    pressure: Field
    displacement = None

    def __init__(
        self,
        region: Names,
        *,
        permeability: Value,
        viscosity: Value,
        storage: Value = 0,
        source: Value = 0,
        order: int = 2,
    ) -> None:
        self.region = region
        with checking(self):
            self.permeability = Coefficient("permeability", permeability, shape="tensor", above=0)
            self.viscosity = Coefficient("viscosity", viscosity, above=0)
            self.storage = Coefficient("storage", storage, at_least=0)
            self.source = Coefficient("source", source)
            if not isinstance(order, Integral) or order < 1:
                raise SetupError(f"order must be a whole number of at least 1, not {order!r}.")
            self.pressure = Field(
                "pressure", region, order=order, zero_mean=self.storage.number == 0
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.region)})"

    def mobility(self, context: Context | StateContext) -> Expression:
        """Permeability over viscosity: a scalar or a matrix."""
        fluidity = 1 / context.coefficient(self.viscosity, self.region)
        return fluidity * context.coefficient(self.permeability, self.region)

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.pressure]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term | RimPenalty]:
        p, w = context.trial(self.pressure), context.test(self.pressure)
        dx = context.dx(self.region)
        yield Term(
            "storage", "content", context.coefficient(self.storage, self.region) * p * w * dx
        )
        yield darcy_flow(context, self)
        yield Term("source", "load", context.coefficient(self.source, self.region) * w * dx)
        yield from rim_penalties(context, self)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[Diffusion]:
        if self.storage.number != 0:
            storage = context.coefficient(self.storage, self.region) + 1e-200
            remedy = "Or add the plugin PressureStabilisation."
            yield Diffusion(self.pressure, 1 / storage * self.mobility(context), remedy)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total | Outflow]:
        p, dx = context.value(self.pressure), context.dx(self.region)
        storage = context.coefficient(self.storage, self.region)
        flux = -(self.mobility(context) * grad(p))
        yield Output("pressure", self.region, p)
        for name in ("velocity", "darcy_flux"):
            yield Output(name, self.region, flux)
        yield Total("energy", storage / 2 * p * p * dx)
        yield Total("dissipation", -flux * grad(p) * dx)
        yield from (Total("dissipation", rim) for rim in rim_penalties(context, self))
        yield Total("fluid_content", storage * p * dx)
        yield Total("storage_rate", storage * context.rate(self.pressure) * dx)
        yield Total("source", context.coefficient(self.source, self.region) * dx)
        yield Outflow(self.pressure)
