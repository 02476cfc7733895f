"""Checks of what users hand to the bundled plugins."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

from ngbiot import SetupError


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


def taylor_hood_order(order: int) -> int:
    if not isinstance(order, Integral) or order < 2:
        raise SetupError(
            f"order must be a whole number of at least 2 (Taylor-Hood), not {order!r}."
        )
    return int(order)
