"""Which cell of its file each cell of a mesh comes from, and the data that the file has for it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import ngsolve
import numpy as np

from ngbiot.mesh.cells import Elements, elements_of, find_rows

_ATTRIBUTE = "_ngbiot_lineage"
PREFIX = "origin"


@dataclass(frozen=True, eq=False)
class Lineage:
    """Some cells, each with its place in the lists that it comes from.

    Attributes:
        orders: For each length that a user's array may have, each cell's row in it.
        in_file: Those of the lengths that stand for the file's order. The least counts its cells.
        arrays: The file's data, with a row for each of its cells. NaN is a missing value.
    """

    points: np.ndarray
    vertices: np.ndarray
    orders: Mapping[int, np.ndarray] = field(default_factory=dict)
    in_file: tuple[int, ...] = ()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    def give_to(self, mesh: ngsolve.Mesh, parents: np.ndarray | None = None) -> Lineage:
        """To a mesh whose cells are parts of these `parents`, or else lie where its own do."""
        parents, new = self._found(mesh) if parents is None else parents, _fresh(mesh)
        orders = {count: rows[parents] for count, rows in self.orders.items()}
        orders.setdefault(len(self.vertices), parents)
        new = replace(new, orders=orders, in_file=self.in_file, arrays=self.arrays)
        vars(mesh)[_ATTRIBUTE] = new
        return new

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


def _fresh(mesh: ngsolve.Mesh) -> Lineage:
    vertices = np.array(elements_of(mesh.ngmesh, mesh.dim).vertices)
    return Lineage(np.array(mesh.ngmesh.Coordinates()), vertices)


def lineage_of(mesh: ngsolve.Mesh) -> Lineage:
    """A mesh that has none begins one here."""
    if _ATTRIBUTE not in vars(mesh):
        vars(mesh)[_ATTRIBUTE] = _fresh(mesh)
    known: Lineage = vars(mesh)[_ATTRIBUTE]
    # It may have been refined in place.
    return known if len(known.vertices) == mesh.ne else known.give_to(mesh)


def hand_down(old: ngsolve.Mesh, new: ngsolve.Mesh, parents: np.ndarray | None = None) -> None:
    """`Lineage.give_to`, where the old mesh may have been moved since it got its lineage."""
    replace(lineage_of(old), points=np.array(old.ngmesh.Coordinates())).give_to(new, parents)


def origin_arrays(mesh: ngsolve.Mesh) -> dict[str, np.ndarray]:
    """A mesh's lineage, as `archive` describes it."""
    known = lineage_of(mesh) if _ATTRIBUTE in vars(mesh) else Lineage(np.zeros(0), np.zeros(0))
    notes = {"lengths": list(known.orders), "in_file": known.in_file, "names": list(known.arrays)}
    listed = [*known.orders.values(), *known.arrays.values()]
    return {
        PREFIX: np.frombuffer(json.dumps(notes).encode(), np.uint8),
        **{f"{PREFIX}_{number}": each for number, each in enumerate(listed)},
    }


def restore(mesh: ngsolve.Mesh, arrays: Mapping[str, np.ndarray]) -> None:
    if PREFIX in arrays:
        notes = json.loads(np.asarray(arrays[PREFIX]).tobytes())
        keys = enumerate([*notes["lengths"], *notes["names"]])
        found = {key: np.asarray(arrays[f"{PREFIX}_{number}"]) for number, key in keys}
        orders, data = ({key: found[key] for key in notes[each]} for each in ("lengths", "names"))
        vars(mesh)[_ATTRIBUTE] = replace(
            _fresh(mesh), orders=orders, in_file=tuple(notes["in_file"]), arrays=data
        )


def mark_unknown(mesh: ngsolve.Mesh) -> None:
    """For a mesh that may be from a file whose order has been lost."""
    vars(mesh)[_ATTRIBUTE] = replace(_fresh(mesh), orders={mesh.ne: np.full(mesh.ne, -1)})
