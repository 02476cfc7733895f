"""Quadrature on the overlaps of the facets of two meshes of one surface."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import ngsolve
import numpy as np

from ngbiot.model.onto import Faces


def pieces(
    own: Faces, other: Faces, shift: np.ndarray, order: int
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """A row of each, and the points and weights on their overlap. The other is moved by `shift`."""
    from scipy.spatial import KDTree

    tree, is_same = KDTree(other.centres + shift), np.array_equal(own.numbers, other.numbers)
    for row, (centre, size) in enumerate(zip(own.centres, own.sizes, strict=True)):
        corners = own.corners[row, : own.counts[row]] - centre
        axes = np.linalg.svd(corners)[2][: len(shift) - 1]
        near = np.array(tree.query_ball_point(centre, (size + other.sizes.max()) / 2), dtype=int)
        apart = np.linalg.norm(other.centres[near] + shift - centre, axis=1)
        for twin in [row] if is_same else near[apart < (size + other.sizes[near]) / 2].tolist():
            theirs = other.corners[twin, : other.counts[twin]] + shift - centre
            if simplices := _overlap(corners @ axes.T, theirs @ axes.T, 1e-12 * size):
                points, weights = map(
                    np.concatenate, zip(*(_rule(s, order) for s in simplices), strict=True)
                )
                yield row, twin, centre + points @ axes, weights


def _overlap(one: np.ndarray, two: np.ndarray, least: float) -> list[np.ndarray]:
    """Segments or triangles. Convex polygons are clipped as by Sutherland and Hodgman."""
    if one.shape[1] == 1:
        low, high = max(one.min(), two.min()), min(one.max(), two.max())
        return [np.array([[low], [high]])] * bool(high - low > least)
    polygon = list(two)
    for start, end in zip(one, np.roll(one, -1, axis=0), strict=True):
        normal = np.array([start[1] - end[1], end[0] - start[0]])
        normal *= -np.sign(normal @ start) / np.linalg.norm(normal)  # The middle is at zero.
        depths, kept = [(each - start) @ normal for each in polygon], []
        for i, (point, depth) in enumerate(zip(polygon, depths, strict=True)):
            if (depth > 0) != (depths[i - 1] > 0):
                kept.append(point + (polygon[i - 1] - point) * depth / (depth - depths[i - 1]))
            kept += [point] * bool(depth > 0)
        if max(depths, default=0) < least:
            return []
        polygon = kept
    return [np.array([polygon[0], *polygon[i : i + 2]]) for i in range(1, len(polygon) - 1)]


def _rule(simplex: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    (points, weights), edges = _reference(len(simplex) - 1, order), simplex[1:] - simplex[0]
    return simplex[0] + points @ edges, weights * abs(np.linalg.det(edges))


@cache
def _reference(dim: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    rule = ngsolve.IntegrationRule(ngsolve.SEGM if dim == 1 else ngsolve.TRIG, order)
    return np.array(list(rule.points)).reshape(-1, dim), np.array(list(rule.weights))
