"""The plate of a testing machine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngsolve import Integrate, NumberSpace

from ngbiot import Coefficient, Context, Field, NaturalCondition, SetupError, Term, Tie, hookimpl
from ngbiot_physics.arguments import checking, field_name, moving_field, shown
from ngbiot_physics.protocols import Names, Value


class Platen:
    """A rigid, frictionless plate pushes on a flat boundary with a given total force.

    The whole boundary has one normal displacement: the plate's field `.displacement`, a number that
    is positive outward. On a fluid the plate is a piston, and the number is its `.velocity`.

    `force` is positive inward, and may depend on time. In a plane model it is per unit of depth.
    The plate is sealed, unless `Fixed(bed.pressure, ...)` drains it. To move a plate by a given
    distance, take `Fixed(..., component="normal")` instead.
    """

    def __init__(self, physics: Any, boundary: Names, force: Value) -> None:
        self.physics, self.boundary = physics, boundary
        with checking(self):
            self.field, self.force = moving_field(physics), Coefficient("force", force)
            name = field_name("platen", boundary)
            self._motion = Field(name, self.field.region, space=NumberSpace)
            is_fluid = self.field is getattr(physics, "velocity", None)
            setattr(self, "velocity" if is_fluid else "displacement", self._motion)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)}, {shown(self.boundary)})"

    @property
    def component(self) -> str:
        """What it holds of `field`, as in `Fixed`."""
        return "normal"

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self._motion]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        plate = context.boundary(self.field.region, self.boundary)
        if "coordinate" in str(force := plate.coefficient(self.force)):
            raise SetupError("force belongs to the whole plate. Let it vary only in time.")
        mesh = plate.region.mesh
        mean = Integrate(plate.normal, mesh, definedon=plate.region)
        flatness = sum(each**2 for each in mean) ** 0.5 / Integrate(1, mesh, definedon=plate.region)
        if flatness < 1 - 1e-9 or not plate.area > 0:
            raise SetupError(f"{plate} must be one flat face. Give each face a Platen of its own.")
        yield Term("force", "load", -force / plate.area * context.test(self._motion) * plate.ds)

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Tie:
        plate = context.boundary(self.field.region, self.boundary)
        return Tie(self.field, plate, self._motion, component="normal")

    @hookimpl
    def ngbiot_checks(self, context: Context) -> NaturalCondition:
        plate = context.boundary(self.field.region, self.boundary)
        return NaturalCondition(self.field, plate, component="normal")
