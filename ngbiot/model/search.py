"""The cells that hold many points, by a walk from cell to cell.

Netgen's own search misses cells that are curved and much thinner than they are bent.
"""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.mesh.cells import elements_of, row_keys
from ngbiot.mesh.refine.distance import nearest

_STEPS = 60
_INSIDE = 1e-9


def search(region: ngsolve.Region, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mesh point for each place, and how far the place lies outside, over that cell's size.

    The gap is infinite if no near cell is found. Only triangles and tetrahedra are walked through.
    """
    from scipy.spatial import KDTree

    mesh, dim = region.mesh, region.mesh.dim
    cells = elements_of(mesh.ngmesh, dim)
    allowed = np.append(np.array(list(region.Mask()))[cells.index], False)
    found = mesh(*places.T.copy())
    if cells.vertices.shape[1] > dim + 1:
        return found, np.where(allowed[found["nr"]], 0.0, np.inf)
    if (lost := ~allowed[found["nr"]]).any():
        rule = ngsolve.IntegrationRule([(1 / (dim + 1),) * dim], [1])
        middles = mesh.MapToAllElements(rule, region)
        found[lost] = middles[KDTree(_position(dim)(middles)).query(places[lost])[1]]
    gaps, active, cell = np.full(len(places), np.inf), np.arange(len(places)), found["nr"].copy()
    beside, before = None, np.full((2, len(places)), -1)
    for _ in range(_STEPS):
        points = found[active]
        points["nr"] = cell
        weights, corners = _invert(points, places[active], dim)
        gap = np.zeros(len(active))
        if (outside := weights.min(axis=1) < -_INSIDE).any():
            gap[outside], closest = _closest(places[active[outside]], corners[outside])
            points[outside] = _moved(points[outside], closest[:, :dim])
        wins = gap < gaps[active]
        found[active[wins]], gaps[active[wins]] = points[wins], gap[wins]
        if not outside.any():
            break
        beside = _neighbours(cells.vertices) if beside is None else beside
        options = beside[cell]
        is_open = allowed[options] & (options != before[0, active, None]) & (weights < -_INSIDE)
        is_open &= options != before[1, active, None]
        before[:, active] = cell, before[0, active]
        goes, way = is_open.any(axis=1), np.where(is_open, weights, 0).argmin(axis=1)
        active, cell = active[goes], options[np.arange(len(way)), way][goes]
        if not len(active):
            break
    return found, gaps


def _position(dim: int) -> ngsolve.CoefficientFunction:
    return ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dim])


def _moved(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    for axis, column in zip("xyz", reference.T, strict=False):
        points[axis] = column
    return points


def _invert(points: np.ndarray, places: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Move the points to the places by Newton's method, even far outside their cells.

    It gives the weights of the vertices, and the corners of the cell as it would be if it went on
    straight from there.
    """
    reference = np.full(places.shape, 1 / (dim + 1))
    jacobians, left = np.zeros((len(places), dim, dim)), np.arange(len(places))
    distances = np.full(len(places), np.inf)
    for _ in range(12):
        own = _moved(points[left], reference[left])
        misses = places[left] - _position(dim)(own)
        is_nearer = (now := np.linalg.norm(misses, axis=1)) < distances[left]
        distances[left], left = now, left[is_nearer]
        if not len(left):
            break
        slopes = ngsolve.specialcf.JacobianMatrix(dim)(own[is_nearer]).reshape(-1, dim, dim)
        is_sound = abs(np.linalg.det(slopes)) > 0
        left, slopes = left[is_sound], slopes[is_sound]
        steps = np.linalg.solve(slopes, misses[is_nearer][is_sound, :, None])[..., 0]
        jacobians[left], reference[left] = slopes, reference[left] + steps
        if not len(left := left[abs(steps).max(axis=1) > 1e-7]):
            break
    _moved(points, reference)
    corners = (np.eye(dim + 1, dim) - reference[:, None]) @ jacobians.swapaxes(1, 2)
    return np.column_stack([reference, 1 - reference.sum(axis=1)]), corners + places[:, None]


def _closest(places: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gap over the cell's size, and the weights of the point of its boundary that has it."""
    best, weights = np.full(len(places), np.inf), np.zeros(corners.shape[:2])
    for opposite in range(corners.shape[1]):
        distance, own = nearest(places, np.delete(corners, opposite, axis=1))
        wins = distance < best
        best[wins], weights[wins] = distance[wins], np.insert(own[wins], opposite, 0, axis=1)
    return best / np.linalg.norm(np.ptp(corners, axis=1), axis=1), weights


def _neighbours(cells: np.ndarray) -> np.ndarray:
    """The cell across the facet opposite each vertex; -1 for none."""
    size = cells.shape[1]
    facets = np.stack([np.delete(cells, opposite, axis=1) for opposite in range(size)], axis=1)
    keys = row_keys(np.sort(facets, axis=2).reshape(-1, size - 1))
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    beside = np.full(len(keys), -1)
    beside[order[pairs]], beside[order[pairs + 1]] = order[pairs + 1] // size, order[pairs] // size
    return beside.reshape(-1, size)
