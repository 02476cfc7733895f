"""The kinds of element, and elements held as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import NetgenMesh

Rows = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Kind:
    """A straight element. Its tables hold for the order of vertices that Gmsh calls positive."""

    name: str
    dim: int
    size: int
    facets: Rows  # each ordered so that its normal points out
    corners: Rows  # a vertex and its neighbours, which span a right-handed frame
    simplices: Rows  # they fill the element
    mirror: tuple[int, ...]  # the order that turns the element inside out

    @property
    def edges(self) -> Rows:
        pairs = (zip(facet, (*facet[1:], facet[0]), strict=True) for facet in self.facets)
        return tuple(sorted({(min(edge), max(edge)) for cycle in pairs for edge in cycle}))


def rows_of(text: str) -> Rows:
    """The table ((0, 1), (1, 2)) from "01 12"."""
    return tuple(tuple(map(int, row)) for row in text.split())


def _kind(name: str, dim: int, facets: str, corners: str, simplices: str, mirror: str) -> Kind:
    tables = rows_of(facets), rows_of(corners), rows_of(simplices)
    return Kind(name, dim, len(mirror), *tables, rows_of(mirror)[0])


SEGMENT = _kind("line", 1, "", "", "01", "10")
TRIANGLE = _kind("triangle", 2, "01 12 20", "012", "012", "021")
QUAD = _kind("quadrilateral", 2, "01 12 23 30", "013 120 231 302", "012 023", "0321")
TET = _kind("tetrahedron", 3, "021 013 123 032", "0123", "0123", "0132")
PYRAMID = _kind("pyramid", 3, "0321 014 124 234 304", "0134 1204 2314 3024", "0124 0234", "03214")
PRISM = _kind(
    "prism",
    3,
    "021 345 0143 1254 2035",
    "0123 1204 2015 3540 4351 5432",
    "0123 1234 2345",
    "021354",
)
HEX = _kind(
    "hexahedron",
    3,
    "0321 4567 0154 1265 2376 3047",
    "0134 1205 2316 3027 4750 5461 6572 7643",
    "0126 0236 0376 0746 0456 0516",
    "03214765",
)
KINDS = {(k.dim, k.size): k for k in (SEGMENT, TRIANGLE, QUAD, TET, PYRAMID, PRISM, HEX)}

# The number of vertices, by Netgen's element type.
_VERTICES = np.zeros(256, dtype=int)
for _size, _types in {3: (10, 12), 4: (11, 13, 14, 20, 21), 5: (22, 28), 6: (23, 24, 27)}.items():
    _VERTICES[list(_types)] = _size
_VERTICES[[25, 26]] = 8


@dataclass(frozen=True)
class Elements:
    """Elements of one dimension: a row of 0-based vertex numbers each, padded with -1."""

    dim: int
    vertices: np.ndarray
    index: np.ndarray  # the 0-based material or boundary index of each

    def __len__(self) -> int:
        return len(self.vertices)

    def take(self, rows: np.ndarray) -> Elements:
        return Elements(self.dim, self.vertices[rows], self.index[rows])

    def by_kind(self) -> Iterator[tuple[Kind, np.ndarray, np.ndarray]]:
        """Each kind that is present, the rows that have it, and their unpadded vertices."""
        if not len(self):
            return
        if self.vertices[:, -1].min() >= 0:
            yield KINDS[self.dim, self.vertices.shape[1]], np.arange(len(self)), self.vertices
            return
        sizes = (self.vertices >= 0).sum(axis=1)
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            rows = np.flatnonzero(sizes == size)
            yield KINDS[self.dim, size], rows, self.vertices[rows, :size]

    def mirrored(self, where: np.ndarray) -> Elements:
        """These elements, turned inside out where the mask is true."""
        vertices = self.vertices.copy()
        for kind, rows, own in self.by_kind():
            chosen = where[rows]
            vertices[rows[chosen], : kind.size] = own[chosen][:, kind.mirror]
        return Elements(self.dim, vertices, self.index)

    def centres(self, points: np.ndarray) -> np.ndarray:
        centres = np.empty((len(self), points.shape[1]))
        for _, rows, vertices in self.by_kind():
            centres[rows] = points[vertices].mean(axis=1)
        return centres


def stacked(blocks: Sequence[np.ndarray], width: int = 0) -> np.ndarray:
    """The rows of all blocks in one array, padded with -1."""
    width = max([width, *(block.shape[1] for block in blocks)])
    rows = np.full((sum(map(len, blocks)), width), -1, dtype=np.int32)
    start = 0
    for block in blocks:
        rows[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return rows


def netgen_view(ngmesh: NetgenMesh, dim: int) -> np.ndarray:
    """Netgen's own records of its elements of that dimension, with 1-based numbers. Writable."""
    return getattr(ngmesh, f"Elements{dim}D")().NumPy()


def elements_of(ngmesh: NetgenMesh, dim: int) -> Elements:
    """A copy of the elements of a Netgen mesh, without their mid-side nodes."""
    view = netgen_view(ngmesh, dim)
    if not len(view):
        return Elements(dim, np.empty((0, dim + 1), np.int32), np.empty(0, np.int32))
    sizes = np.full(len(view), 2) if dim == 1 else _VERTICES[view["type"]]
    if not sizes.all():
        raise SetupError("The mesh has elements of a type that ngbiot does not know.")
    vertices = view["nodes"][:, : sizes.max()] - 1
    if sizes.min() < sizes.max():
        vertices[np.arange(sizes.max()) >= sizes[:, None]] = -1
    return Elements(dim, vertices, view["index"] - 1)


def add_elements(ngmesh: NetgenMesh, elements: Elements) -> None:
    """Append the elements to a Netgen mesh, in their order."""
    if not len(elements):
        return
    before = len(netgen_view(ngmesh, elements.dim))
    sizes = (elements.vertices >= 0).sum(axis=1)
    changes = np.diff(sizes) != 0
    if elements.dim == 2:  # Netgen keeps a list of these for each index
        changes |= np.diff(elements.index) != 0
    starts = [0, *(np.flatnonzero(changes) + 1)]
    for start, stop in zip(starts, [*starts[1:], len(elements)], strict=True):
        block = np.ascontiguousarray(elements.vertices[start:stop, : sizes[start]], dtype=np.int32)
        ngmesh.AddElements(elements.dim, int(elements.index[start]) + 1, block)
    netgen_view(ngmesh, elements.dim)["index"][before:] = elements.index + 1


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer for each row of integers from -1 up, equal for equal rows and in their order."""
    base = int(rows.max(initial=0)) + 2
    keys, bound = np.zeros(len(rows), dtype=np.int64), 1
    for column in rows.T:
        if bound * base >= 2**63:
            keys, bound = np.unique(keys, return_inverse=True)[1], len(rows)
        keys = keys * base + (column + 1)
        bound *= base
    return keys


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where each row stands in the table; -1 if it is not there."""
    keys = row_keys(stacked([table, rows]))
    return find(keys[: len(table)], keys[len(table) :])


def find(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted number stands among the known ones; -1 if it is not there."""
    if not len(known):
        return np.full(wanted.shape, -1)
    low, high = int(known.min()), int(known.max())
    if high - low < 4 * len(known):
        table = np.full(high - low + 2, -1, dtype=np.int32)
        table[known - low] = np.arange(len(known))
        return table[np.where((wanted >= low) & (wanted <= high), wanted - low, -1)]
    order = np.argsort(known)
    found = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def place(point: np.ndarray) -> str:
    """A point, as messages show it."""
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"
