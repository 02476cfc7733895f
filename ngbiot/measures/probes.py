"""Values at points."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, quoted
from ngbiot.measures.source import Quantity, Source
from ngbiot.model.items import Names
from ngbiot.model.points import coordinates, locate, mesh_point

_MOST_REMEMBERED = 10_000


def within(source: Source, quantity: Quantity, region: Names | None) -> Quantity:
    """The part of a quantity that lies in a region."""
    if region is None:
        return quantity
    part = quantity.within(source.layout.topology.regions(region, "region"))
    if not part.pieces:
        raise SetupError(f"{_home(source, quantity)}, not on {region!r}.")
    return part


def at_point(source: Source, quantity: Quantity, point: Sequence[float]) -> np.ndarray:
    topology = source.layout.topology
    position = coordinates(point, topology.dim)
    value = _value(source, quantity, position)
    if value is None:
        mesh = topology.mesh
        other = locate(topology.volume(range(len(topology.region_names))), position)
        place = "outside the mesh"
        if other:
            place = f'in "{mesh[ngsolve.ElementId(ngsolve.VOL, other[0])].mat}"'
        raise SetupError(
            f"The point {tuple(position.tolist())} lies {place}, but {_home(source, quantity)}. "
            "Choose a point in that region or on its boundary."
        )
    return value


def along_line(
    source: Source, quantity: Quantity, start: Sequence[float], end: Sequence[float], count: int
) -> np.ndarray:
    if not isinstance(count, Integral) or count < 2:
        raise SetupError(f"count must be a whole number of at least 2, not {count!r}.")
    dim = source.layout.topology.dim
    positions = np.linspace(coordinates(start, dim), coordinates(end, dim), count)
    found = [_value(source, quantity, position) for position in positions]
    if all(value is None for value in found):
        raise SetupError(
            f"{_home(source, quantity)}, which the line from {tuple(positions[0].tolist())} to "
            f"{tuple(positions[-1].tolist())} misses."
        )
    gap = np.full(quantity.dims, np.nan)
    return np.array([gap if value is None else value for value in found])


def _home(source: Source, quantity: Quantity) -> str:
    names = source.layout.topology.region_names
    return f"{quantity.name} lives on {quoted(names[i] for i in sorted(quantity.materials))}"


def _value(source: Source, quantity: Quantity, position: np.ndarray) -> np.ndarray | None:
    key = tuple(piece.materials for piece in quantity.pieces), position.tobytes()
    if key not in source.located:
        if len(source.located) > _MOST_REMEMBERED:
            source.located.clear()
        source.located[key] = _locate(source, quantity, position)
    if source.located[key] is None:
        return None
    material, point = source.located[key]
    piece = quantity.on(material)
    assert piece is not None
    return np.array(piece.value(point)).reshape(quantity.dims)


def _locate(
    source: Source, quantity: Quantity, position: np.ndarray
) -> tuple[int, np.ndarray] | None:
    """The material and the mesh point; on an interface, those of the earlier piece."""
    topology = source.layout.topology
    mesh = topology.mesh
    regions = (topology.volume(piece.materials) for piece in quantity.pieces)
    region = next((each for each in regions if each(*position).nr >= 0), None)
    if region is None:
        hit = mesh(*position)
        reference = hit.pnt[: mesh.dim]
        deep = hit.nr >= 0 and min(*reference, 1 - sum(reference)) > 0.05
        if deep and mesh[ngsolve.ElementId(ngsolve.VOL, hit.nr)].index not in quantity.materials:
            return None  # well inside another region, which saves the slow search
    found = None if region is None else locate(region, position)
    if (found := found or locate(topology.volume(quantity.materials), position)) is None:
        return None
    return mesh[ngsolve.ElementId(ngsolve.VOL, found[0])].index, mesh_point(mesh, *found)
