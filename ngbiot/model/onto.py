"""The nearest facet of a surface to each of some points."""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import elements_of
from ngbiot.model.points import centres, coordinates, positions


class Faces:
    """The facets of a region, taken as straight. `numbers` are theirs in the mesh."""

    def __init__(self, region: ngsolve.Region) -> None:
        mesh = region.mesh
        self._middles = centres(region)
        self.numbers = self._middles["nr"]
        vertices = elements_of(mesh.ngmesh, mesh.dim - 1).vertices[self.numbers]
        self.vertices = np.pad(vertices, ((0, 0), (0, 4 - vertices.shape[1])), constant_values=-1)
        self.counts, self._dim = (vertices >= 0).sum(axis=1), mesh.dim
        self.corners = np.array(mesh.ngmesh.Coordinates())[self.vertices]
        self.corners[self.vertices < 0] = 0
        self.centres = self.corners.sum(axis=1) / self.counts[:, None]
        reach = np.linalg.norm(self.corners - self.centres[:, None], axis=2)
        self.sizes = 2 * (reach * (self.vertices >= 0)).max(axis=1)

    def at(self, rows: np.ndarray, references: np.ndarray) -> np.ndarray:
        """The positions of reference points, of two coordinates each, on some facets."""
        s, t = references.T
        shapes = np.select(
            [self.counts[rows] == 2, self.counts[rows] == 3],
            [np.array([s, 1 - s, 0 * s, 0 * s]), np.array([s, t, 1 - s - t, 0 * s])],
            np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t]),
        )
        return np.asarray(np.einsum("kn,nkd->nd", shapes, self.corners[rows]))

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each place: a row, the reference point there, and the distance over that size."""
        from scipy.spatial import KDTree

        tree, count = KDTree(self.centres), len(self.numbers)
        rows, references = np.zeros(len(places), int), np.zeros((len(places), 2))
        gaps = np.full(len(places), np.inf)
        for width in (4, 32, 512):
            if len(lost := np.flatnonzero(gaps > 1e-9 * self.sizes[rows])):
                tried = tree.query(places[lost], [*range(1, min(width, count) + 1)])[1]
                for own in tried.T:
                    found = self.projected(own, places[lost])
                    gap = np.linalg.norm(self.at(own, found) - places[lost], axis=1)
                    wins = gap < gaps[lost]
                    at = lost[wins]
                    rows[at], references[at], gaps[at] = own[wins], found[wins], gap[wins]
        return rows, references, gaps / self.sizes[rows]

    def point(self, place: object, what: str) -> np.ndarray:
        """An array of the one mesh point at a user's place, which must lie on the facets."""
        position = coordinates(place, self._dim)  # type: ignore[arg-type]
        rows, references, gaps = self.nearest(position[None])
        point = self._middles[rows]
        point["x"], point["y"] = references.T
        # A curved facet strays from the straight one.
        if (
            min(
                gaps[0],
                np.linalg.norm(positions(point, self._dim) - position) / self.sizes[rows[0]],
            )
            > 0.05
        ):
            raise SetupError(f"The point {tuple(position.tolist())} does not lie on {what}.")
        return point

    def projected(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The reference point of each facet that is nearest to a place, or nearly so."""
        references, steps = np.full((len(rows), 2), 0.3), np.eye(2)[: self._dim - 1]
        for _ in range(6 if (self.counts == 4).any() else 1):
            here = self.at(rows, references)
            slopes = np.stack([self.at(rows, references + each) - here for each in steps], axis=1)
            moves = np.linalg.solve(
                slopes @ slopes.swapaxes(1, 2), slopes @ (places - here)[..., None]
            )
            references[:, : len(steps)] += moves[..., 0]
        references = references.clip(0, 1) * steps.sum(axis=0)
        total = np.where(self.counts[rows] == 3, references.sum(axis=1), 1)
        return np.asarray(references / np.maximum(total, 1)[:, None])
