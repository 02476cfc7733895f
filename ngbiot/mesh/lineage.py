"""Which cell of its file each cell of a mesh comes from, and the data that the file has for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import ngsolve
import numpy as np

from ngbiot.mesh.cells import Elements, elements_of, find_rows

_ATTRIBUTE = "_ngbiot_lineage"


@dataclass(frozen=True, eq=False)
class Lineage:
    """The cells as they were first listed, and for each cell of a mesh, its row among them.

    Attributes:
        arrays: The file's data, with a row for each of those cells. NaN is a missing value.
        orders: For each length that an array in the file's order may have, each cell's place in it.
    """

    points: np.ndarray
    vertices: np.ndarray
    arrays: Mapping[str, np.ndarray]
    orders: Mapping[int, np.ndarray]
    rows: np.ndarray

    def give_to(self, mesh: ngsolve.Mesh, rows: np.ndarray | None = None) -> None:
        vars(mesh)[_ATTRIBUTE] = replace(self, rows=self._found(mesh) if rows is None else rows)

    def _found(self, mesh: ngsolve.Mesh) -> np.ndarray:
        """By their vertices, or else by where they lie."""
        cells, points = elements_of(mesh.ngmesh, mesh.dim), np.array(mesh.ngmesh.Coordinates())
        rows = np.full(mesh.ne, -1)
        if np.array_equal(points[: len(self.points)], self.points):
            rows = find_rows(*(-np.sort(-each, axis=1) for each in (self.vertices, cells.vertices)))
        if (lost := rows < 0).any():
            rows[lost] = self._holding(cells.take(np.flatnonzero(lost)).centres(points))
        return rows

    def _holding(self, places: np.ndarray) -> np.ndarray:
        """The cell around each place, or for one that lies outside them all, the nearest."""
        from scipy.spatial import KDTree

        from ngbiot.mesh.assemble import Listing, assemble

        first = assemble(self.points, Listing(self.vertices), apart=True)
        hits = first(*places.T.copy())["nr"]
        listed = Elements(first.dim, self.vertices, np.zeros(len(self.vertices), int))
        nearest = KDTree(listed.centres(self.points)).query(places)[1]
        return np.where(hits >= 0, self._found(first)[hits], nearest)


def lineage_of(mesh: ngsolve.Mesh) -> Lineage | None:
    """None unless the mesh is from a file, or was made by dividing the cells of another."""
    known: Lineage | None = vars(mesh).get(_ATTRIBUTE)
    if known is not None and len(known.rows) != mesh.ne:  # It has been refined in place.
        known.give_to(mesh)
    return vars(mesh).get(_ATTRIBUTE)


def hand_down(old: ngsolve.Mesh, new: ngsolve.Mesh, parents: np.ndarray | None = None) -> None:
    """To a mesh whose cells are parts of these `parents`, or else lie where the old ones do."""
    known = lineage_of(old)
    if known is None and parents is not None:
        order, cells = np.arange(old.ne), elements_of(old.ngmesh, old.dim).vertices
        known = Lineage(np.array(old.ngmesh.Coordinates()), cells, {}, {old.ne: order}, order)
    if known is None:
        return
    if parents is None and old.nv == new.nv:
        own = (-np.sort(-elements_of(m.ngmesh, m.dim).vertices, axis=1) for m in (old, new))
        parents = found if ((found := find_rows(*own)) >= 0).all() else None
    known.give_to(new, None if parents is None else known.rows[parents])
