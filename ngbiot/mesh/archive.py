"""A mesh as plain arrays, and back, with the same numbering. Stored runs keep meshes this way.

All numbers start at 0. Rows of different lengths are padded with -1. The arrays are:

`points` (vertices, dimension)
    The coordinates.
`cells`, `facets` (elements, vertices), `cell_index`, `facet_index` (elements)
    The vertices of each cell and boundary element, in NGSolve's order, and its material or boundary
    index. The dimension and the number of vertices tell the shape.
`edges` (edges, 2), `faces` (faces, 4)
    The vertices of each edge and face, rising. Their order is that of the higher-order dofs. After
    a refinement they begin with those of the coarser meshes, which NGSolve goes on counting.
`facet_sides` (boundary indices, 2)
    Netgen's record of the materials behind and before the normal; -1 for none.
`names` (bytes)
    JSON in UTF-8: `{"regions": table, "boundaries": table}`. A table has `"names"`, a list by
    index, and `"groups"` and `"numbers"`, which list the indices of each further name and number.
`curve_order` ()
    The polynomial order p of the cells' shape. The four arrays below are there only if p > 1.
`curved_edges` (n, 2), `edge_offsets` (n, p - 1, dimension)
    The edges that are not straight, and how far their points at 1/p, 2/p, ... of the way from the
    lower vertex to the higher lie from the chord.
`curved_faces` (n, 3), `face_offsets` (n, (p - 1)(p - 2)/2, dimension)
    The same for the inner nodes of triangles, in the order that Gmsh gives them on a triangle of
    order p with rising vertices.
`origin` (bytes), `origin_0`, ...
    For `cell_data`; older runs lack them. JSON in UTF-8 with the `"lengths"` that
    an array may have, those that stand for the order `"in_file"`, and the `"names"` of the file's
    arrays. Then each cell's row for each length, and those arrays, in the file's order.

Named points, named edges in 3D and periodic pairs are not kept.
"""

from __future__ import annotations

import json
from collections.abc import Mapping

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import NetgenMesh
from ngbiot.mesh import edit, lineage
from ngbiot.mesh.assemble import new_netgen_mesh
from ngbiot.mesh.cells import (
    KINDS,
    TRIANGLE,
    Elements,
    add_elements,
    elements_of,
    find_rows,
    netgen_view,
    row_keys,
)
from ngbiot.mesh.contact import CHECKED
from ngbiot.mesh.curvature import Curvature, bend, measure, numbering
from ngbiot.mesh.names import Mesh, groups_of, index_names

_TABLES = {"regions": ngsolve.VOL, "boundaries": ngsolve.BND}
_CURVED = ("curved_edges", "edge_offsets", "curved_faces", "face_offsets")


def to_arrays(mesh: ngsolve.Mesh, *, brief: bool = False) -> dict[str, np.ndarray]:
    """The arrays of a mesh that has passed `Topology`.

    `brief` leaves out the edges and faces, which are slow to list, if they follow from the cells.
    """
    ngmesh, curved = mesh.ngmesh, measure(mesh)
    cells, facets = elements_of(ngmesh, mesh.dim), elements_of(ngmesh, mesh.dim - 1)
    records = [edit.descriptor(ngmesh, i) for i in range(len(mesh.GetBoundaries()))]
    tables = {
        key: {
            "names": index_names(mesh, vb),
            "groups": {name: sorted(held) for name, held in groups_of(mesh, vb).names.items()},
            "numbers": {n: sorted(held) for n, held in groups_of(mesh, vb).numbers.items()},
        }
        for key, vb in _TABLES.items()
    }
    arrays = {
        "points": np.array(ngmesh.Coordinates()[: mesh.nv]),
        "cells": cells.vertices,
        "cell_index": cells.index,
        "facets": facets.vertices,
        "facet_index": facets.index,
        "facet_sides": np.array([(r.domin - 1, r.domout - 1) for r in records]).clip(min=-1),
        "names": np.frombuffer(json.dumps(tables).encode(), dtype=np.uint8).copy(),
    }
    arrays = with_curvature(arrays, curved)
    if brief and not _was_refined(mesh):
        return arrays
    arrays.update(edges=numbering(mesh.edges, 2), faces=numbering(mesh.faces, 4))
    if (np.diff(arrays["edges"][:, 0]) < 0).any():
        _rebuild(arrays)  # a numbering that cannot be restored is refused now, not on loading
    return arrays


def with_curvature(
    arrays: Mapping[str, np.ndarray], curved: Curvature | None
) -> dict[str, np.ndarray]:
    """The arrays with this curvature in the place of their own."""
    new = {key: each for key, each in arrays.items() if key not in _CURVED}
    new["curve_order"] = np.array(curved.order if curved else 1)
    if curved:
        parts = (curved.edges, curved.edge_offsets, curved.faces, curved.face_offsets)
        new.update(zip(_CURVED, parts, strict=True))
    return new


def _was_refined(mesh: ngsolve.Mesh) -> bool:
    """NGSolve goes on counting the edges that were split, but gives them no unknowns."""
    space = ngsolve.H1(mesh, order=2, autoupdate=False, low_order_space=False)
    return bool(mesh.levels > 1 or space.FreeDofs().NumSet() < space.ndof)


def from_arrays(arrays: Mapping[str, np.ndarray]) -> ngsolve.Mesh:
    """The mesh that `to_arrays` was given."""
    try:
        return _rebuild(arrays)
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise SetupError(f"The stored mesh is damaged: {error!r}.") from error


def _rebuild(arrays: Mapping[str, np.ndarray]) -> ngsolve.Mesh:
    tables = json.loads(np.asarray(arrays["names"]).tobytes())
    regions, boundaries = (tables[key]["names"] for key in _TABLES)
    points = np.asarray(arrays["points"], dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise ValueError("the points are not finite coordinates")
    dim, count = points.shape[1], len(points)
    cells = _elements(dim, arrays["cells"], arrays["cell_index"], count, len(regions))
    facets = _elements(dim - 1, arrays["facets"], arrays["facet_index"], count, len(boundaries))
    listed = "edges" in arrays
    edges, faces = (
        np.asarray(arrays[key]) if listed else np.zeros((0, 4)) for key in ("edges", "faces")
    )

    ngmesh = new_netgen_mesh(points, regions)
    for name, sides in zip(boundaries, np.asarray(arrays["facet_sides"]).tolist(), strict=True):
        edit.set_sides(
            ngmesh, edit.add_boundary(ngmesh, name), *np.clip(sides, -1, len(regions) - 1)
        )
    add_elements(ngmesh, cells)
    if (np.diff(faces[:, 0]) < 0).any() and cells.vertices.shape[1] == dim + 1:
        _replay_refinements(ngmesh, cells, edges, faces[:, :3])
    add_elements(ngmesh, facets)
    mesh = Mesh(ngmesh)
    setattr(mesh, CHECKED, True)
    for own, stored in ((mesh.edges, edges), (mesh.faces, faces)):
        if listed and not np.array_equal(numbering(own, stored.shape[1]), stored):
            raise SetupError(
                "The numbering of the mesh's edges and faces cannot be restored. If the mesh was "
                "refined, renumber it before use: mesh = ngbiot.mesh.with_names(mesh)."
            )
    order = int(arrays["curve_order"])
    if order > 1:
        parts = [np.asarray(arrays[key]) for key in _CURVED]
        if order > 20 or not all(np.isfinite(part).all() for part in parts):
            raise ValueError("the curvature is not finite")
        if [parts[1].shape, parts[3].shape] != [
            (len(parts[0]), order - 1, dim),
            (len(parts[2]), (order - 1) * (order - 2) // 2, dim),
        ] or any(len(np.unique(rows, axis=0)) < len(rows) for rows in parts[::2]):
            raise ValueError("the curvature does not fit its order")
        bend(mesh, Curvature(order, *parts), *((edges, faces) if listed else ()))
    for key, vb in _TABLES.items():
        table, groups = tables[key], groups_of(mesh, vb)
        valid = frozenset(range(len(index_names(mesh, vb))))
        groups.names.update({name: valid & set(held) for name, held in table["groups"].items()})
        groups.numbers.update({int(n): valid & set(held) for n, held in table["numbers"].items()})
    lineage.restore(mesh, arrays)
    return mesh


def _elements(
    dim: int, vertices: np.ndarray, index: np.ndarray, points: int, names: int
) -> Elements:
    """Checked elements: Netgen crashes on bad ones."""
    vertices, index = (np.asarray(a).astype(np.int64, casting="safe") for a in (vertices, index))
    used = vertices >= 0
    rising = np.sort(vertices, axis=1)
    if (
        index.shape != (len(vertices),)
        or not -1 <= vertices.min() <= vertices.max() < points
        or not 0 <= index.min() <= index.max() < names
        or (used[:, 1:] > used[:, :-1]).any()
        or ((np.diff(rising, axis=1) == 0) & (rising[:, 1:] >= 0)).any()
        or any((dim, size) not in KINDS for size in np.unique(used.sum(axis=1)))
    ):
        raise ValueError("an element has a vertex or an index that does not exist")
    return Elements(dim, vertices, index)


def _replay_refinements(
    ngmesh: NetgenMesh, cells: Elements, edges: np.ndarray, faces: np.ndarray
) -> None:
    """Netgen numbers new edges and faces after those that it has seen: show it each level."""
    count, dim = len(ngmesh.Points()), cells.dim
    edge_ends, face_ends = (
        [*(np.flatnonzero(np.diff(rows[:, 0]) < 0) + 1), len(rows)] for rows in (edges, faces)
    )
    # A tetrahedron that is bisected again within one level leaves edges that belong to no face.
    passing = find_rows(np.concatenate([faces[:, edge] for edge in TRIANGLE.edges]), edges) < 0
    passing &= dim == 3
    line = ngmesh.AddRegion("default", dim=1) - 1 if passing.any() else 0
    nodes = netgen_view(ngmesh, dim)["nodes"]
    for start, stop, last_edge in zip([0, *face_ends], face_ends, edge_ends, strict=False):
        level = cells.vertices
        if stop < len(faces):
            level = faces[start:stop] if dim == 2 else _tetrahedra(faces[:stop], start)
        _elements(dim, level, np.zeros(len(level), dtype=int), count, 1)
        nodes[:] = np.resize(level, nodes.shape) + 1
        if len(extra := edges[:last_edge][passing[:last_edge]]):
            add_elements(ngmesh, _elements(1, extra, np.full(len(extra), line), count, line + 1))
            passing[:last_edge] = False
        ngmesh.Update()
        ngmesh.UpdateTopology()
    nodes[:] = cells.vertices + 1
    if len(segments := netgen_view(ngmesh, 1)):  # they cannot be removed, so they move to a cell
        segments["nodes"][:, :2] = nodes[0, :2]


def _tetrahedra(faces: np.ndarray, start: int) -> np.ndarray:
    """Tetrahedra whose four faces are all among these, one for each face from `start` on."""
    ordered = faces[np.argsort(row_keys(faces))]
    found = []
    for step in range(1, len(faces)):  # two faces that share their lowest vertices span one
        pairs = np.flatnonzero((ordered[step:, :2] == ordered[:-step, :2]).all(axis=1))
        if not len(pairs):
            break
        found.append(np.column_stack([ordered[pairs], ordered[pairs + step, 2]]))
    cells = np.concatenate(found)
    sides = np.stack([find_rows(faces, np.delete(cells, i, axis=1)) for i in range(4)], axis=1)
    closed = (sides >= 0).all(axis=1)
    numbers, first = np.unique(sides[closed], return_index=True)
    return cells[closed][np.unique(first[numbers >= start] // 4)]


def same_mesh(stored: Mapping[str, np.ndarray], mesh: ngsolve.Mesh) -> bool:
    """Whether the cells, their numbers and their names agree, and their shape up to rounding."""
    own = to_arrays(mesh)
    rounding = 1e-11 * np.ptp(own["points"], axis=0).max()
    keys = {key for key in stored if not key.startswith(lineage.PREFIX)}
    return keys == own.keys() and all(
        stored[key].shape == array.shape
        and np.allclose(stored[key], array, rtol=0, atol=rounding * (array.dtype.kind == "f"))
        for key, array in own.items()
        if key != "facet_sides"
    )
