"""What the laws on the interface between a fluid and a porous medium have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from ngbiot import Claim, Constraint, Context, Interface, SetupError, StateContext, Term, hookimpl
from ngbiot_physics.arguments import (
    checking,
    has_pores,
    require_bed,
    require_fluid,
    require_solid,
    shown,
)
from ngbiot_physics.protocols import Bed, Expression, Fluid, Integral, Names


class InterfaceLaw:
    """A base class that finds the interface and claims a role on it.

    A subclass sets `role` to "normal" or "tangential". `part` names the boundaries on which the law
    acts; by default it is the whole interface. The normal points from the fluid into the bed. A
    rigid bed has `displacement = None`, and a solid without pores `pressure = None`.
    """

    role: ClassVar[str]
    # Whether no fluid crosses, so that the pore pressure has no skin there.
    is_sealed: ClassVar[bool] = False

    def __init__(self, fluid: Fluid, bed: Bed, *, part: Names | None = None) -> None:
        self.fluid, self.bed, self.part = fluid, bed, part
        with checking(self):
            if getattr(self, "role", None) not in ("normal", "tangential"):
                raise SetupError('set the class attribute role to "normal" or "tangential".')
            require_fluid(fluid)
            (require_bed if has_pores(bed) else require_solid)(bed)

    def __repr__(self) -> str:
        regions = ", ".join(shown(getattr(each, "region", each)) for each in (self.fluid, self.bed))
        part = "" if self.part is None else f", part={shown(self.part)}"
        return f"{type(self).__name__}({regions}{part})"

    @classmethod
    def joins(cls, fluid: Any, bed: Any) -> bool:
        """Whether the law takes this pair. The core offers only such laws where one is missing."""
        try:
            require_fluid(fluid)
            (require_bed if has_pores(bed) else require_solid)(bed)
        except SetupError:
            return False
        return True

    def interface(self, context: Context | StateContext) -> Interface:
        return context.interface(self.fluid.region, self.bed.region, self.part)

    def relative_test(self, context: Context) -> Expression:
        """The fluid's test function minus the solid's: what a force between the two acts on."""
        v, displacement = context.test(self.fluid.velocity), self.bed.displacement
        return v if displacement is None else v - context.test(displacement)

    def relative_terms(
        self, context: Context, name: str, integral: Callable[[Expression], Integral]
    ) -> Iterator[Term]:
        """The terms of `integral(u - d eta/dt)`: a stiffness in u, and a rate in eta."""
        yield Term(name, "stiffness", integral(context.trial(self.fluid.velocity)))
        if self.bed.displacement is not None:
            yield Term(name, "rate", integral(-context.trial(self.bed.displacement)))

    def relative_velocity(self, context: StateContext) -> Expression:
        """u - d eta/dt in a state."""
        u, displacement = context.value(self.fluid.velocity), self.bed.displacement
        return u if displacement is None else u - context.rate(displacement)

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[Claim]:
        pressures = [self.bed.pressure] * (self.role == "normal" and has_pores(self.bed))
        governs = [self.fluid.velocity, *pressures]
        yield Claim(self.role, self.interface(context), governs=governs, sealed=self.is_sealed)

    def sticking(self, context: Context) -> Constraint:
        """The constraint that the fluid moves with the solid, in the law's direction."""
        u, eta = self.fluid.velocity, self.bed.displacement
        return Constraint(u, self.interface(context), component=self.role, follows=eta)
