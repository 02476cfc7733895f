"""Navier's slip law for ngbiot."""

from collections.abc import Iterator
from typing import Any

from ngbiot import Coefficient, Context, StateContext, Term, Total, hookimpl
from ngbiot_physics import InterfaceLaw

__all__ = ["NavierSlip"]


class NavierSlip(InterfaceLaw):
    """The fluid slips as if it stuck to the solid at the depth `length` below the interface.

    Strong form: -(sigma_f n)_t = viscosity / length (u - d eta/dt)_t.
    """

    role = "tangential"

    def __init__(self, fluid: Any, bed: Any, length: Any, *, part: Any = None) -> None:
        super().__init__(fluid, bed, part=part)
        self.length = Coefficient("length", length, above=0)

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        v = self.relative_test(context)
        yield from self.relative_terms(context, "friction", lambda u: self._power(context, u, v))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        slip = self.relative_velocity(context)
        yield Total("dissipation", self._power(context, slip, slip))

    def _power(self, context: Context | StateContext, slip: Any, velocity: Any) -> Any:
        """What the shear stress of one slip does on another."""
        interface = self.interface(context)
        friction = interface.from_inside(self.fluid.viscosity) / interface.coefficient(self.length)
        return friction * interface.tangential(slip) * velocity * interface.ds
