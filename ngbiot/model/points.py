"""Points in a mesh: samples of every cell, and the cell of a given point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.errors import SetupError
from ngbiot.model.search import search

_CORNERS: dict[Any, list[tuple[int, ...]]] = {
    ET.SEGM: [(1,), (0,)],
    ET.TRIG: [(1, 0), (0, 1), (0, 0)],
    ET.QUAD: [(0, 0), (1, 0), (1, 1), (0, 1)],
    ET.TET: [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)],
    ET.PRISM: [(1, 0, 0), (0, 1, 0), (0, 0, 0), (1, 0, 1), (0, 1, 1), (0, 0, 1)],
    ET.PYRAMID: [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1)],
    ET.HEX: [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))],
}
_CENTRES = {shape: np.mean(corners, axis=0) for shape, corners in _CORNERS.items()}


def _map(region: ngsolve.Region, reference: dict[Any, Any]) -> np.ndarray:
    rules = {
        shape: ngsolve.IntegrationRule([tuple(point) for point in points], [1.0] * len(points))
        for shape, points in reference.items()
    }
    return region.mesh.MapToAllElements(rules, region)


def centres(region: ngsolve.Region) -> np.ndarray:
    """The middle of each cell or facet, as mesh points."""
    return _map(region, {shape: [centre] for shape, centre in _CENTRES.items()})


def sample_points(region: ngsolve.Region, *, single: bool = False) -> np.ndarray:
    """Mesh points in the middle and just inside each corner of every cell or facet."""
    if single:
        return centres(region)[:1]
    return _map(
        region,
        {
            shape: [centre, *(centre + 0.999 * (np.array(_CORNERS[shape]) - centre))]
            for shape, centre in _CENTRES.items()
        },
    )


def mesh_point(mesh: ngsolve.Mesh, cell: int, reference: Sequence[float]) -> np.ndarray:
    """An array of one mesh point, at which any coefficient function can be evaluated.

    A point from `mesh.GetTrafo(cell)(...)` crashes once its transformation is freed.
    """
    point = np.atleast_1d(mesh(*[np.zeros(1)] * mesh.dim))
    point["nr"] = cell
    for axis, value in zip("xyz", (*reference, 0.0), strict=False):
        point[axis] = value
    return point


def coordinates(point: Sequence[float], dim: int) -> np.ndarray:
    """A user's point, checked."""
    try:
        position = np.array(point, dtype=float)
    except (TypeError, ValueError):
        position = np.zeros(0)
    if position.shape != (dim,) or not np.isfinite(position).all():
        raise SetupError(f"A point on this mesh is {dim} finite numbers, not {point!r}.")
    return position


def locate(region: ngsolve.Region, position: np.ndarray) -> tuple[int, tuple[float, ...]] | None:
    """The cell of a region that holds a point, and the reference coordinates in it.

    A point on the region's boundary belongs to it. Curved cells only approximate the true
    boundary, so there a point may lie a little outside its cell.
    """
    mesh = region.mesh
    hit = region(*position)
    if hit.nr >= 0 and (found := invert(mesh, hit.nr, position)) and found[0] < 1e-9:
        return hit.nr, found[1]
    (point,), (gap,) = search(region, position[None])
    walked = int(point["nr"]), tuple(float(point[axis]) for axis in "xyz"[: mesh.dim])
    if gap == 0 and mesh[ngsolve.ElementId(ngsolve.VOL, walked[0])].type in (ET.TRIG, ET.TET):
        return walked
    middles = centres(region)
    places = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim])(middles)
    nearest = middles["nr"][
        np.argsort(((places - position) ** 2).sum(axis=1))[: 60 if hit.nr >= 0 else 16]
    ].tolist()
    cells = nearest + ([hit.nr] if hit.nr >= 0 else [])
    tried = [(*found, cell) for cell in cells if (found := invert(mesh, cell, position))]
    if tried:
        outside, reference, cell = min(tried)
        if outside < (2e-2 if mesh.GetCurveOrder() > 1 else 1e-6):
            return cell, reference
    # A thin layer may be thinner than the true boundary is far.
    return walked if gap < (2e-3 if mesh.GetCurveOrder() > 1 else 1e-9) else None


def invert(
    mesh: ngsolve.Mesh, cell: int, position: np.ndarray
) -> tuple[float, tuple[float, ...]] | None:
    """How far outside a cell a point lies, and its reference coordinates, by Newton's method."""
    element = ngsolve.ElementId(ngsolve.VOL, cell)
    shape, transform = mesh[element].type, mesh.GetTrafo(element)
    r = _CENTRES[shape].copy()
    for _ in range(20):
        mapped = transform(*r)
        change = np.linalg.lstsq(np.array(mapped.jacobi), position - np.array(mapped.point))[0]
        r += change
        if abs(r).max() > 10:
            return None
        if abs(change).max() < 1e-10:
            break
    if abs(change).max() > 1e-6:
        return None
    if shape in (ET.TRIG, ET.TET):
        upper = r.sum()
    elif shape == ET.PRISM:
        upper = max(r[0] + r[1], r[2])
    elif shape == ET.PYRAMID:
        upper = max(r[0], r[1]) + r[2]
    else:
        upper = r.max()
    return float(max(-r.min(), upper - 1)), tuple(r.tolist())


def positions(points: np.ndarray, dim: int) -> np.ndarray:
    """The coordinates of mesh points, as rows."""
    return np.asarray(ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dim])(points))


def lie_outside(region: ngsolve.Region, points: np.ndarray, mesh: ngsolve.Mesh) -> np.ndarray:
    """For each point of another mesh, whether no cell of a region holds it."""
    found = region.mesh(*positions(points, mesh.dim).T.copy())
    return ~np.isin(found["nr"], centres(region)["nr"])


def home_of(space: ngsolve.FESpace) -> ngsolve.Region:
    """The cells on which a space is defined. NGSolve names none if that is all of them."""
    cells = space.GetDefinedOnRegion(ngsolve.VOL)
    return cells if cells.Mask().NumSet() else space.mesh.Region(ngsolve.VOL)
