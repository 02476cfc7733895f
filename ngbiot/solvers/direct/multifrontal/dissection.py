"""Nested dissection: halving the cells again and again, by cuts that part few neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ngbiot.assembly.cells import incidence
from ngbiot.mesh.cells import Elements, elements_of
from ngbiot.model.layout import Layout
from ngbiot.runtime.slabs import entries_of

# The halving stops at about this many unknowns.
_LEAF = 32
_DIRECTIONS = {
    2: np.array([[1, 0], [0, 1], [1, 1], [1, -1]]),
    3: np.vstack([np.eye(3), [[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]]]),
}


@dataclass(frozen=True)
class Tree:
    """The place of each unknown in a binary tree: `heights` levels above one of its `leaves`.

    A multiplier has no cell, and its leaf is -1.
    """

    depth: int
    leaves: np.ndarray
    heights: np.ndarray

    def take(self, unknowns: np.ndarray) -> Tree:
        return Tree(self.depth, self.leaves[unknowns], self.heights[unknowns])


def meeting(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The height at which the paths from two leaves to the root meet."""
    return np.frexp(one ^ two)[1].astype(np.int8)


def dissect(layout: Layout, size: int) -> Tree:
    """Each unknown goes to the lowest node that has all its cells."""
    mesh = layout.mesh
    columns = incidence(layout.space).tocsc()
    used = np.flatnonzero(np.diff(columns.indptr))
    cells = np.flatnonzero(np.bincount(columns.indices))
    number = np.full(mesh.ne, -1)
    number[cells] = np.arange(len(cells))
    pairs = number[layout.topology.neighbours]
    elements = elements_of(mesh.ngmesh, mesh.dim).take(cells)
    positions = _positions(np.array(mesh.ngmesh.Coordinates()), elements)
    depth = max(0, round(np.log2(min(len(used) / _LEAF, len(cells)))))
    leaves = _halve(positions, pairs[:, (pairs >= 0).all(axis=0)], depth)[number[columns.indices]]
    low, high = (each.reduceat(leaves, columns.indptr[used]) for each in (np.minimum, np.maximum))
    tree = Tree(depth, np.full(size, -1, dtype=np.int32), np.zeros(size, dtype=np.int8))
    tree.leaves[used], tree.heights[used] = low, meeting(low, high)
    return tree


def _positions(points: np.ndarray, cells: Elements) -> np.ndarray:
    """In each row, a coordinate of the cells along which to cut.

    Straight cuts suit most meshes. The count of edges from two far ends follows thin layers and
    winding channels too.
    """
    corners = np.where(cells.vertices < 0, cells.vertices[:, :1], cells.vertices).T
    owners = np.broadcast_to(np.arange(len(cells)), corners.shape)
    links = sparse.csr_array(
        (np.ones(corners.size, bool), (corners.ravel(), owners.ravel())),
        shape=(len(points), len(cells)),
    )
    graph = links @ links.T
    coordinates = list(_DIRECTIONS[cells.dim] @ points.T)
    far = _distances(graph, corners[0, 0])
    for _ in range(2):
        coordinates.append(far := _distances(graph, int(far.argmax())))
    # Placing a cell at its first corner makes a cut follow the edges, without zigzag.
    return np.array([each[corners].min(axis=0) for each in coordinates])


def _distances(graph: sparse.csr_array, source: int) -> np.ndarray:
    """The edges from a vertex to each. Importing SciPy's graph module would take longer."""
    distances, distance, sources = np.full(graph.shape[0], -1), 0, np.array([source])
    while len(sources):
        distances[sources] = distance = distance + 1
        reached = graph.indices[entries_of(graph, sources)[0]]
        sources = np.unique(reached[distances[reached] < 0])
    return distances


def _halve(positions: np.ndarray, pairs: np.ndarray, depth: int) -> np.ndarray:
    """The leaf of each cell. Each part is cut at the median of the coordinate that suits it."""
    count = positions.shape[1]
    orders, part = np.argsort(positions), np.zeros(count, dtype=np.intp)
    for level in range(depth):
        sizes = np.bincount(part, minlength=2**level)
        middles = np.minimum(np.cumsum(sizes) - (sizes + 1) // 2, count - 1)
        narrow = part.astype(np.min_scalar_type(2**level))  # NumPy sorts these in linear time.
        owners, sides, costs = part[pairs[0]], [], []
        for position, order in zip(positions, orders, strict=True):
            middle = order[np.argsort(narrow[order], kind="stable")[middles]]
            sides.append(side := position >= position[middle][part])
            cut = np.bincount(owners[side[pairs[0]] != side[pairs[1]]], minlength=len(sizes))
            right = np.bincount(part, side, len(sizes))
            costs.append((cut + 1) / (right * (sizes - right) + 1e-9))
        side = np.array(sides)[np.argmin(costs, axis=0)[part], np.arange(count)]
        part, pairs = 2 * part + side, pairs.compress(side[pairs[0]] == side[pairs[1]], axis=1)
    return part.astype(np.int32)
