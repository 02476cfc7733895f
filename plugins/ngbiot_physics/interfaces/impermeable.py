"""A sealed interface."""

from __future__ import annotations

from collections.abc import Iterator

from ngbiot import Constraint, Context, hookimpl
from ngbiot_physics.interfaces.interface_law import InterfaceLaw


class Impermeable(InterfaceLaw):
    """No fluid crosses the interface, and the solid carries the fluid's normal stress.

    Strong form: (u - d eta/dt).n = 0 and q.n = 0. It is the limit of `Membrane` for a large
    resistance, and is held exactly, with no penalty.
    """

    role = "normal"
    is_sealed = True

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Iterator[Constraint]:
        yield self.sticking(context)
