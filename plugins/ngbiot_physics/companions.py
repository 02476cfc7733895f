"""What a plugin must know about the others in its simulation."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from ngsolve import CF, VectorH1, grad, specialcf

from ngbiot import Coefficient, Context, Field, RimPenalty, SetupError, StateContext, Term
from ngbiot_physics.arguments import require_bed, require_solid
from ngbiot_physics.protocols import Bed, Expression

# The rim's penalty is this share of the fluid's conductance, or at most a thousand times that of a
# membrane.
_RIM, _MEMBRANE = 1e-2, 1e-5


def fluid_weight(context: Context | StateContext, bed: Bed) -> Expression:
    """The pore pressure's gradient at rest: zero, unless gravity acts on the bed."""
    weights = [each(context) for each in _acting_on(context, bed, "fluid_weight")]
    return sum(weights, context.coefficient((0,) * context.dim, bed.region))


def pore_gradient(
    context: Context, bed: Bed, function: Expression, gradient: Expression
) -> Expression:
    """The gradient of a trial or test function, for a term that may have to balance a weight.

    NGSolve lowers the quadrature of a term in gradients, but not that of a load. Still water would
    then flow wherever the data is no polynomial. A negligible part without a gradient prevents it.
    """
    if _acting_on(context, bed, "fluid_weight"):
        return gradient + CF((1e-100 * function,) * context.dim)
    return gradient


def darcy_flow(context: Context, bed: Bed) -> Term:
    """(k grad p, grad w)."""
    functions = context.trial(bed.pressure), context.test(bed.pressure)
    trial, test = (pore_gradient(context, bed, each, grad(each)) for each in functions)
    return Term(
        "Darcy flow", "stiffness", (bed.mobility(context) * trial) * test * context.dx(bed.region)
    )


def _acting_on(context: Context | StateContext, physics: object, method: str) -> list[Any]:
    """That method of each plugin that has it, and acts on this physics."""
    own = (each for each in context.plugins if getattr(each, "physics", None) is physics)
    return [getattr(each, method) for each in own if hasattr(each, method)]


def remainder(context: Context | StateContext, physics: Any, pressure: Field) -> Expression | None:
    """What a pressure field lacks on curved cells to balance a uniform force; None if nothing.

    The pressure is the field plus this. It is zero at the vertices and on straight cells.
    """
    bulge = context.bulge(pressure.order)
    if bulge is None:
        return None
    parts = [each(context, pressure.order) for each in _acting_on(context, physics, "remainder")]
    force = physics.force.value
    entries = force if isinstance(force, tuple | list | np.ndarray) else [force]
    if not all(isinstance(entry, Real) and entry == 0 for entry in entries):
        parts.append(context.coefficient(physics.force, physics.region) * bulge)
    parts = [part for part in parts if part is not None]
    return sum(parts[1:], parts[0]) if parts else None


def rim_penalties(context: Context | StateContext, bed: Bed) -> Iterator[RimPenalty]:
    """What ties the pore pressure to the fluid's where a wall meets their interface.

    The weight is a share of the fluid's conductance over one cell, less that of the bed, which does
    the job itself if it is permeable enough.
    """
    laws: Any = context.plugins
    for law in laws:
        is_law = getattr(law, "role", None) == "normal" and getattr(law, "bed", None) is bed
        if not is_law or is_constraint(law) or not hasattr(law, "interface"):
            continue
        if law.fluid.velocity.space is not VectorH1:
            continue
        interface, size = law.interface(context), specialcf.mesh_size
        resistance = interface.from_inside(law.fluid.viscosity) / size
        if isinstance(getattr(law, "resistance", None), Coefficient):
            resistance += _MEMBRANE * interface.coefficient(law.resistance)
        n = interface.normal
        weight = _RIM / resistance - (interface.from_outside(bed.mobility(context)) * n) * n / size
        weights = [each(context) for each in _acting_on(context, bed, "true_weight")]
        gradient = interface.from_outside(
            sum(weights[1:], weights[0]) if weights else fluid_weight(context, bed)
        )
        yield RimPenalty(bed.pressure, law.fluid.velocity, interface, weight, gradient=gradient)


def is_constraint(law: object) -> bool:
    """Whether a law holds the fluid to a porous medium by constraints."""
    hook = getattr(law, "ngbiot_constraints", None)
    return hook is not None and not getattr(hook, "only_without_pores", False)


def is_fluid(context: Context | StateContext, field: Field) -> bool:
    """Whether a field is the pressure of a porous medium, and so counts in the fluid's balance."""
    media = (each for each in context.plugins if hasattr(each, "permeability"))
    return any(getattr(each, "pressure", None) is field for each in media)


def require_free(context: Context, field: Field) -> None:
    """Raise if a field is a multiplier, which takes no condition."""
    for other in context.plugins:
        if advice := getattr(other, "advice_on_fixing", {}).get(field):
            raise SetupError(f"{field} keeps the volume, and fixing it would lose some. {advice}")


def require_skeleton(bed: Bed) -> None:
    """Raise unless the bed is a porous medium that deforms."""
    require_bed(bed)
    require_solid(bed)


def require_once(context: Context, plugin: object, attribute: str) -> None:
    """Raise if a second plugin of this kind acts on the same physics: their terms would add up."""
    for other in context.plugins:
        alike = other is not plugin and isinstance(other, type(plugin))
        if alike and getattr(other, attribute) is getattr(plugin, attribute):
            raise SetupError("it is in the list of plugins twice. Remove one.")
