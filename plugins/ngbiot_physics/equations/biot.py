"""The deformable porous solid."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import Grad, Id, IfPos, InnerProduct, Sym, VectorH1, div, grad

from ngbiot import (
    Coefficient,
    Context,
    Diffusion,
    Field,
    InitialValue,
    Outflow,
    Output,
    RimPenalty,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import checking, shown, taylor_hood_order
from ngbiot_physics.companions import darcy_flow, remainder, rim_penalties
from ngbiot_physics.materials.elasticity import Elasticity
from ngbiot_physics.protocols import Expression, Moduli, Names, Value


class Biot:
    """Quasi-static Biot poroelasticity, in displacement, total pressure and pore pressure.

    Strong form, with sigma = 2 mu D(eta) - xi I and the mobility k = permeability / viscosity:

        -div sigma = force
        xi = alpha p - lambda div eta
        d/dt (storage p + alpha div eta) - div(k grad p) = source

    Weak form, for all v, r and w:

        (2 mu D(eta), D(v)) - (xi, div v) = (force, v)
        -(div eta, r) + ((alpha p - xi) / lambda, r) = 0
        (d/dt [storage p + alpha (alpha p - xi) / lambda], w) + (k grad p, grad w) = (source, w)

    For lambda near or below zero, `Moduli` explains what takes the place of 1 / lambda.

    `permeability` is an area: a scalar, a diagonal or a tensor. `viscosity` is that of the pore
    fluid, `storage` is per pressure, `force` is per volume, and `source` is the injected volume per
    volume and time. A boundary with no condition is free of traction and sealed.
    """

    def __init__(
        self,
        region: Names,
        *,
        permeability: Value,
        viscosity: Value,
        storage: Value,
        young: Value = None,
        poisson: Value = None,
        lame_lambda: Value = None,
        shear_modulus: Value = None,
        alpha: Value = 1,
        force: Value = 0,
        source: Value = 0,
        order: int = 2,
    ) -> None:
        self.region = region
        with checking(self):
            self._elasticity = Elasticity(young, poisson, lame_lambda, shear_modulus)
            self.permeability = Coefficient("permeability", permeability, shape="tensor", above=0)
            self.viscosity = Coefficient("viscosity", viscosity, above=0)
            self.storage = Coefficient("storage", storage, at_least=0)
            self.alpha = Coefficient("alpha", alpha, at_least=0, at_most=1)
            self.force = Coefficient("force", force, shape="vector")
            self.source = Coefficient("source", source)
            order = taylor_hood_order(order)
            self.displacement = Field("displacement", region, space=VectorH1, order=order)
            self.total_pressure = Field(
                "total_pressure",
                region,
                order=order - 1,
                jumps=not self._elasticity.is_uniform or self.alpha.number is None,
                zero_mean=self._elasticity.is_incompressible,
            )
            self.pressure = Field("pressure", region, order=order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.region)})"

    def moduli(self, context: Context | StateContext) -> Moduli:
        """The elastic constants on the region."""
        return self._elasticity.moduli(context, self.region)

    def mobility(self, context: Context | StateContext) -> Expression:
        """Permeability over viscosity: a scalar or a matrix."""
        return (
            1
            / context.coefficient(self.viscosity, self.region)
            * context.coefficient(self.permeability, self.region)
        )

    @property
    def advice_on_fixing(self) -> dict[Field, str]:
        """The fields that take no `Fixed`, and what to do instead."""
        return {
            self.total_pressure: "Load the boundary with Traction(bed, boundary, pressure=...), "
            "or fix the pore pressure, bed.pressure."
        }

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.displacement, self.total_pressure, self.pressure]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term | RimPenalty]:
        self._elasticity.check(context, self.region)
        eta, xi, p = map(context.trial, self.ngbiot_fields())
        v, r, w = map(context.test, self.ngbiot_fields())
        alpha, force, source = (
            context.coefficient(each, self.region) for each in (self.alpha, self.force, self.source)
        )
        m, dx = self.moduli(context), context.dx(self.region)
        # For ordinary materials m.rest is 0 and m.weight is 1 / lambda.
        pressure = (1 - m.rest) * xi + m.rest * (alpha * p - m.lame_lambda * div(eta))
        constraint = m.weight * (alpha * p - xi) - (1 - m.rest) * div(eta)
        yield Term(
            "shear", "stiffness", 2 * m.shear * InnerProduct(Sym(Grad(eta)), Sym(Grad(v))) * dx
        )
        yield Term("total pressure", "stiffness", (constraint * r - pressure * div(v)) * dx)
        yield Term("fluid content", "content", self._content(context, eta, xi, p) * w * dx)
        yield darcy_flow(context, self)
        yield Term("force", "load", force * v * dx)
        yield Term("source", "load", source * w * dx)
        if (extra := remainder(context, self, self.total_pressure)) is not None:
            name = "hydrostatic remainder"
            yield Term(name, "load", extra * (m.weight * r + (1 - m.rest) * div(v)) * dx)
            yield Term(name, "content", -alpha * m.weight * extra * w * dx)
        yield from rim_penalties(context, self)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[Diffusion]:
        alpha, storage = (
            context.coefficient(each, self.region) for each in (self.alpha, self.storage)
        )
        capacity = storage + alpha * alpha * self.moduli(context).compliance + 1e-200
        remedy = "Or add the plugin PressureStabilisation."
        yield Diffusion(self.pressure, 1 / capacity * self.mobility(context), remedy)

    @hookimpl
    def ngbiot_initial_values(self, context: StateContext) -> Iterator[InitialValue]:
        eta, p = context.value(self.displacement), context.value(self.pressure)
        m, alpha = self.moduli(context), context.coefficient(self.alpha, self.region)
        weight = IfPos(m.weight, m.weight, 1 / m.shear)
        value = alpha * p - m.lame_lambda * div(eta)
        if (extra := remainder(context, self, self.total_pressure)) is not None:
            value = value - extra
        yield InitialValue(self.total_pressure, value, weight=weight)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total | Outflow]:
        eta, xi, p = map(context.value, self.ngbiot_fields())
        alpha, storage, source = (
            context.coefficient(each, self.region)
            for each in (self.alpha, self.storage, self.source)
        )
        m, dx, identity = self.moduli(context), context.dx(self.region), Id(context.dim)
        if (extra := remainder(context, self, self.total_pressure)) is not None:
            xi = xi + extra
        strain, flux = Sym(Grad(eta)), -(self.mobility(context) * grad(p))
        stress = 2 * m.shear * strain - xi * identity
        yield Output("velocity", self.region, flux + context.rate(self.displacement))
        yield Output("pressure", self.region, p)
        yield Output("displacement", self.region, eta)
        yield Output("darcy_flux", self.region, flux)
        yield Output("stress", self.region, stress, out_of_plane=-xi)
        effective = stress + alpha * p * identity
        yield Output("effective_stress", self.region, effective, out_of_plane=alpha * p - xi)
        volumetric = m.weight * (alpha * p - xi) ** 2 + m.rest * m.lame_lambda * div(eta) ** 2
        yield Total(
            "energy",
            (m.shear * InnerProduct(strain, strain) + (volumetric + storage * p * p) / 2) * dx,
        )
        yield Total("dissipation", -flux * grad(p) * dx)
        yield from (Total("dissipation", rim) for rim in rim_penalties(context, self))
        yield Total("fluid_content", self._content(context, eta, xi, p) * dx)
        yield Total(
            "storage_rate", self._content(context, *map(context.rate, self.ngbiot_fields())) * dx
        )
        yield Total("source", source * dx)
        yield Outflow(self.pressure)

    def _content(
        self, context: Context | StateContext, eta: Expression, xi: Expression, p: Expression
    ) -> Expression:
        """storage p + alpha div(eta), with the divergence taken from the constraint."""
        alpha, storage = (
            context.coefficient(each, self.region) for each in (self.alpha, self.storage)
        )
        m = self.moduli(context)
        return storage * p + alpha * (m.weight * (alpha * p - xi) + m.rest * div(eta))
