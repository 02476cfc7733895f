"""From Stokes to Navier-Stokes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ngsolve import CF, Grad, IfPos, div, ds

from ngbiot import Context, SetupError, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, require, require_fluid, shown
from ngbiot_physics.companions import require_once
from ngbiot_physics.protocols import Expression, FluidWithMass, Measure, Names

_AXES = ("x", "y", "z")


class Convection:
    """The fluid carries its own momentum: `density (u.grad) u` is added to its equation.

    Weak form, in which the second term is zero for the exact solution and keeps the discrete flow
    from making energy:

        (density (u.grad) u, v) + (density / 2 (div u - source) u, v)
            - <density / 2 min(u.n, 0) u, v>

    The last term acts on the `backflow` boundaries. Where fluid enters through one of them, it
    adds the traction that takes away the kinetic energy coming in, which could otherwise grow
    without bound. It does nothing where fluid leaves.

    By default these are the open boundaries with no `Traction`: free ones and `Windkessel` outlets.
    A given traction and the interface laws thus hold exactly. Name the boundaries to choose for
    yourself, or give `backflow=[]` for none.
    """

    def __init__(self, fluid: FluidWithMass, *, backflow: Names | None = None) -> None:
        self.fluid, self.backflow = fluid, backflow
        with checking(self):
            require_fluid(fluid)
            require(fluid, "a fluid such as Stokes", "density", "source")
            if fluid.density.number == 0:
                raise SetupError("a fluid with no density carries no momentum. Give it a density.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.fluid)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        require_once(context, self, "fluid")
        fluid = self.fluid
        u, v = context.trial(fluid.velocity), context.test(fluid.velocity)
        rho, source = (context.coefficient(c, fluid.region) for c in (fluid.density, fluid.source))
        transport = Grad(u) * u + (div(u) - source) / 2 * u
        dx = context.dx(fluid.region, extra_order=fluid.velocity.order - 1)
        yield Term("convection", "nonlinear", rho * transport * v * dx)
        for density, normal, measure in self._open(context):
            entering = IfPos(u * normal, 0, -(u * normal))
            yield Term("backflow", "nonlinear", density / 2 * entering * (u * v) * measure)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        fluid, boundary = self.fluid, context.boundary(self.fluid.region)
        u = context.value(fluid.velocity)
        kinetic = boundary.from_inside(fluid.density) / 2 * (u * u)
        yield Total("energy_outflow", kinetic * (u * boundary.normal) * self._ds(boundary.region))
        rho, source = (context.coefficient(c, fluid.region) for c in (fluid.density, fluid.source))
        dx = context.dx(fluid.region, extra_order=fluid.velocity.order - 1)
        yield Total("energy_outflow", -rho / 2 * source * (u * u) * dx)
        for density, normal, measure in self._open(context):
            entering = IfPos(u * normal, 0, -(u * normal))
            yield Total("dissipation", density / 2 * entering * (u * u) * measure)

    def _open(
        self, context: Context | StateContext
    ) -> Iterator[tuple[Expression, Expression, Measure]]:
        """The density, the normal and the measure on the backflow boundaries, if there are any."""
        fluid = self.fluid
        if isinstance(self.backflow, list | tuple) and not self.backflow:
            return
        surface = context.boundary(fluid.region, self.backflow)
        facets = surface.region
        others: Any = context.plugins if self.backflow is None else ()
        held: dict[int, Any] = {}
        for other in others:
            if hasattr(other, "role") and hasattr(other, "bed") and other.fluid is self.fluid:
                facets = facets - context.interface(fluid.region, other.bed.region).region
            elif getattr(other, "field", None) is fluid.velocity and hasattr(other, "boundary"):
                where = context.boundary(fluid.region, other.boundary).region
                if (component := getattr(other, "component", None)) in (None, "normal"):
                    facets = facets - where
                elif component in _AXES:
                    axis = _AXES.index(component)
                    held[axis] = where + held[axis] if axis in held else where
        if facets.Mask().NumSet():
            density, normal = surface.from_inside(fluid.density), surface.normal
            if held:
                # Components along the axes close a boundary where they hold all of its normal.
                shares = (
                    CF([float(on) for on in own.Mask()]) * normal[axis] ** 2
                    for axis, own in held.items()
                )
                density = density * IfPos(sum(shares) - (1 - 1e-9), 0, 1)
            yield density, normal, self._ds(facets)

    def _ds(self, facets: Any) -> Measure:
        """A measure that is exact for the third power of the velocity."""
        return ds(definedon=facets, bonus_intorder=self.fluid.velocity.order)
