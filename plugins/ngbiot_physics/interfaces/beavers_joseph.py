"""Friction against the flow in the pores."""

from __future__ import annotations

from collections.abc import Iterator

from ngsolve import grad

from ngbiot import Context, SetupError, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import has_pores
from ngbiot_physics.companions import fluid_weight, pore_gradient
from ngbiot_physics.interfaces.saffman import BeaversJosephSaffman
from ngbiot_physics.protocols import Expression


class BeaversJoseph(BeaversJosephSaffman):
    """The shear stress is proportional to the slip of the fluid over the flow in the pores.

    Strong form, with the Darcy flux q, and friction and arguments as in `BeaversJosephSaffman`:

        -(sigma_f n)_t = friction (u - d eta/dt - q)_t + shear_stress

    Weak form: that of `BeaversJosephSaffman`, minus <friction q, v_f - v_p>.

    The matrix is not symmetric, so this law is slower than Saffman's. Its own share of the
    dissipation, friction (u - d eta/dt - q).(u - d eta/dt), can be negative.
    """

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        yield from super().ngbiot_terms(context)
        if not has_pores(self.bed):
            return
        self._check(context)
        interface = self.interface(context)
        test, ds = self.friction(context) * self.relative_test(context), interface.ds
        p = context.trial(self.bed.pressure)
        gradient = pore_gradient(context, self.bed, p, grad(p).Trace())
        weight = interface.from_outside(fluid_weight(context, self.bed))
        yield Term("seepage", "stiffness", -self._driven(context, gradient) * test * ds)
        yield Term("seepage", "load", -self._driven(context, weight) * test * ds)
        if self.bed.mobility(context).dim > 1:
            yield from self.relative_terms(
                context, "deflection", lambda u: -self._deflected(context, u) * test * ds
            )

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        yield from super().ngbiot_outputs(context)
        if not has_pores(self.bed):
            return
        interface, slip = self.interface(context), self.relative_velocity(context)
        gradient = grad(context.value(self.bed.pressure))
        flux = self._driven(
            context, gradient - interface.from_outside(fluid_weight(context, self.bed))
        )
        if self.bed.mobility(context).dim > 1:
            flux += self._deflected(context, slip)
        yield Total("dissipation", -(self.friction(context) * flux) * slip * interface.ds)

    # On the interface only the tangential part of grad p is known. A tensor permeability needs the
    # normal part too, and that follows from the normal flux, which is (u - d eta/dt).n.

    def _driven(self, context: Context | StateContext, gradient: Expression) -> Expression:
        """The Darcy flux that a gradient drives along the interface while none crosses it."""
        interface = self.interface(context)
        flux = -(
            interface.from_outside(self.bed.mobility(context)) * interface.tangential(gradient)
        )
        return (
            flux if self.bed.mobility(context).dim == 1 else flux - self._deflected(context, flux)
        )

    def _deflected(self, context: Context | StateContext, velocity: Expression) -> Expression:
        """The Darcy flux, of those that a normal gradient drives, with this normal part."""
        interface = self.interface(context)
        n = interface.normal
        direction = interface.from_outside(self.bed.mobility(context)) * n
        return 1 / (direction * n) * (velocity * n) * direction

    def _check(self, context: Context) -> None:
        bed = self.bed
        for other in context.plugins:
            if getattr(other, "bed", None) is not self.bed:
                continue
            if hasattr(other, "permeability_factor"):
                raise SetupError(
                    f"the Darcy flux on the interface is not known under {other!r}. "
                    "Use BeaversJosephSaffman, which does not need it."
                )
            jumps = hasattr(other, "flux_jump") and other.flux_jump.number != 0
            if jumps and bed.mobility(context).dim > 1:
                raise SetupError(
                    f"with a tensor permeability, {other!r} must have no flux_jump. "
                    "Leave that out, or use BeaversJosephSaffman."
                )
