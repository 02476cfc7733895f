"""Friction along the interface."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import Cof, Id, OuterProduct, Trace, sqrt

from ngbiot import Coefficient, Constraint, Context, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, has_pores
from ngbiot_physics.interfaces.interface_law import InterfaceLaw
from ngbiot_physics.protocols import Bed, Expression, Fluid, Names, Value


class BeaversJosephSaffman(InterfaceLaw):
    """The shear stress is proportional to the slip of the fluid over the solid.

    Strong form, with (.)_t the tangential part and friction = gamma viscosity / sqrt(permeability):

        -(sigma_f n)_t = friction (u - d eta/dt)_t + shear_stress

    Weak form, with the test functions v_f and v_p of u and eta:

        <friction (u - d eta/dt)_t, v_f - v_p> = -<shear_stress, (v_f - v_p)_t>

    `gamma` has no unit, and `gamma=0` is free slip. The viscosity is the free fluid's. Of a tensor
    permeability, the part in the tangent plane counts. `shear_stress` is zero in physical problems.
    Beside a solid without pores, the law is `NoSlip`, unless gamma is zero.
    """

    role = "tangential"

    def __init__(
        self,
        fluid: Fluid,
        bed: Bed,
        gamma: Value,
        *,
        part: Names | None = None,
        shear_stress: Value = 0,
    ) -> None:
        super().__init__(fluid, bed, part=part)
        with checking(self):
            self.gamma = Coefficient("gamma", gamma, at_least=0)
            self.shear_stress = Coefficient("shear_stress", shear_stress, shape="vector")

    def friction(self, context: Context | StateContext) -> Expression:
        """The matrix that takes a slip velocity to the shear stress, and ignores a normal one."""
        interface = self.interface(context)
        n, kappa = interface.normal, interface.from_outside(self.bed.permeability)
        scale = interface.coefficient(self.gamma) * interface.from_inside(self.fluid.viscosity)
        along = Id(context.dim) - OuterProduct(n, n)
        if kappa.dim == 1:
            return scale / sqrt(kappa) * along
        # The determinant of the permeability in the tangent plane; in 2D, its one entry.
        determinant = (Cof(kappa) * n) * n
        if context.dim == 2:
            return scale / sqrt(determinant) * along
        # The inverse square root of a 2 x 2 matrix, from its trace and determinant.
        tangential, root = along * kappa * along, sqrt(determinant)
        trace = Trace(tangential)
        return scale / (root * sqrt(trace + 2 * root)) * ((trace + root) * along - tangential)

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> list[Constraint]:
        return [] if has_pores(self.bed) or self.gamma.number == 0 else [self.sticking(context)]

    ngbiot_constraints.only_without_pores = True  # type: ignore[attr-defined]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        interface = self.interface(context)
        v, ds = self.relative_test(context), interface.ds
        if has_pores(self.bed):
            friction = self.friction(context)
            yield from self.relative_terms(context, "friction", lambda u: (friction * u) * v * ds)
        stress = interface.coefficient(self.shear_stress)
        yield Term("shear stress", "load", -stress * interface.tangential(v) * ds)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        if not has_pores(self.bed):
            return
        slip = self.relative_velocity(context)
        yield Total(
            "dissipation", (self.friction(context) * slip) * slip * self.interface(context).ds
        )
