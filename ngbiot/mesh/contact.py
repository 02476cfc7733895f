"""Finds parts of a mesh that touch or overlap without sharing their nodes.

A solver would treat such parts as uncoupled. The test is whether a point just outside an outer
facet, or a vertex of one, lies in a cell that it does not belong to.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import Elements, place
from ngbiot.mesh.facets import Facets, determinant, normals

GAP = 1e-4  # a gap narrower than this part of a facet's size counts as contact
# Marks a mesh that was stored or divided, and so has passed. The lips of a slit may differ on it.
CHECKED = "_ngbiot_checked"
_CELLS, _PROBES = 20_000, 200_000  # tested at once, which bounds the memory


def check_contact(facets: Facets, region_names: Sequence[str]) -> None:
    """Refuse the mesh if two of its parts meet without sharing nodes."""
    if facets.turned.any():  # Only dividing a checked mesh gives such cells, and they mislead here.
        return
    points, cells = facets.points, facets.cells
    outside = np.flatnonzero(facets.outer < 0)
    skin, owner = facets.elements(outside), facets.inner[outside]
    centres, normal = skin.centres(points), normals(points, skin)
    area = np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).tiny)
    step = GAP * area ** (1 / skin.dim)
    vertices, first = np.unique(skin.vertices, return_index=True)
    vertices, first = vertices[vertices >= 0], first[vertices >= 0] // skin.vertices.shape[1]

    probes = np.concatenate([centres + step * normal / area, points[vertices]])
    own_cell = np.concatenate([owner, owner[first]])
    own_vertex = np.concatenate([np.full(len(skin), -2), vertices])
    low, high = points[vertices].min(axis=0), points[vertices].max(axis=0)
    kept = np.flatnonzero(((probes > low) & (probes < high)).all(axis=1))
    piece = twinned = None
    for start in range(0, len(kept), _PROBES):
        batch = kept[start : start + _PROBES]
        probe, cell = _locate(probes[batch], own_vertex[batch], points, cells)
        foreign = cell != own_cell[batch[probe]]
        probe, cell = batch[probe[foreign]], cell[foreign]
        if not len(probe):
            continue
        if piece is None or twinned is None:
            piece, twinned = pieces_of(facets), _twinned(centres, step[:, 0])
        on_facet = probe < len(skin)
        unmatched = on_facet & ~twinned[np.where(on_facet, probe, 0)]
        # Matching facets within one piece are the lips of a slit, which is allowed.
        faults = np.flatnonzero((piece[own_cell[probe]] != piece[cell]) | unmatched)
        if len(faults):
            break
    else:
        return
    fault = faults[np.argmin(probe[faults])]
    one, other = (region_names[cells.index[c]] for c in (own_cell[probe[fault]], cell[fault]))
    who = f'Two parts of "{one}"' if one == other else f'The regions "{one}" and "{other}"'
    where = place(np.concatenate([centres, points[vertices]])[probe[fault]])
    if on_facet.any() and not unmatched.any():
        cause = f"touch at {where} but share no nodes there: each has its own copy of the interface"
    else:
        cause = f"touch or overlap at {where} but share no nodes there: their meshes do not match"
    raise SetupError(
        f"{who} {cause}, so they would not be coupled. Read such a file with read_mesh(path, "
        "join=True), or give the parts as separate meshes to ngbiot.mesh.join. Or join the shapes "
        "before meshing: in Netgen with Glue, not Compound (and in 2D with all faces looking along "
        "+z), or with ngbiot.mesh.from_shapes; in Gmsh with BooleanFragments or occ.fragment."
    )


def _twinned(centres: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(centres).query(centres, k=2)[0][:, 1] <= 2 * tolerance


def pieces_of(facets: Facets, *, across_materials: bool = False) -> np.ndarray:
    """A label for each cell, shared by the cells of one material that hang together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = facets.cells.index
    joins = (facets.outer >= 0) & ((index[facets.inner] == index[facets.outer]) | across_materials)
    links = (np.ones(joins.sum()), (facets.inner[joins], facets.outer[joins]))
    return connected_components(coo_array(links, shape=(len(index),) * 2), directed=False)[1]


def _locate(
    probes: np.ndarray, own_vertex: np.ndarray, points: np.ndarray, cells: Elements
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a probe and a cell that holds it, but for the cells around its own vertex."""
    tree = Tree(probes)
    axes = np.ascontiguousarray(points.T)
    pairs = []
    for kind, rows, all_vertices in cells.by_kind():
        for start in range(0, len(rows), _CELLS):
            vertices = all_vertices[start : start + _CELLS]
            corners = axes.take(vertices.T, axis=1)
            low, high = corners.min(axis=1), corners.max(axis=1)
            margin = 1e-6 * (high - low)
            probe, cell = tree.within(low - margin, high + margin)
            foreign = (vertices[cell] != own_vertex[probe, None]).all(axis=1)
            probe, cell = probe[foreign], cell[foreign]
            arms = corners[:, :, cell] - probes[probe].T[:, None]
            inside = np.zeros(len(cell), dtype=bool)
            for simplex in kind.simplices:
                parts = np.array(
                    [
                        (-1) ** i * determinant([arms[:, k] for k in simplex if k != opposite])
                        for i, opposite in enumerate(simplex)
                    ]
                )
                whole = parts.sum(axis=0)
                inside |= (parts * np.sign(whole) > -1e-6 * np.abs(whole)).all(axis=0)
            pairs.append((probe[inside], rows[start + cell[inside]]))
    probe, cell = map(np.concatenate, zip(*pairs, strict=True))
    return probe, cell


class Tree:
    """A k-d tree of points that is searched with many boxes at once, however flat they are."""

    def __init__(self, points: np.ndarray) -> None:
        depth = (len(points) - 1).bit_length()
        order: np.ndarray = np.arange(2**depth) % len(points)
        self.levels = []
        for level in range(depth + 1):
            order = order.reshape(2**level, -1)
            held = points[order]
            low, high = held.min(axis=1), held.max(axis=1)
            self.levels.append((low.T.copy(), high.T.copy()))
            along = held[np.arange(len(held)), :, (high - low).argmax(axis=1)]
            order = np.take_along_axis(order, along.argsort(axis=1), axis=1)
        self.order = order.ravel()

    def within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a point and a box that holds it. The first axis is the coordinate."""
        box = np.arange(low.shape[1])
        node = np.zeros_like(box)
        for level, (node_low, node_high) in enumerate(self.levels):
            if level:
                box, node = np.concatenate([box, box]), np.concatenate([2 * node, 2 * node + 1])
            meets = np.ones(len(box), dtype=bool)
            for a, b, c, d in zip(low, high, node_low, node_high, strict=True):
                meets &= (a[box] <= d[node]) & (c[node] <= b[box])
            box, node = box[meets], node[meets]
        return self.order[node], box
