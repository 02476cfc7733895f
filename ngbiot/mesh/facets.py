"""Which cells lie on the two sides of each facet, judged from the cells alone."""

from __future__ import annotations

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import TET, Elements, place, row_keys, rows_of, stacked


class Facets:
    """All facets of some cells, and some given facet elements found among them.

    Each facet is ordered so that its normal points out of the cell `inner` and into the cell
    `outer`, which is -1 on the outer boundary. Of two materials, the lower index is inner.

    `turned` marks the curved cells that would be inside out if they were straight.
    """

    def __init__(
        self, points: np.ndarray, cells: Elements, given: Elements, turned: np.ndarray | None = None
    ) -> None:
        self.points, self.cells = points, cells
        self.turned = np.zeros(len(cells), dtype=bool) if turned is None else turned
        self.positive = orientation(points, cells) != self.turned
        blocks, owners = [], []
        for kind, rows, vertices in cells.mirrored(~self.positive).by_kind():
            blocks += [vertices[:, facet] for facet in kind.facets]
            owners += [rows] * len(kind.facets)
        owner = np.concatenate(owners)
        sides = stacked([*blocks, given.vertices])
        del blocks
        keys, turn = _identify(sides)
        order = np.argsort(keys[: len(owner)])
        ordered = keys[order]
        starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
        counts = np.diff(starts, append=len(order))
        first, last = order[starts], order[starts + counts - 1]
        folded = (counts > 2) | ((counts == 2) & (turn[first] == turn[last]))
        if folded.any():
            where = place(cells.take(owner[first[folded][:1]]).centres(points)[0])
            raise SetupError(
                f"Cells overlap near {where}: the mesh is tangled, or covers a part twice. "
                "Cut overlapping shapes from each other, or use smaller cells, and mesh again."
            )
        swap = cells.index[owner[first]] > cells.index[owner[last]]
        first, last = np.where(swap, last, first), np.where(swap, first, last)
        self.vertices = sides[first]
        self.inner = owner[first]
        self.outer = np.where(counts == 2, owner[last], -1)

        known, wanted = ordered[starts], keys[len(owner) :]
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        #: For each given element, its facet or -1, and whether the two normals agree.
        self.found = np.where(known[found] == wanted, found, -1)
        self.agrees = turn[len(owner) :] == turn[first[found]]

    def materials(self, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The material indices on the inner and outer side; -1 where there is no cell."""
        outer = self.outer[facets]
        index = self.cells.index
        return index[self.inner[facets]], np.where(outer < 0, -1, index[outer])

    def unlisted(self) -> np.ndarray:
        """The facets that bound a material and are not among the given elements."""
        index = self.cells.index
        bounding = (self.outer < 0) | (index[self.inner] != index[self.outer])
        bounding[self.found[self.found >= 0]] = False
        return np.flatnonzero(bounding)

    def elements(self, facets: np.ndarray, index: np.ndarray | None = None) -> Elements:
        index = np.zeros(len(facets), np.int32) if index is None else index
        return Elements(self.cells.dim - 1, self.vertices[facets], index)


def _identify(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A key for each facet that ignores the order of its vertices, and which way it turns."""
    a, b = facets[:, 0], facets[:, 1]
    if facets.shape[1] == 2:
        return row_keys(np.stack([np.minimum(a, b), np.maximum(a, b)]).T), a < b
    c = facets[:, 2]
    turn = (a < b) ^ (b < c) ^ (a < c)
    if facets.shape[1] == 4:
        rows = np.flatnonzero(facets[:, 3] >= 0)
        lowest = facets[rows].argmin(axis=1)
        turn[rows] = facets[rows, (lowest + 1) % 4] < facets[rows, lowest - 1]
    return row_keys(np.sort(facets, axis=1)), turn


def orientation(points: np.ndarray, cells: Elements) -> np.ndarray:
    """Whether each cell is right-handed. Refuses cells that are flat or twisted."""
    positive = np.empty(len(cells), dtype=bool)
    axes = np.ascontiguousarray(points.T)
    rounding = 4 * np.finfo(float).eps * np.abs(points).max()
    for kind, rows, vertices in cells.by_kind():
        right, left, collapsed = np.zeros((3, len(rows)), dtype=bool)
        for corner in kind.corners:
            signs, is_collapsed = _signs(axes, vertices[:, corner], rounding)
            right, left, collapsed = (
                right | (signs > 0),
                left | (signs < 0),
                collapsed | is_collapsed,
            )
        # The volume of a needle shows only at its blunt end.
        for corner in rows_of("1032 2301 3210") if kind == TET else ():
            signs = _signs(axes, vertices[is_open := ~(right | left)][:, corner], rounding)[0]
            right[is_open], left[is_open] = signs > 0, signs < 0
        bad = rows[(right == left) | collapsed]
        if len(bad):
            size = "area" if cells.dim == 2 else "volume"
            raise SetupError(
                f"The mesh has degenerate cells ({len(bad)} of {len(cells)}): the {kind.name} at "
                f"{place(cells.take(bad[:1]).centres(points)[0])} has no {size}, repeats a node or "
                "folds over itself. Mend the geometry there and mesh again."
            )
        positive[rows] = right
    return positive


def _signs(axes: np.ndarray, frames: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """That of the volume at a corner, or zero if unclear; and whether an edge has no length."""
    origin = axes.take(frames[:, 0], axis=1)
    edges = [axes.take(other, axis=1) - origin for other in frames.T[1:]]
    lengths = np.sqrt([np.einsum("ij,ij->j", edge, edge) for edge in edges])
    shortest = np.maximum(lengths.min(axis=0), np.finfo(float).tiny)
    noise = lengths.prod(axis=0) * (1e-11 + rounding / np.maximum(shortest, rounding))
    volume = determinant(edges)
    return np.sign(volume) * (abs(volume) > noise), shortest <= rounding


def determinant(vectors: list[np.ndarray]) -> np.ndarray:
    """Of two or three vectors, each an array whose first axis is the coordinate."""
    if len(vectors) == 2:
        u, v = vectors
        return u[0] * v[1] - u[1] * v[0]
    u, v, w = vectors
    x, y, z = (u[i] * (v[i - 2] * w[i - 1] - v[i - 1] * w[i - 2]) for i in range(3))
    return x + y + z


def normals(points: np.ndarray, facets: Elements) -> np.ndarray:
    """The normal of each straight facet, as long as the facet's length or area."""
    vertices = facets.vertices
    if facets.dim == 1:
        along = points[vertices[:, 1]] - points[vertices[:, 0]]
        return along[:, ::-1] * (1, -1)
    last = np.where(vertices[:, -1] < 0, vertices[:, 2], vertices[:, -1])
    a, b, c = (points[vertices[:, i]] for i in range(3))
    return np.cross(c - a, points[last] - b) / 2
