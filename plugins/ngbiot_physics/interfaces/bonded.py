"""Two solids that stick together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngbiot import Claim, Constraint, Context, Field, Interface, SetupError, Tie, hookimpl
from ngbiot_physics.arguments import checking, has_pores, require_bed, require_solid, shown
from ngbiot_physics.protocols import Names


class Bonded:
    """The law between any two of `Biot`, `Darcy` and `Elastic`: what both have is continuous.

    That is the displacement with the total traction, and the pore pressure with the flux. Both are
    held exactly. A rigid medium holds the other one still, and a solid without pores seals it.
    """

    roles = "normal", "tangential"

    def __init__(self, first: Any, second: Any, *, part: Names | None = None) -> None:
        self.first, self.second, self.part = first, second, part
        with checking(self):
            if not self.joins(first, second):
                raise SetupError(
                    "it joins two of Biot, Darcy and Elastic. A fluid takes a normal and a "
                    "tangential law, such as NormalFlux and NoSlip."
                )

    def __repr__(self) -> str:
        regions = (shown(getattr(each, "region", each)) for each in (self.first, self.second))
        part = "" if self.part is None else f", part={shown(self.part)}"
        return f"{type(self).__name__}({', '.join(regions)}{part})"

    @classmethod
    def joins(cls, first: Any, second: Any) -> bool:
        """Whether the law takes this pair."""
        try:
            for each in (first, second):
                (require_bed if has_pores(each) else require_solid)(each)
        except SetupError:
            return False
        return True

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Iterator[Constraint | Tie]:
        for name in ("displacement", "pressure"):
            # The field of higher order can take on the other exactly.
            fields = sorted(self._fields(name), key=lambda each: (-each.order, each.label))
            if len(fields) == 2:
                yield Tie(fields[0], self._interface(context), fields[1])
            elif fields and name == "displacement":
                yield Constraint(fields[0], self._interface(context))

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[Claim]:
        pressures = self._fields("pressure")
        yield Claim("normal", self._interface(context), governs=pressures * (len(pressures) == 2))
        yield Claim("tangential", self._interface(context))

    def _fields(self, name: str) -> list[Field]:
        return [own for each in (self.first, self.second) if (own := getattr(each, name))]

    def _interface(self, context: Context) -> Interface:
        return context.interface(self.first.region, self.second.region, self.part)
