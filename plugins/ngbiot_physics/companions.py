"""What a plugin must know about the others in its simulation."""

from __future__ import annotations

from ngbiot import Context, SetupError, StateContext
from ngbiot_physics.arguments import require_bed, shown
from ngbiot_physics.protocols import Bed, Expression


def fluid_weight(context: Context | StateContext, bed: Bed) -> Expression:
    """The pore pressure's gradient at rest: zero, unless gravity acts on the bed."""
    weights = [
        each.fluid_weight(context)
        for each in context.plugins
        if getattr(each, "physics", None) is bed and hasattr(each, "fluid_weight")
    ]
    return sum(weights, context.coefficient((0,) * context.dim, bed.region))


def require_skeleton(bed: Bed) -> None:
    """Raise unless the bed is a porous medium that deforms."""
    require_bed(bed)
    if bed.displacement is None:
        raise SetupError(f"{shown(bed)} is rigid. Use a deformable medium such as Biot.")


def require_once(context: Context, plugin: object, attribute: str) -> None:
    """Raise if a second plugin of this kind acts on the same physics: their terms would add up."""
    for other in context.plugins:
        alike = other is not plugin and isinstance(other, type(plugin))
        if alike and getattr(other, attribute) is getattr(plugin, attribute):
            raise SetupError("it is in the list of plugins twice. Remove one.")
