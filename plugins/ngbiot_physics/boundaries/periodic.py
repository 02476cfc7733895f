"""Unit cells."""

from __future__ import annotations

from ngsolve import VectorH1

from ngbiot import Coefficient, Context, Field, SetupError, Tie, hookimpl
from ngbiot_physics.arguments import checking, named, shown
from ngbiot_physics.protocols import Names, Value


class Periodic:
    """A field has equal values on two boundaries, of which one is a translate of the other.

    The traction or flux is then periodic too. So a fluid needs it only for its velocity, and a
    porous solid for its displacement and its pore pressure. The meshes of the two need not match.

    With a `jump`, the field on the second is larger by that: a drop in pore pressure over the cell,
    or the displacement of a mean strain. Drive a free fluid by its `force`.
    """

    def __init__(self, field: Field, first: Names, second: Names, *, jump: Value = 0) -> None:
        self.field, self.first, self.second = field, first, second
        with checking(self):
            if not isinstance(field, Field):
                raise SetupError("the first argument is a field, such as fluid.velocity.")
            sides: list[Value] = [
                each if isinstance(named(each), list | tuple) else [each]
                for each in (first, second)
            ]
            self.boundary = [*sides[0], *sides[1]]
            shape = "vector" if issubclass(field.space, VectorH1) else "scalar"
            self.jump = Coefficient("jump", jump, shape=shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.field}, {shown(self.first)}, {shown(self.second)})"

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Tie:
        for other in context.plugins if self.jump.number != 0 else ():
            if self.field in getattr(other, "advice_on_fixing", {}):
                raise SetupError(
                    f"{self.field} follows from the other fields, and takes no jump. For a drop in "
                    "pressure, give the fluid a force, or one boundary a Traction."
                )
        first, second = (context.boundary(self.field.region, b) for b in (self.first, self.second))
        return Tie(self.field, second, self.field, source=first, offset=self.jump)
