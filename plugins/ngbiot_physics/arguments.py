"""Checks of what users hand to the bundled plugins."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, cast

from ngsolve import H1

from ngbiot import Field, SetupError


@contextmanager
def checking(plugin: object) -> Iterator[None]:
    """Put the name of a plugin that is being built on the errors about its arguments."""
    try:
        yield
    except SetupError as error:
        raise SetupError(f"{plugin!r}: {error}") from None


def shown(value: object) -> str:
    """An argument as it appears in a plugin's `repr`."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f'"{value}"' if isinstance(value, str) else repr(value)


def require(physics: object, what: str, *attributes: str) -> None:
    """Raise unless a plugin has the documented attributes that its part in a law needs."""
    if missing := [name for name in attributes if not hasattr(physics, name)]:
        raise SetupError(f'expected {what}, but {shown(physics)} has no attribute "{missing[0]}".')


def require_fluid(fluid: object) -> None:
    require(fluid, "a fluid such as Stokes", "velocity", "pressure", "region", "viscosity")


def require_bed(bed: object) -> None:
    names = "permeability", "displacement", "pressure", "region", "viscosity"
    require(bed, "a porous medium such as Biot", *names)


def has_pores(medium: object) -> bool:
    """A solid without pores has a displacement, and None for its pressure."""
    return not (getattr(medium, "pressure", ...) is None and getattr(medium, "displacement", None))


def require_solid(solid: object) -> None:
    require(solid, "a solid such as Biot or Elastic", "region", "displacement")
    if getattr(solid, "displacement", None) is None:
        raise SetupError(f"{shown(solid)} is rigid. Use a deformable medium such as Biot.")


def moving_field(physics: object) -> Field:
    """The velocity of a fluid, or the displacement of a solid."""
    field = getattr(physics, "velocity", None) or getattr(physics, "displacement", None)
    if not isinstance(field, Field):
        raise SetupError("the first argument is a fluid or a solid, such as Stokes or Biot.")
    return field


def conserved_field(medium: Any) -> Field:
    """The pore pressure of a porous medium, or a scalar field itself."""
    if not isinstance(medium, Field):
        require_bed(medium)
        return cast(Field, medium.pressure)
    if medium.space is not H1:
        raise SetupError(f"{medium} must be a scalar field on cells, in H1.")
    return medium


def named(boundary: Any) -> Any:
    if boundary is None:
        raise SetupError("name the boundary, or give a list of names.")
    return boundary


def field_name(kind: str, boundary: Any) -> str:
    """That of a field which belongs to one boundary."""
    names = boundary if isinstance(named(boundary), list | tuple | set) else [boundary]
    return "_".join([kind, *sorted(map(str, names))])


def taylor_hood_order(order: int) -> int:
    if not isinstance(order, Integral) or order < 2:
        raise SetupError(
            f"order must be a whole number of at least 2 (Taylor-Hood), not {order!r}."
        )
    return int(order)
