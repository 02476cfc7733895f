"""Mass conservation and the balance of normal stress on the interface."""

from __future__ import annotations

from collections.abc import Iterator

from ngbiot import (
    Coefficient,
    Constraint,
    Context,
    Outflow,
    SetupError,
    StateContext,
    Term,
    hookimpl,
)
from ngbiot_physics.arguments import checking, has_pores
from ngbiot_physics.interfaces.interface_law import InterfaceLaw
from ngbiot_physics.protocols import Bed, Fluid, Names, Value


class NormalFlux(InterfaceLaw):
    """Fluid crosses the interface freely, and the normal stress balances the pore pressure.

    Strong form, with the Darcy flux q and the normal n from the fluid into the bed:

        (u - d eta/dt - q).n = flux_jump
        -n.sigma_f n - p = pressure_jump
        sigma_f n - sigma_p n = traction_jump

    Weak form, with the test functions v_f, v_p and w of u, eta and p:

        <p, (v_f - v_p).n> - <(u - d eta/dt).n, w>
            = -<pressure_jump, (v_f - v_p).n> + <traction_jump, v_p> - <flux_jump, w>

    The jumps are zero in physical problems; manufactured solutions need them.
    Beside a solid without pores, the law is `Impermeable`.
    """

    role = "normal"

    def __init__(
        self,
        fluid: Fluid,
        bed: Bed,
        *,
        part: Names | None = None,
        flux_jump: Value = 0,
        pressure_jump: Value = 0,
        traction_jump: Value = 0,
    ) -> None:
        super().__init__(fluid, bed, part=part)
        with checking(self):
            self.flux_jump = Coefficient("flux_jump", flux_jump)
            self.pressure_jump = Coefficient("pressure_jump", pressure_jump)
            self.traction_jump = Coefficient("traction_jump", traction_jump, shape="vector")
            if not has_pores(bed) and (self.flux_jump.number, self.pressure_jump.number) != (0, 0):
                raise SetupError("a solid without pores takes no flux_jump or pressure_jump.")

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> list[Constraint]:
        return [] if has_pores(self.bed) else [self.sticking(context)]

    ngbiot_constraints.only_without_pores = True  # type: ignore[attr-defined]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        interface = self.interface(context)
        n, ds, data = interface.normal, interface.ds, interface.coefficient
        if self.bed.displacement is not None:
            v_p = context.test(self.bed.displacement)
            yield Term("traction jump", "load", data(self.traction_jump) * v_p * ds)
        if not has_pores(self.bed):
            return
        p, w = context.trial(self.bed.pressure), context.test(self.bed.pressure)
        v = self.relative_test(context)
        yield Term("normal stress", "stiffness", p * (v * n) * ds)
        yield from self.relative_terms(context, "normal flux", lambda u: -(u * n) * w * ds)
        yield Term("flux jump", "load", -data(self.flux_jump) * w * ds)
        yield Term("pressure jump", "load", -data(self.pressure_jump) * (v * n) * ds)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Outflow]:
        if not has_pores(self.bed):
            return
        interface = self.interface(context)
        entering = self.relative_velocity(context) * interface.normal
        yield Outflow(
            self.bed.pressure, interface, interface.coefficient(self.flux_jump) - entering
        )
