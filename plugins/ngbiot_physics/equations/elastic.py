"""The solid without pores."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import Grad, Id, IfPos, InnerProduct, Sym, VectorH1, div

from ngbiot import (
    Coefficient,
    Context,
    Field,
    InitialValue,
    Output,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import checking, shown, taylor_hood_order
from ngbiot_physics.companions import remainder
from ngbiot_physics.materials.elasticity import Elasticity
from ngbiot_physics.protocols import Moduli, Names, Value


class Elastic:
    """Quasi-static linear elasticity. A fluid's laws take it as a sealed bed.

    Strong form, with sigma = 2 mu D(eta) - xi I:

        -div sigma = force        xi = -lambda div eta

    The weak form is that of `Biot` without a pore pressure, so Poisson's ratio may be 0.5.
    """

    pressure = None

    def __init__(
        self,
        region: Names,
        *,
        young: Value = None,
        poisson: Value = None,
        lame_lambda: Value = None,
        shear_modulus: Value = None,
        force: Value = 0,
        order: int = 2,
    ) -> None:
        self.region = region
        with checking(self):
            self._elasticity = own = Elasticity(young, poisson, lame_lambda, shear_modulus)
            self.force = Coefficient("force", force, shape="vector")
            order = taylor_hood_order(order)
            self.displacement = Field("displacement", region, space=VectorH1, order=order)
            self.total_pressure = Field(
                "total_pressure",
                region,
                order=order - 1,
                jumps=not own.is_uniform,
                zero_mean=own.is_incompressible,
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.region)})"

    def moduli(self, context: Context | StateContext) -> Moduli:
        """The elastic constants on the region."""
        return self._elasticity.moduli(context, self.region)

    @property
    def advice_on_fixing(self) -> dict[Field, str]:
        """The fields that take no `Fixed`, and what to do instead."""
        return {
            self.total_pressure: "Load the boundary with Traction(solid, boundary, pressure=...)."
        }

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self.displacement, self.total_pressure]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        self._elasticity.check(context, self.region)
        (eta, xi), (v, r) = (
            map(each, self.ngbiot_fields()) for each in (context.trial, context.test)
        )
        m, dx = self.moduli(context), context.dx(self.region)
        pressure = (1 - m.rest) * xi - m.rest * m.lame_lambda * div(eta)
        volumetric = (m.weight * xi + (1 - m.rest) * div(eta)) * r + pressure * div(v)
        shear = 2 * m.shear * InnerProduct(Sym(Grad(eta)), Sym(Grad(v)))
        yield Term("elasticity", "stiffness", shear * dx - volumetric * dx)
        yield Term("force", "load", context.coefficient(self.force, self.region) * v * dx)
        if (extra := remainder(context, self, self.total_pressure)) is not None:
            tested = m.weight * r + (1 - m.rest) * div(v)
            yield Term("hydrostatic remainder", "load", extra * tested * dx)

    @hookimpl
    def ngbiot_initial_values(self, context: StateContext) -> Iterator[InitialValue]:
        m, extra = self.moduli(context), remainder(context, self, self.total_pressure)
        value = -m.lame_lambda * div(context.value(self.displacement))
        value = value if extra is None else value - extra
        yield InitialValue(
            self.total_pressure, value, weight=IfPos(m.weight, m.weight, 1 / m.shear)
        )

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total]:
        (eta, xi), m = map(context.value, self.ngbiot_fields()), self.moduli(context)
        if (extra := remainder(context, self, self.total_pressure)) is not None:
            xi = xi + extra
        strain = Sym(Grad(eta))
        yield Output("displacement", self.region, eta)
        yield Output("velocity", self.region, context.rate(self.displacement))
        for name in ("stress", "effective_stress"):
            stress = 2 * m.shear * strain - xi * Id(context.dim)
            yield Output(name, self.region, stress, out_of_plane=-xi)
        volumetric = m.weight * xi * xi + m.rest * m.lame_lambda * div(eta) ** 2
        energy = m.shear * InnerProduct(strain, strain) + volumetric / 2
        yield Total("energy", energy * context.dx(self.region))
