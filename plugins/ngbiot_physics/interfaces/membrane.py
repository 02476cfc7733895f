"""A thin layer that resists the flow across the interface."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngbiot import Coefficient, Context, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, has_pores
from ngbiot_physics.interfaces.normal_flux import NormalFlux
from ngbiot_physics.protocols import Bed, Fluid, Names, Value


class Membrane(NormalFlux):
    """Fluid crosses the interface through an entry resistance.

    Strong form, with the Darcy flux q and the normal n from the fluid into the bed:

        (u - d eta/dt).n = q.n        -n.sigma_f n - p = resistance q.n

    Weak form: that of `NormalFlux`, plus <resistance (u - d eta/dt).n, (v_f - v_p).n>.

    `resistance` is a pressure per velocity: viscosity times thickness over permeability for a thin
    porous layer, and one over the hydraulic conductivity for a biological membrane.
    """

    def __init__(
        self, fluid: Fluid, bed: Bed, resistance: Value, *, part: Names | None = None
    ) -> None:
        super().__init__(fluid, bed, part=part)
        with checking(self):
            self.resistance = Coefficient("resistance", resistance, at_least=0)

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        yield from super().ngbiot_terms(context)
        if not has_pores(self.bed):
            return
        interface = self.interface(context)
        n, ds = interface.normal, interface.ds
        test = interface.coefficient(self.resistance) * (self.relative_test(context) * n)
        yield from self.relative_terms(context, "resistance", lambda u: (u * n) * test * ds)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Any]:
        yield from super().ngbiot_outputs(context)
        if not has_pores(self.bed):
            return
        interface = self.interface(context)
        flux = self.relative_velocity(context) * interface.normal
        resistance = interface.coefficient(self.resistance)
        yield Total("dissipation", resistance * flux * flux * interface.ds)
