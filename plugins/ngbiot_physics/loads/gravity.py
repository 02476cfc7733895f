"""Weight."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ngsolve import Grad, grad

from ngbiot import Coefficient, Context, Output, SetupError, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, has_pores, require_bed, require_fluid, shown
from ngbiot_physics.protocols import Expression, Value


class Gravity:
    """Gravity on a free fluid or on a porous medium, with its term in Darcy's law.

    A fluid gets the force `density g`. A porous medium gets the force `bulk_density g`, where the
    bulk density is that of the skeleton and its pore fluid together, and its Darcy flux becomes

        q = -k (grad p - fluid_density g)

    which adds the load (k fluid_density g, grad w). Pressures then include the hydrostatic part.
    A rigid medium needs no bulk density, and a solid without pores nothing else.
    """

    def __init__(
        self,
        physics: Any,
        acceleration: Value,
        *,
        fluid_density: Value = None,
        bulk_density: Value = None,
    ) -> None:
        self.physics = physics
        with checking(self):
            self.acceleration = Coefficient("acceleration", acceleration, shape="vector")
            self._is_porous = hasattr(physics, "permeability")
            if self._is_porous:
                require_bed(physics)
                if fluid_density is None or (
                    bulk_density is None and physics.displacement is not None
                ):
                    raise SetupError("a porous solid needs fluid_density= and bulk_density=.")
                self.fluid_density = Coefficient("fluid_density", fluid_density, at_least=0)
                self.bulk_density = Coefficient(
                    "bulk_density", 0 if bulk_density is None else bulk_density, at_least=0
                )
            elif not has_pores(physics):
                if bulk_density is None or fluid_density is not None:
                    raise SetupError("a solid without pores takes bulk_density= alone.")
                self.bulk_density = Coefficient("bulk_density", bulk_density, at_least=0)
            else:
                require_fluid(physics)
                if bulk_density is not None:
                    raise SetupError("a free fluid has no bulk_density. Leave it out.")
                if fluid_density is None and physics.density.number == 0:
                    raise SetupError(
                        "this fluid has no inertia. Give its weight with fluid_density=."
                    )
                self.fluid_density = (
                    physics.density
                    if fluid_density is None
                    else Coefficient("fluid_density", fluid_density, at_least=0)
                )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)})"

    def fluid_weight(self, context: Context | StateContext) -> Expression:
        """`fluid_density g`: the pressure gradient at rest."""
        return context.coefficient(self.fluid_density, self.physics.region) * self._pull(context)

    def true_weight(self, context: Context | StateContext) -> Expression:
        """`fluid_weight`, without its allowance for cells that are curved to a high order."""
        rho, g = (
            context.coefficient(c, self.physics.region)
            for c in (self.fluid_density, self.acceleration)
        )
        return rho * g

    def remainder(self, context: Context | StateContext, order: int) -> Expression | None:
        """What a pressure of some order lacks on curved cells to carry this weight."""
        bulge, least = context.bulge(order), self._least_order(context)
        if bulge is None or least <= order:
            return None
        if least < math.inf and (unseen := context.bulge(int(least))) is not None:
            bulge = bulge - unseen
        g = context.coefficient(self.acceleration, self.physics.region)
        return self._density(context) * (g * bulge)

    def _density(self, context: Context | StateContext) -> Expression:
        density = getattr(self, "bulk_density", None) or self.fluid_density
        return context.coefficient(density, self.physics.region)

    def _least_order(self, context: Context | StateContext) -> float:
        """That of the pore pressures under gravity."""
        beds = (e.physics for e in context.plugins if isinstance(e, Gravity) and e._is_porous)
        return min((bed.pressure.order for bed in beds), default=math.inf)

    def _pull(self, context: Context | StateContext) -> Expression:
        """g. On cells of a higher order than a pore pressure, heights are those it can hold."""
        g = context.coefficient(self.acceleration, self.physics.region)
        least = self._least_order(context)
        bulge = context.bulge(int(least)) if least < math.inf else None
        return g if bulge is None else g - Grad(bulge).trans * g

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        physics, dx = self.physics, context.dx(self.physics.region)
        if self._is_porous:
            flux = physics.mobility(context) * self.fluid_weight(context)
            yield Term("seepage", "load", flux * grad(context.test(physics.pressure)) * dx)
        field = physics.displacement if hasattr(self, "bulk_density") else physics.velocity
        if field is not None:
            weight = self._density(context) * self._pull(context)
            yield Term("weight", "load", weight * context.test(field) * dx)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total]:
        if self._is_porous:
            bed, weight = self.physics, self.fluid_weight(context)
            flux, gradient = bed.mobility(context) * weight, grad(context.value(bed.pressure))
            yield Output("darcy_flux", bed.region, flux)
            yield Output("velocity", bed.region, flux)
            yield Total("dissipation", flux * (weight - 2 * gradient) * context.dx(bed.region))
