"""Slicing the cells beside a wall into layers that thin toward it.

Each edge from a wall vertex w to a far vertex f gets nodes at geometric depths. A slice of a cell
is then (its w) x (its f) x (two levels), and the rising paths through that product fill it with
simplices. Paths follow the vertex numbers, so neighbours fit. Each simplex is swept by one node
that moves along its edge, so any depths are valid.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import combinations, permutations

import numpy as np
from scipy import sparse

from ngbiot.mesh.cells import find_rows, row_keys
from ngbiot.mesh.refine.distance import nearest
from ngbiot.mesh.refine.subdivision import Children, Subdivision, volumes


def sliced(
    whole: Subdivision, wall: np.ndarray, thickness: np.ndarray, growth: float
) -> Subdivision:
    """`wall` has facets as rows of nodes. `thickness` is by root cell, and infinite for none."""
    facets = Children(wall, np.arange(len(wall)))
    for size in range(2, wall.shape[1] + 2):
        # What has all its vertices on the wall, yet is no part of it, gets a far one.
        own = whole.cells.take(np.isfinite(thickness[whole.cells.root])).parts(size)
        own = _distinct(own[np.isin(own, wall).all(axis=2)])
        if size <= wall.shape[1]:
            own = own[find_rows(facets.parts(size).reshape(-1, size), own) < 0]
        whole = whole.split(own)

    on_wall = np.zeros(whole.weights.shape[0], dtype=bool)
    on_wall[wall] = True
    shares = _first_shares(whole, wall, on_wall, thickness)
    # Beyond the first layer, the number of layers between the wall and each far vertex.
    counts = np.ceil(-np.log(shares.clip(max=1)) / np.log(growth) - 0.05).clip(min=0).astype(int)
    counts[shares < 1 - 1e-6] = counts[shares < 1 - 1e-6].clip(min=1)
    edges = whole.cells.parts(2).reshape(-1, 2)
    edges = _distinct(edges[on_wall[edges].sum(axis=1) == 1])
    edges = np.where(on_wall[edges[:, :1]], edges, edges[:, ::-1])
    own = counts[edges[:, 1]]
    starts = np.cumsum(own) - own
    edge = np.repeat(np.arange(len(edges)), own)
    # Layers are parallel, but for the outermost, which must not be much thinner than those below.
    steps = np.arange(len(edge)) - starts[edge]
    depths = np.minimum(shares[edges[edge, 1]] * growth**steps, growth ** ((steps - own[edge]) / 2))
    # The node of each edge at each level.
    levels = np.arange(counts.max() + 2)
    table = np.where(
        levels > own[:, None], edges[:, 1:], len(on_wall) + starts[:, None] + levels - 1
    )
    table[:, 0] = edges[:, 0]
    return replace(
        whole.with_nodes(edges[edge], np.column_stack([1 - depths, depths])),
        cells=_slices(whole.cells, on_wall, edges, table),
        sides=_slices(whole.sides, on_wall, edges, table),
    )


def _distinct(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows[np.unique(row_keys(rows), return_index=True)[1]])


def _first_shares(
    whole: Subdivision, wall: np.ndarray, on_wall: np.ndarray, thickness: np.ndarray
) -> np.ndarray:
    """For each far vertex, the thickness that is wanted over its distance from the wall."""
    points, dim = whole.points, wall.shape[1]
    touches = on_wall[whole.cells.nodes].any(axis=1) & np.isfinite(thickness[whole.cells.root])
    near = whole.cells.take(touches)
    wanted, heights = np.full(len(points), np.inf), np.full(len(points), 1e-300)
    np.minimum.at(wanted, near.nodes, thickness[near.root, None])

    edges = near.parts(2).reshape(-1, 2)
    edges = _distinct(edges[on_wall[edges].sum(axis=1) == 1])
    edges = np.where(on_wall[edges[:, :1]], edges, edges[:, ::-1])
    entries = np.ones(wall.size), (wall.ravel(), np.repeat(np.arange(len(wall)), dim))
    edge, facet = sparse.csr_array(entries, shape=(len(points), len(wall)))[edges[:, 0]].nonzero()
    distances = np.full(len(edges), np.inf)
    np.minimum.at(distances, edge, nearest(points[edges[edge, 1]], points[wall[facet]])[0])
    np.maximum.at(heights, edges[:, 1], distances)

    # In a corner a vertex may be near one wall, and yet the tip of a high cell on the other.
    standing = near.nodes[on_wall[near.nodes].sum(axis=1) == dim]
    base = standing[on_wall[standing]].reshape(-1, dim)
    arms = points[base[:, 1:]] - points[base[:, :1]]
    areas = np.sqrt(np.linalg.det(arms @ arms.swapaxes(1, 2)))
    np.maximum.at(heights, standing[~on_wall[standing]], abs(volumes(points, standing)) / areas)
    return np.where(on_wall, 1, np.minimum(wanted, heights) / heights)


def _slices(
    children: Children, on_wall: np.ndarray, edges: np.ndarray, table: np.ndarray
) -> Children:
    size, counts = children.nodes.shape[1], on_wall[children.nodes].sum(axis=1)
    found = [children.take((counts == 0) | (counts == size))]
    for count in range(1, size):
        own = children.take(counts == count)
        order = np.argsort(own.nodes + len(on_wall) * ~on_wall[own.nodes], axis=1)
        nodes = np.take_along_axis(own.nodes, order, axis=1)
        is_odd = sum(order[:, i] > order[:, j] for i, j in combinations(range(size), 2)) % 2 == 1
        pairs = np.stack(np.broadcast_arrays(nodes[:, :count, None], nodes[:, None, count:]), -1)
        edge = find_rows(edges, pairs.reshape(-1, 2)).reshape(pairs.shape[:3])
        for (w, f, up), is_mirrored in _paths(count, size - count):
            for level in range(table.shape[1] - 1):
                rows = table[edge[:, w, f], level + up]
                turned = is_odd != is_mirrored
                rows[turned, :2] = rows[turned, 1::-1]
                is_solid = (np.diff(np.sort(rows, axis=1), axis=1) != 0).all(axis=1)
                found.append(Children(rows, own.root).take(is_solid))
    return Children.joined(found)


@cache
def _paths(on_wall: int, far: int) -> list[tuple[np.ndarray, bool]]:
    """The steps (w, f, level) of each simplex in a slice, and whether it turns the other way."""
    found, unit = [], np.eye(on_wall + far)
    for moves in sorted(set(permutations([0] * (on_wall - 1) + [1] * (far - 1) + [2]))):
        path = np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[list(moves)]], axis=0).T
        depths = (1 + path[2, :, None]) / 3
        places = (1 - depths) * unit[path[0]] + depths * unit[on_wall + path[1]]
        found.append((path, bool(np.linalg.det(places) < 0)))
    return found
