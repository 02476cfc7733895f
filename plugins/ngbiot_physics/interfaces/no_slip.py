"""Sticking to the interface."""

from __future__ import annotations

from collections.abc import Iterator

from ngbiot import Constraint, Context, hookimpl
from ngbiot_physics.interfaces.interface_law import InterfaceLaw


class NoSlip(InterfaceLaw):
    """The fluid has the tangential velocity of the solid.

    Strong form, with (.)_t the tangential part: (u - d eta/dt)_t = 0. It is the limit of
    `BeaversJosephSaffman` for large gamma, and is held exactly, with no penalty.
    """

    role = "tangential"

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Iterator[Constraint]:
        yield self.sticking(context)
