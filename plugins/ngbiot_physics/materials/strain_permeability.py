"""Pores that close under compression."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ngsolve import div, exp, grad

from ngbiot import Coefficient, Context, Field, Output, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, shown
from ngbiot_physics.companions import fluid_weight, require_once, require_skeleton
from ngbiot_physics.protocols import DeformableBed, Expression, Value


class StrainDependentPermeability:
    """The bed's permeability is multiplied by `exp(exponent div eta)`, as is usual for cartilage.

    Weak form, with the bed's own mobility k, and the weight of the pore fluid under `Gravity`:

        ((exp(exponent div eta) - 1) k (grad p - fluid_density g), grad w)

    For another law, override `permeability_factor`. The friction of `BeaversJosephSaffman` keeps
    the permeability of the unstrained bed.
    """

    def __init__(self, bed: DeformableBed, *, exponent: Value) -> None:
        self.bed = bed
        with checking(self):
            require_skeleton(bed)
            self.exponent = Coefficient("exponent", exponent, at_least=0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)})"

    def permeability_factor(
        self, context: Context | StateContext, dilation: Expression
    ) -> Expression:
        """The permeability at a volumetric strain, over that of the unstrained bed."""
        return exp(context.coefficient(self.exponent, self.bed.region) * dilation)

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        require_once(context, self, "bed")
        flux, _ = self._extra_flux(context, context.trial)
        w, dx = context.test(self.bed.pressure), context.dx(self.bed.region, extra_order=2)
        yield Term("strained Darcy flow", "nonlinear", -flux * grad(w) * dx)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total]:
        flux, gradient = self._extra_flux(context, context.value)
        yield Output("darcy_flux", self.bed.region, flux)
        yield Output("velocity", self.bed.region, flux)
        yield Total("dissipation", -flux * gradient * context.dx(self.bed.region))

    def _extra_flux(
        self, context: Context | StateContext, value: Callable[[Field], Expression]
    ) -> tuple[Expression, Expression]:
        """What the strain adds to the Darcy flux, and the gradient that drives it."""
        bed = self.bed
        gradient = grad(value(bed.pressure)) - fluid_weight(context, bed)
        factor = self.permeability_factor(context, div(value(bed.displacement)))
        return (1 - factor) * (bed.mobility(context) * gradient), gradient
