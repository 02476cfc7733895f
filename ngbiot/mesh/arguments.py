"""Checks of the arguments that the mesh builders share."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import ngsolve

from ngbiot.errors import SetupError, did_you_mean, quoted

MOST_CELLS = 2e7


def finite(who: str, name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SetupError(f"{who}: {name} must be a finite number, not {value!r}.")
    return float(value)


def positive(who: str, name: str, value: Any) -> float:
    if finite(who, name, value) <= 0:
        raise SetupError(f"{who}: {name} must be positive, not {value!r}.")
    return float(value)


def whole(who: str, name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise SetupError(
            f"{who}: {name} must be a whole number from {low} to {high}, not {value!r}."
        )
    return int(value)


def named(who: str, name: str, value: object, example: str) -> dict[str, Any]:
    """A dict with at least one entry, whose keys are names."""
    if not (isinstance(value, Mapping) and value and all(k and isinstance(k, str) for k in value)):
        raise SetupError(f"{who}: {name} must be a dict by name, such as {example}, not {value!r}.")
    return dict(value)


def sizes(who: str, name: str, value: object, kind: str, valid: Iterable[str]) -> dict[str, float]:
    """A dict of cell sizes by the name of a region or boundary; empty for None."""
    if value is None or (isinstance(value, Mapping) and not value):
        return {}
    valid = list(valid)
    result = named(who, name, value, f'{{"{valid[0]}": 0.01}}')
    for key in result:
        if key not in valid:
            raise SetupError(
                f'{who}: {name} names no {kind} "{key}".{did_you_mean(key, valid)} '
                f"Choose from: {quoted(valid)}."
            )
    return {key: positive(who, f'{name}["{key}"]', size) for key, size in result.items()}


def default_size(extent: Collection[float]) -> float:
    """A cell size for a box: 8 cells across it in 2D and 4 in 3D, unless it is very slender."""
    return float(max(min(extent) / 8, max(extent) / 100) * (len(extent) - 1))


def region_sizes(who: str, maxh: Any, regions: Iterable[str], default: float) -> dict[str, float]:
    """The largest cell size of each region, from a number, a dict by region, or None."""
    regions = list(regions)
    if maxh is None or isinstance(maxh, Mapping):
        return dict.fromkeys(regions, default) | sizes(who, "maxh", maxh, "region", regions)
    return dict.fromkeys(regions, positive(who, "maxh", maxh))


def check_cell_count(who: str, estimate: float) -> None:
    if estimate > MOST_CELLS:
        raise SetupError(
            f"{who}: these sizes would give about {estimate:.0e} cells. Cell sizes are lengths in "
            "the units of the geometry: make maxh or refine larger."
        )


def check_is_mesh(mesh: object) -> None:
    if not isinstance(mesh, ngsolve.Mesh):
        netgen = type(mesh).__module__.startswith("netgen") and type(mesh).__name__ == "Mesh"
        remedy = (
            "Wrap Netgen's mesh: ngsolve.Mesh(mesh)."
            if netgen
            else "Read a file with ngbiot.read_mesh, or build a mesh with ngbiot.mesh."
        )
        raise SetupError(f"The mesh must be an ngsolve.Mesh, not a {type(mesh).__name__}. {remedy}")
    if mesh.dim not in (2, 3) and mesh.ne:
        raise SetupError(f"The mesh has dimension {mesh.dim}; it must have 2 or 3.")
    if not mesh.ne:
        remedy = (
            "It has only surface elements: for a plane model, mesh OCCGeometry(shape, dim=2)."
            if mesh.dim == 3 and mesh.GetNE(ngsolve.BND)
            else "ngsolve.Mesh(path) reads only .vol files: use ngbiot.read_mesh(path)."
        )
        raise SetupError(f"The mesh is empty: it has no cells. {remedy}")
