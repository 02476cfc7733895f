"""A pump."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

import ngsolve
import numpy as np
from ngsolve import CF, H1, GridFunction, Integrate, Region, VectorH1, grad

from ngbiot import Coefficient, Constraint, Context, SetupError, Surface, hookimpl
from ngbiot_physics.arguments import checking, named, require_fluid, shown
from ngbiot_physics.protocols import Fluid, Names, Value


class FlowRate:
    """Exactly this volume per time enters through a boundary, with a fully developed profile.

    The profile is that of steady flow along a duct with the boundary's cross-section: normal to it,
    and zero where it meets a wall or a bed. It is not zero on the axis, on a mirror plane or slip
    wall, or on a periodic side. `rate` may depend on time; in a plane model it is per unit of
    depth. Several openings share it as equal gradients of pressure would.
    """

    def __init__(self, fluid: Fluid, boundary: Names, rate: Value) -> None:
        self.fluid, self.boundary = fluid, boundary
        with checking(self):
            require_fluid(fluid)
            self.field, _ = fluid.velocity, named(boundary)
            self.rate = Coefficient("rate", rate)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.fluid)}, {shown(self.boundary)})"

    @hookimpl
    def ngbiot_constraints(self, context: Context) -> Constraint:
        inlet = context.boundary(self.fluid.region, self.boundary)
        if "coordinate" in str(rate := inlet.coefficient(self.rate)):
            raise SetupError("rate belongs to the whole boundary. Let it vary only in time.")
        return Constraint(self.field, inlet, rate * context.constant(self._profile(context, inlet)))

    def _profile(self, context: Context, inlet: Surface) -> GridFunction:
        """The velocity for a rate of one, in the fluid's own elements."""
        facets, order = inlet.region, self.field.order
        mesh, weight = facets.mesh, 2 * ngsolve.pi * ngsolve.x if context.axisymmetric else 1
        walls = context.boundary(self.fluid.region).region - facets
        for smooth in (*_axis(context, walls), *self._without_friction(context, inlet)):
            walls = walls - smooth
        space = H1(mesh, order=order, autoupdate=False)
        (w, z), speed = space.TnT(), GridFunction(space, autoupdate=False)
        # The second term is negligible, unless an opening touches no wall.
        size = Integrate(1, mesh, definedon=facets) ** (2 / (mesh.dim - 1))
        viscous = weight * (grad(w).Trace() * grad(z).Trace() + 1e-9 / size * w * z) * inlet.ds
        free = space.GetDofs(facets) & ~space.GetDofs(walls)
        is_plug = free.NumSet() == space.GetDofs(facets).NumSet()
        if is_plug:
            speed.Set(1, definedon=facets)
        elif free.NumSet():
            form = ngsolve.BilinearForm(space, check_unused=False)
            form += viscous
            inverse = form.Assemble().mat.Inverse(free, inverse="sparsecholesky")
            speed.vec.data = inverse * ngsolve.LinearForm(weight * z * inlet.ds).Assemble().vec
        inward = CF(tuple(-inlet.normal[axis] for axis in range(mesh.dim)))
        velocity = GridFunction(VectorH1(mesh, order=order, autoupdate=False), autoupdate=False)
        velocity.Set(speed * inward, definedon=facets, dual=True)
        rate = Integrate(weight * velocity * inward, mesh, definedon=facets, order=4 * order + 4)
        if not rate > 0:
            raise SetupError(
                f"{inlet} has no unknown that is not on a wall. Refine the mesh there."
            )
        velocity.vec.data /= rate
        return velocity

    def _without_friction(self, context: Context, inlet: Surface) -> Iterator[Region]:
        """The boundaries whose laws and conditions do not brake a flow through the inlet."""
        squares = CF(tuple(inlet.normal[axis] ** 2 for axis in range(context.dim)))
        shares = Integrate(squares, inlet.region.mesh, definedon=inlet.region)
        along = [axis for axis, own in zip("xyz", shares, strict=False) if own > 1e-6 * sum(shares)]
        smooth, braking = list[Region](), list[Region]()
        for other in list[Any](context.plugins):
            if getattr(other, "fluid", None) is self.fluid and hasattr(other, "gamma"):
                smooth += [other.interface(context).region] * (other.gamma.number == 0)
            elif getattr(other, "field", None) is self.field and hasattr(other, "second"):
                smooth.append(context.boundary(self.fluid.region, other.boundary).region)
            elif getattr(other, "field", None) is self.field and hasattr(other, "component"):
                kind = braking if other.component in (None, "tangential", *along) else smooth
                kind.append(context.boundary(self.fluid.region, other.boundary).region)
        return (reduce(operator.sub, braking, each) for each in smooth)


def _axis(context: Context, walls: Region) -> Iterator[Region]:
    """Those of some boundaries that lie on the axis of revolution."""
    mesh, mask = walls.mesh, np.array(list(walls.Mask()))
    for patch in np.flatnonzero(mask) if context.axisymmetric else ():
        own = Region(mesh, ngsolve.BND, ngsolve.BitArray((np.arange(len(mask)) == patch).tolist()))
        radius, length = (Integrate(each, mesh, definedon=own) for each in (ngsolve.x, 1))
        if radius < 1e-9 * length**2:
            yield own
