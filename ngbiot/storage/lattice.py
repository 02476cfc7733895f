"""Evenly spaced nodes in the cells of a mesh, in the order of VTK's Lagrange cells."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, TET, TRIANGLE, Kind, elements_of, rows_of

_TYPES = {
    TRIANGLE: ET.TRIG,
    QUAD: ET.QUAD,
    TET: ET.TET,
    PRISM: ET.PRISM,
    PYRAMID: ET.PYRAMID,
    HEX: ET.HEX,
}
_VTK_TYPES = {TRIANGLE: 69, QUAD: 70, TET: 71, HEX: 72, PRISM: 73, PYRAMID: 14}
_CORNERS = {
    TRIANGLE: "000 100 010",
    QUAD: "000 100 110 010",
    TET: "000 100 010 001",
    PRISM: "000 100 010 001 101 011",
    PYRAMID: "000 100 110 010 001",
    HEX: "000 100 110 010 001 101 111 011",
}
# The edges, faces and interior, each as a corner and the corners toward which its axes run. The
# hexahedron's are in the order of file version 1.0, which meshio can read.
_SPANS = {
    QUAD: "01 12 32 03 013",
    HEX: "01 12 32 03 45 56 76 47 04 15 37 26 034 125 014 327 013 457 0134",
    PRISM: "01 12 20 34 45 53 03 14 25 012 345 013 124 205 0123",
    PYRAMID: "",
}


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes of some cells of one kind. Arrays have a row for each cell."""

    kind: Kind
    order: int
    nodes: np.ndarray  # in the reference cell, times the order
    points: np.ndarray  # mesh points
    vertices: np.ndarray
    materials: np.ndarray

    @property
    def vtk_type(self) -> int:
        return _VTK_TYPES[self.kind]

    @property
    def mirror(self) -> np.ndarray:
        """The order of the nodes that turns a cell inside out."""
        numbers = {(j, i, k): number for number, (i, j, k) in enumerate(self.nodes.tolist())}
        return np.array([numbers[tuple(node)] for node in self.nodes.tolist()])

    def keys(self, salts: np.ndarray) -> np.ndarray:
        """Equal for the nodes that cells share: their vertices' salts, in exact proportions."""
        p, (i, j, k) = self.order, self.nodes.T
        if self.kind is PYRAMID:
            weights = p**3 * np.eye(5, dtype=int)
        elif self.kind is TET:
            weights = p * p * np.array([i, j, k, p - i - j - k])
        else:
            square = [(p - i) * (p - j), i * (p - j), i * j, (p - i) * j]
            base = np.array(square if self.kind in (QUAD, HEX) else [p * i, p * j, p * (p - i - j)])
            weights = p * base if self.kind.dim == 2 else np.vstack([(p - k) * base, k * base])
        return np.asarray(salts[self.vertices] @ weights.astype(np.uint64))


def lattices(mesh: ngsolve.Mesh, region: ngsolve.Region, order: int) -> Iterator[Lattice]:
    cells = elements_of(mesh.ngmesh, mesh.dim)
    nodes = {kind: _nodes(kind, order) for kind, _, _ in cells.by_kind()}
    rules = {}
    for kind, own in nodes.items():
        # A pyramid's shape functions are singular at its tip.
        reference = own[:, : mesh.dim] / order * (1 - 1e-12 * (kind is PYRAMID))
        rules[_TYPES[kind]] = ngsolve.IntegrationRule(list(map(tuple, reference)), [1] * len(own))
    points = mesh.MapToAllElements(rules, region)
    sizes = (cells.vertices >= 0).sum(axis=1)[points["nr"]]
    for kind, own in nodes.items():
        if len(chosen := points[sizes == kind.size].reshape(-1, len(own))):
            these = cells.take(chosen["nr"][:, 0])
            yield Lattice(kind, order, own, chosen, these.vertices[:, : kind.size], these.index)


def _nodes(kind: Kind, order: int) -> np.ndarray:
    corners = order * np.array(rows_of(_CORNERS[kind]))
    if kind in (TRIANGLE, TET):
        return np.array(_simplex(list(corners), order))
    nodes = list(corners)
    for origin, *ends in rows_of(_SPANS[kind]):
        axes = (corners[ends] - corners[origin]) // order
        for counts in itertools.product(range(1, order), repeat=len(ends)):
            node = corners[origin] + counts[::-1] @ axes
            triangular = kind is PRISM and len(ends) > 1 and not axes[:2, 2].any()
            if not triangular or node[0] + node[1] < order:
                nodes.append(node)
    return np.array(nodes)


def _simplex(corners: Sequence[np.ndarray], order: int) -> list[np.ndarray]:
    """The corners, edges and faces, and then the same for the smaller simplex inside."""
    if order <= 0:
        return list(corners[:1]) if order == 0 else []

    def inside(own: list[np.ndarray]) -> list[np.ndarray]:
        return _simplex([c + (sum(own) - len(own) * c) // order for c in own], order - len(own))

    nodes = list(corners)
    for a, b in rows_of("01 12 20 03 13 23")[: 3 * (len(corners) - 2)]:
        nodes += [corners[a] + (corners[b] - corners[a]) // order * i for i in range(1, order)]
    for face in rows_of("013 231 032 021") if len(corners) == 4 else ():
        nodes += inside([corners[i] for i in face])
    return nodes + inside(list(corners))
