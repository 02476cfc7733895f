"""What a mesh file holds, in one form for all formats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.assemble import MOST_GROUPS, Group
from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, SEGMENT, TET, TRIANGLE, Kind, find, rows_of
from ngbiot.mesh.curvature import Layout

# The edges in the order of their mid-side nodes in VTK, which XDMF, Abaqus and Medit share.
_VTK_EDGES = {
    SEGMENT: "01",
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30",
    TET: "01 12 20 03 13 23",
    PYRAMID: "01 12 23 30 04 14 24 34",
    PRISM: "01 12 20 34 45 53 03 14 25",
    HEX: "01 12 23 30 45 56 67 74 04 15 26 37",
}
_CENTRE_NODES = {TRIANGLE: 1, QUAD: 1, PYRAMID: 1, PRISM: 3, HEX: 7}


def vtk_layout(kind: Kind, nodes: int) -> Layout:
    """The layout of an element with this many nodes in VTK's order."""
    edges = rows_of(_VTK_EDGES[kind])
    if nodes == kind.size:
        return Layout()
    if nodes - kind.size - len(edges) in (0, _CENTRE_NODES.get(kind)):
        return Layout(2, edges)
    for order in range(3, 6):
        if (kind, nodes) in ((SEGMENT, order + 1), (TRIANGLE, (order + 1) * (order + 2) // 2)):
            return Layout(order, edges)
    raise SetupError(unsupported(f"{kind.name} with {nodes} nodes"))


def unsupported(cell_type: object) -> str:
    return (
        f'It has cells of the type "{cell_type}", which ngbiot does not read. Use triangles, '
        "quadrilaterals, tetrahedra, pyramids, prisms or hexahedra, of order 1 or 2."
    )


@dataclass
class Block:
    """Elements of one type."""

    kind: Kind
    layout: Layout
    nodes: np.ndarray  # rows of `Source.points`, the vertices first
    groups: list[Group] = field(default_factory=list)  # of this block's rows
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # a value for each element
    data: dict[str, np.ndarray] = field(default_factory=dict)  # more, which cannot be tags
    places: np.ndarray | None = None  # they sort as in the file; by default block after block


@dataclass
class Source:
    """Groups with equal name and number, in blocks of one dimension, are one group."""

    points: np.ndarray
    blocks: list[Block]
    notes: list[str] = field(default_factory=list)  # for the user, as warnings
    #: Netgen's own curvature: the order, and the orders and coefficients of edges and of faces.
    coefficients: tuple[int, Sequence[tuple[np.ndarray, np.ndarray]]] | None = None

    def check_nodes(self) -> None:
        if self.points.ndim != 2 or self.points.shape[1] not in (2, 3):
            raise SetupError("Its nodes do not have two or three coordinates.")
        for block in self.blocks:
            nodes = block.nodes
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self.points):
                raise SetupError(
                    f"It is damaged: a {block.kind.name} has a node that is not listed."
                )

    def join(self, points: np.ndarray, blocks: list[Block]) -> None:
        """Add blocks that come with their own copy of the points, perhaps in another order."""
        Source(points, blocks).check_nodes()
        if not np.array_equal(points, self.points):
            from scipy.spatial import KDTree

            own, other = (np.pad(p, ((0, 0), (0, 3 - p.shape[1]))) for p in (self.points, points))
            distance, nearest = KDTree(own).query(other)
            for block in blocks:
                if (distance[block.nodes] > 1e-6 * np.ptp(own, axis=0).max()).any():
                    raise SetupError(
                        "The tagged elements have nodes that are not the mesh's nodes."
                    )
                block.nodes = nearest[block.nodes]
        self.blocks += blocks


def by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct tag, with the rows that have it."""
    tags, which = np.unique(values, return_inverse=True)
    if len(tags) > MOST_GROUPS:
        raise SetupError(f"It has {len(tags)} different tags, too many for regions or boundaries.")
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which)))
    return zip(map(int, tags), rows, strict=False)


def numbered(rows: np.ndarray, number: int, name: str | None = None) -> Group:
    """A group that goes by its number if it has no name."""
    return Group(rows, name or str(number), number, rank=0 if name else 1)


def resolve_nodes(numbers: np.ndarray, blocks: list[Block]) -> None:
    """Replace a file's own node numbers in the blocks by rows; `numbers` has that of each row."""
    if len(np.unique(numbers)) < len(numbers):
        raise SetupError("It is damaged: two nodes have the same number.")
    rows = find(numbers, np.concatenate([numbers[:0], *(block.nodes.ravel() for block in blocks)]))
    for block in blocks:
        block.nodes, rows = (
            rows[: block.nodes.size].reshape(block.nodes.shape),
            rows[block.nodes.size :],
        )
