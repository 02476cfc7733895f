"""Curved cells without a geometry: measured on a mesh or in a file, and given to another mesh.

Netgen holds a curved cell as polynomial coefficients on its edges and triangular faces, and takes
them only from a file. So `load_coefficients` hands it a small one that holds nothing else.
"""

from __future__ import annotations

import functools
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression
from ngbiot.mesh import edit
from ngbiot.mesh.assemble import new_netgen_mesh
from ngbiot.mesh.cells import (
    TRIANGLE,
    Elements,
    Kind,
    Rows,
    add_elements,
    elements_of,
    find_rows,
    netgen_view,
    row_keys,
    stacked,
)

_TYPES = {(2, 3): "TRIG", (2, 4): "QUAD", (3, 4): "TET", (3, 5): "PYRAMID", (3, 6): "PRISM"}
_BATCH = 20_000


@dataclass(frozen=True)
class Layout:
    """The nodes of a cell after its vertices: those along each edge, then inside each triangle."""

    order: int = 1
    edges: Rows = ()
    faces: Rows = ()

    @staticmethod
    def of(kind: Kind, order: int) -> Layout:
        faces = [f for f in (kind.facets if kind.dim == 3 else ()) if len(f) == 3]
        faces += [(0, 1, 2)] * (kind == TRIANGLE)
        return Layout(order, kind.edges, tuple(faces) if order > 2 else ())

    def weights(self, kind: Kind) -> np.ndarray:
        """For each node, the weights of the vertices that give its place on the straight cell."""
        nodes = [
            np.bincount(corners, point, kind.size) / self.order
            for corners in (*self.edges, *self.faces)
            for point in lattice(self.order, len(corners))
        ]
        return np.reshape(nodes, (-1, kind.size))


def lattice(order: int, corners: int) -> list[tuple[int, ...]]:
    """The inner nodes of an edge or a triangle as whole weights of its corners, in Gmsh's order."""
    if corners == 2:
        return [(order - i, i) for i in range(1, order)]
    rest = order - 3
    if rest <= 0:
        return [(1, 1, 1)] * (rest == 0)
    ring = [(rest, 0, 0), (0, rest, 0), (0, 0, rest)]
    ring += [tuple(np.roll([a, b, 0], side)) for side in range(3) for a, b in lattice(rest, 2)]
    return [tuple(int(w) + 1 for w in point) for point in ring + lattice(rest, 3)]


@dataclass(frozen=True)
class Curvature:
    """How far the `lattice` nodes of edges and triangles lie from their straight places.

    Edges and triangles are rows of rising vertex numbers. An edge that is not listed is straight,
    and a triangle that is not listed follows its edges.
    """

    order: int
    edges: np.ndarray
    edge_offsets: np.ndarray  # by edge, node and coordinate
    faces: np.ndarray
    face_offsets: np.ndarray

    def scaled(self, factor: float) -> Curvature:
        edges, faces = factor * self.edge_offsets, factor * self.face_offsets
        return replace(self, edge_offsets=edges, face_offsets=faces)

    def renumbered(self, kept: np.ndarray) -> Curvature:
        """The same on a mesh that has only the points `kept`, which rise."""
        return replace(
            self, edges=kept.searchsorted(self.edges), faces=kept.searchsorted(self.faces)
        )

    def moved(self, number: np.ndarray, cells: np.ndarray, without: Any = ()) -> Curvature:
        """With a new `number` for each point. Only what is in `cells`, and not `without`, stays."""
        arrays = []
        for rows, offsets in ((self.edges, self.edge_offsets), (self.faces, self.face_offsets)):
            rows, offsets = _ascending(number[rows], offsets.copy(), self.order)
            has, lacks = (_parts(each, rows.shape[1]) for each in (cells, without))
            kept = (find_rows(has, rows) >= 0) & (find_rows(lacks, rows) < 0)
            arrays += [rows[kept], offsets[kept]]
        return Curvature(self.order, *arrays)


def _parts(simplices: Any, size: int) -> np.ndarray:
    """All edges or all triangles of some simplices."""
    parts = list(itertools.combinations(range(np.shape(simplices)[-1]), size))
    rows = np.sort(simplices, axis=1)[:, parts] if parts else np.zeros(0, int)
    return np.asarray(rows.reshape(-1, size))


def united(one: Curvature | None, two: Curvature | None) -> Curvature | None:
    """That of two parts of a mesh, which list no edge or triangle twice."""
    if one is None or two is None:
        return one or two
    names = ("edges", "edge_offsets", "faces", "face_offsets")
    return Curvature(one.order, *(np.concatenate([vars(one)[n], vars(two)[n]]) for n in names))


# Cells of one kind: their layout, their vertices, and the positions of their further nodes.
Sample = tuple[Kind, Layout, np.ndarray, np.ndarray]


def from_nodes(points: np.ndarray, samples: Iterator[Sample], noise: float) -> Curvature | None:
    """The curvature of these cells. Offsets below `noise` times a cell's size count as none."""
    found: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {2: [], 3: []}
    orders = set()
    for kind, layout, vertices, nodes in samples:
        corners = points[vertices]
        offsets = nodes - layout.weights(kind) @ corners
        floor = noise * np.ptp(corners, axis=1).max(axis=1) + 4e-15 * np.abs(corners).max((1, 2))
        off = np.abs(offsets).max(axis=2) > floor[:, None]
        if not off.any():
            continue
        orders.add(layout.order)
        start = 0
        for part in (*layout.edges, *layout.faces):
            span = slice(start, start := start + len(lattice(layout.order, len(part))))
            bent = (off[:, span] if len(part) == 2 else off).any(axis=1)
            own = vertices[bent][:, part], offsets[bent, span]
            found[len(part)].append(_ascending(*own, layout.order))
    if len(orders) > 1:
        raise SetupError(f"The curved cells have different orders: {sorted(orders)}. Use one.")
    if not orders:
        return None
    order, arrays = orders.pop(), []
    for size, parts in found.items():
        none = (
            np.empty((0, size), np.int32),
            np.empty((0, len(lattice(order, size)), points.shape[1])),
        )
        rows, offsets = map(np.concatenate, zip(none, *parts, strict=True))
        first = np.unique(row_keys(rows), return_index=True)[1]
        arrays += [rows[first], offsets[first]]
    return Curvature(order, *arrays)


def _ascending(rows: np.ndarray, offsets: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort the corners of each edge or triangle, and its nodes with them."""
    nodes, sorting = lattice(order, rows.shape[1]), rows.argsort(axis=1)
    for turn in itertools.permutations(range(rows.shape[1])):
        chosen = (sorting == turn).all(axis=1)
        source = [nodes.index(tuple(node[i] for i in np.argsort(turn))) for node in nodes]
        offsets[chosen] = offsets[chosen][:, source]
    return np.sort(rows, axis=1), offsets


def curve_order(mesh: ngsolve.Mesh) -> int:
    """The order of the cells' shape, whether it comes from `Curve` or from mid-side nodes."""
    return max(int(mesh.GetCurveOrder()), 2 if len(mesh.ngmesh.Points()) > mesh.nv else 1)


def measure(mesh: ngsolve.Mesh, noise: float = 1e-14) -> Curvature | None:
    """The curvature of a mesh, whether it comes from `Curve` or from mid-side nodes."""
    points = np.array(mesh.ngmesh.Coordinates())
    order = curve_order(mesh)
    if order == 1:
        return None

    def samples() -> Iterator[Sample]:
        for kind, _, vertices, at in curved_cells(mesh):
            layout = Layout.of(kind, order)
            yield kind, layout, vertices, at(_position(mesh.dim), layout.weights(kind))

    return from_nodes(points, samples(), noise)


def _position(dim: int) -> ngsolve.CoefficientFunction:
    return ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dim])


def _anchors(mesh: ngsolve.Mesh) -> np.ndarray:
    return mesh.MapToAllElements(ngsolve.IntegrationRule([(0, 0, 0)], [1]), ngsolve.VOL)


def reference_corners(kind: Kind) -> np.ndarray:
    element = getattr(ngsolve.ET, _TYPES.get((kind.dim, kind.size), "HEX"))
    return np.array(ngsolve.fem.ElementTopology(element).vertices)


def positions_in(mesh: ngsolve.Mesh, kind: Kind) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From cells, and weights of their vertices by cell and point, to the true positions."""
    anchors, reference, position = _anchors(mesh), reference_corners(kind), _position(mesh.dim)
    return lambda cells, weights: _evaluate(anchors[cells], reference, position, weights)


def curved_cells(mesh: ngsolve.Mesh) -> Iterator[tuple[Kind, np.ndarray, np.ndarray, Any]]:
    """Batches of cells: their numbers and vertices, and what evaluates at weighted vertices."""
    anchors = _anchors(mesh)
    curved = np.flatnonzero(netgen_view(mesh.ngmesh, mesh.dim)["curved"])
    for kind, rows, vertices in elements_of(mesh.ngmesh, mesh.dim).take(curved).by_kind():
        for start in range(0, len(rows), _BATCH):
            batch = slice(start, start + _BATCH)
            at = functools.partial(_evaluate, anchors[curved[rows[batch]]], reference_corners(kind))
            yield kind, curved[rows[batch]], vertices[batch], at


def _evaluate(
    anchors: np.ndarray, reference: np.ndarray, cf: Expression, weights: np.ndarray
) -> Any:
    shape = len(anchors), weights.shape[-2]
    where = np.repeat(anchors, shape[1])
    for axis, values in zip("xyz", np.moveaxis(weights @ reference, -1, 0), strict=False):
        where[axis] = np.broadcast_to(values, shape).ravel()
    return cf(where).reshape(*shape, -1)


def numbering(nodes: Any, width: int) -> np.ndarray:
    """The rising vertex numbers of `mesh.edges` or `mesh.faces`, padded with -1."""
    rows = [sorted(vertex.nr for vertex in node.vertices) for node in nodes]
    return np.array([row + [-1] * (width - len(row)) for row in rows], dtype=np.int32)


def bend(
    mesh: ngsolve.Mesh,
    curvature: Curvature | None,
    edges: np.ndarray | None = None,
    faces: np.ndarray | None = None,
) -> None:
    """Give a straight mesh the curvature. `edges` and `faces` are its `numbering`, if known."""
    if curvature is None:
        return
    order, count = curvature.order, curvature.order - 1
    basis = _basis(order)
    edges = numbering(mesh.edges, 2) if edges is None else edges
    on_edges = np.linalg.solve(basis[:count, :count], curvature.edge_offsets)
    edge_numbers, face_numbers = find_rows(edges, curvature.edges), np.empty(0, dtype=int)
    on_faces = curvature.face_offsets
    if len(on_faces):
        faces = numbering(mesh.faces, 4) if faces is None else faces
        face_numbers = find_rows(faces, stacked([curvature.faces], 4))
        padded = np.concatenate([on_edges, np.zeros((1, count, mesh.dim))])
        rim = [padded[find_rows(curvature.edges, curvature.faces[:, e])] for e in TRIANGLE.edges]
        inner = basis[3 * count :]
        rest = on_faces - inner[:, : 3 * count] @ np.concatenate(rim, axis=1)
        on_faces = np.linalg.solve(inner[:, 3 * count :], rest)
    if (edge_numbers < 0).any() or (face_numbers < 0).any():
        raise SetupError("The curved edges and faces are not those of the cells.")
    parts = []
    for total, numbers, values in (
        (mesh.nedge, edge_numbers, on_edges),
        (mesh.nface, face_numbers, on_faces),
    ):
        orders = np.ones(total, dtype=int)
        orders[numbers] = order
        parts.append((orders, values[np.argsort(numbers)].reshape(-1, mesh.dim)))
    load_coefficients(mesh, order, parts)


def coefficient_counts(edge_orders: np.ndarray, face_orders: np.ndarray) -> list[np.ndarray]:
    return [edge_orders - 1, (face_orders - 1) * (face_orders - 2) // 2]


def load_coefficients(
    mesh: ngsolve.Mesh, order: int, parts: Sequence[tuple[np.ndarray, np.ndarray]]
) -> None:
    """Curve the mesh. `parts` has the orders and the coefficients of its edges, then its faces."""
    orders = [own for own, _ in parts]
    starts = [np.r_[0, np.cumsum(counts)] for counts in coefficient_counts(*orders)]
    vectors = [np.pad(own, ((0, 0), (0, 3 - own.shape[1]))) for _, own in parts]
    lines = ["mesh3d", "dimension", mesh.dim, "curvedelements"]
    for array in (*orders, *starts, *vectors):
        lines += [len(array), *array.ravel().tolist()]
    lines += [0, order, "f", "t", "endmesh", ""]
    ngmesh = mesh.ngmesh
    records = [meshing.FaceDescriptor(record) for record in ngmesh.FaceDescriptors()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curvature.vol")
        path.write_text("\n".join(map(str, lines)), encoding="ascii")
        ngmesh.Load(str(path))
    # Loading forgets the face descriptors, and attaches whichever geometry was meshed last.
    for record in records:
        ngmesh.Add(record)
    ngmesh.SetGeometry(None)
    if mesh.dim == 2:
        edit.allow_curved_segments(ngmesh)
    edit.refresh(mesh)


@functools.cache
def _basis(order: int) -> np.ndarray:
    """Netgen's shape functions (columns) at a triangle's nodes, read off a mesh made for it."""
    layout = Layout(order, TRIANGLE.edges, ((0, 1, 2),))
    weights = layout.weights(TRIANGLE)
    count, on_edges = len(weights), 3 * (order - 1)
    ngmesh = new_netgen_mesh(np.tile([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0]], (count, 1)), ["probe"])
    add_elements(ngmesh, Elements(2, np.arange(3 * count).reshape(-1, 3), np.zeros(count, int)))
    mesh, unit = ngsolve.Mesh(ngmesh), np.eye(count)
    parts = [
        (np.full(mesh.nedge, order), unit[:, :on_edges].reshape(-1, 1)),
        (np.full(mesh.nface, order), unit[:, on_edges:].reshape(-1, 1)),
    ]
    load_coefficients(mesh, order, parts)
    ((*_, at),) = curved_cells(mesh)
    return at(ngsolve.x, weights)[:, :, 0].T - weights[:, 2:]
