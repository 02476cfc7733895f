"""The outside of a mesh, and where another one lies against it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import ngsolve
import numpy as np

from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.contact import Tree
from ngbiot.mesh.facets import Facets, normals
from ngbiot.mesh.folds import DEEP, check_not_inverted
from ngbiot.mesh.refine.distance import nearest

#: Two meshes touch where they are nearer than this share of the larger facet.
GAP = 0.1
#: A slack that only rounding takes up.
EXACT = 1e-4
# Up to this share, facets that face each other were meant to touch.
_MISSED = 0.5
SMOOTH = float(np.cos(np.radians(30)))
Simplex = tuple[int, ...]


class Hull:
    """The outer facets, which turn outward. A ridge is a crease, or a border between boundaries.

    A vertex has the `rank` 1 on a smooth line of ridges, and 2 at a corner.
    """

    def __init__(self, mesh: ngsolve.Mesh) -> None:
        self.mesh, self.dim = mesh, mesh.dim
        self.points = np.array(mesh.ngmesh.Coordinates())[: mesh.nv]
        cells, sides = (elements_of(mesh.ngmesh, mesh.dim - each) for each in (0, 1))
        facets = Facets(self.points, cells, sides, check_not_inverted(mesh, DEEP))
        #: Whether each cell is right-handed; and the region's name at each boundary element.
        self.positive = facets.positive
        self.regions = np.array(mesh.GetMaterials(), object)[facets.materials(facets.found)[0]]
        is_outer = facets.outer[facets.found] < 0
        own = facets.elements(facets.found[is_outer])
        self.facets, self.corners = own.vertices, self.points[own.vertices]
        self.areas = np.linalg.norm(scaled := normals(self.points, own), axis=1)
        self.normals = scaled / self.areas[:, None]
        self.sizes = np.linalg.norm(self.corners - np.roll(self.corners, 1, 1), axis=2).max(axis=1)
        beside = cells.vertices[facets.inner[facets.found[is_outer]]]
        #: About how thick the body is at each facet: that of its cell, if that reaches across.
        self.depths = np.ptp((self.points[beside] @ self.normals[..., None])[..., 0], axis=1)
        self.depths *= np.where(np.isin(beside, self.facets).all(axis=1), 1, 4)
        self.widths = self.areas if self.dim == 2 else 2 * self.areas / self.sizes

        #: The facets at each edge; in 2D, at each vertex.
        self.around: dict[Simplex, list[int]] = defaultdict(list)
        for number, facet in enumerate(np.sort(self.facets, axis=1).tolist()):
            for part in combinations(facet, self.dim - 1):
                self.around[part].append(number)
        index, true = sides.index[is_outer], self._true_normals(sides.vertices, is_outer)
        self.ridges = {
            part
            for part, (one, *others) in self.around.items()
            if len(others) != 1
            or index[one] != index[others[0]]
            or true[one, part[0]] @ true[others[0], part[0]] < SMOOTH
        }
        #: For a vertex of rank 1, the direction of its line, and the angle by which that turns.
        self.tangents, self.turns = np.zeros_like(self.points), np.zeros(mesh.nv)
        self.rank = np.zeros(mesh.nv, dtype=int)
        arms = defaultdict(list)
        for ridge in self.ridges:
            self.rank[list(ridge)] = 2
            for one, two in (ridge, ridge[::-1]) if self.dim == 3 else ():
                arm = self.points[two] - self.points[one]
                arms[one].append(arm / np.linalg.norm(arm))
        for vertex, own_arms in arms.items():
            if len(own_arms) == 2 and (cosine := -own_arms[0] @ own_arms[1]) > 0.5:
                self.rank[vertex], self.turns[vertex] = 1, np.arccos(min(cosine, 1))
                self.tangents[vertex] = (own_arms[0] - own_arms[1]) / (2 + 2 * cosine) ** 0.5

    def _true_normals(
        self, sides: np.ndarray, is_outer: np.ndarray
    ) -> dict[tuple[int, int], np.ndarray]:
        """That of each facet at its vertices. Curved facets meet more smoothly than chords."""
        corners = list(map(tuple, np.eye(self.dim, self.dim - 1)))
        points = self.mesh.MapToAllElements(
            ngsolve.IntegrationRule(corners, [0] * self.dim), ngsolve.BND
        )
        found = ngsolve.specialcf.normal(self.dim)(points).reshape(-1, self.dim, self.dim)[is_outer]
        found *= np.sign(found @ self.normals[..., None])
        return {
            (number, vertex): normal
            for number, row in enumerate(sides[is_outer].tolist())
            for vertex, normal in zip(row, found[number], strict=True)
        }

    def nearest(self, other: Hull, mixes: np.ndarray) -> Nearest:
        """At these weights in each facet of another hull: the nearest that looks against it."""
        from scipy.spatial import KDTree

        places = (mixes @ other.corners).reshape(-1, self.dim)
        facing, sizes = (np.repeat(a, len(mixes), axis=0) for a in (other.normals, other.sizes))
        count = min(12, len(self.facets))
        close = KDTree(self.corners.mean(axis=1)).query(places, count)[1].ravel()
        margin = _MISSED * self.sizes[:, None]
        boxes = self.corners.min(axis=1) - margin, self.corners.max(axis=1) + margin
        place, facet = Tree(places).within(boxes[0].T, boxes[1].T)
        place, facet = np.r_[place, np.repeat(np.arange(len(places)), count)], np.r_[facet, close]
        distances, weights = nearest(places[place], self.corners[facet])
        feet = (weights[..., None] * self.corners[facet]).sum(axis=1)
        heights = ((places[place] - feet) * self.normals[facet]).sum(axis=1)
        cosines = (facing[place] * self.normals[facet]).sum(axis=1)
        # A facet behind the place may be the far side of a thin body, whose near side is nearer.
        near_side = np.full(len(places), np.inf)
        np.minimum.at(near_side, place[cosines > 0.5], distances[cosines > 0.5])
        # Or the place may lie outside the body altogether.
        best = _least(distances, place)
        is_out = heights[best] > 0.5 * distances[best] + 1e-9 * sizes
        near_side[is_out] = np.minimum(near_side, np.maximum(distances[best], sizes / 4))[is_out]
        distances[(cosines > -0.5) | ((heights < 0) & (distances > near_side[place]))] = np.inf
        best = _least(distances, place)
        is_on_ridge = ((self.rank[self.facets[facet]] > 0) | (weights == 0)).all(axis=1)
        return Nearest(facet[best], distances[best], heights[best], is_on_ridge[best])


def _least(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    order = np.lexsort((values, groups))
    return np.asarray(order[np.unique(groups[order], return_index=True)[1]])


@dataclass(frozen=True)
class Nearest:
    """For each place a facet, its distance, and the part of that which is along the normal."""

    facets: np.ndarray
    distances: np.ndarray
    heights: np.ndarray
    is_on_ridge: np.ndarray

    @property
    def is_over(self) -> np.ndarray:
        return np.asarray(abs(self.heights) >= 0.9 * self.distances)


class Contact:
    """The facets of a `guest` that lie on a `host`. Gaps are over the size of the larger facet.

    Rims count as one where they are nearer than `slack` times the smaller facet.
    """

    def __init__(self, guest: Hull, host: Hull, slack: float = GAP) -> None:
        self.guest, self.host, self.slack = guest, host, slack
        # The middle of each facet, and points toward each of its corners.
        mixes = np.vstack([np.zeros(guest.dim), *(s * np.eye(guest.dim) for s in (0.55, 0.997))])
        mixes += (1 - mixes.sum(axis=1, keepdims=True)) / guest.dim
        found = host.nearest(guest, mixes)
        sizes = np.maximum(guest.sizes[:, None], host.sizes[found.facets].reshape(-1, len(mixes)))
        gaps = found.distances.reshape(sizes.shape) / sizes
        is_over = found.is_over.reshape(sizes.shape) | (gaps < 1e-9)
        cosines = -(guest.normals[:, None] * host.normals[found.facets.reshape(gaps.shape)]).sum(2)
        is_parallel = is_over & (cosines > 0.9)
        is_on = (gaps <= GAP) & np.column_stack([is_over[:, 0], is_parallel[:, 1:]])
        self.least = float(gaps.min())
        self.gaps = np.where(is_parallel[:, 0] & (gaps[:, 0] < _MISSED), gaps[:, 0], 0)
        #: The share by which the guest would grow or shrink, were it moved onto the host.
        moves = np.where(is_on[:, 0], found.distances[:: len(mixes)], 0)
        self.strain = float((moves / guest.depths).sum() / max(is_on[:, 0].sum(), 1))
        #: The facets that lie on the host, if only in part; and the host's on which they do.
        self.meets, self.covered = is_on.any(axis=1), found.facets[is_on.ravel()]
        smaller = np.minimum(guest.sizes, host.sizes[found.facets[:: len(mixes)]])

        found = host.nearest(guest, np.eye(guest.dim))
        # Beyond the host's rim a vertex may lie only as far as that rim is rounded off.
        at_rim = host.facets[found.facets]
        bend = host.turns[at_rim].max(axis=1) * host.sizes[found.facets] / 4
        is_beyond = found.is_on_ridge & ~found.is_over
        overhangs = np.where(is_beyond, found.distances - bend, 0).reshape(guest.facets.shape)
        lands = found.distances.reshape(overhangs.shape) <= GAP * sizes[:, :1]
        lands &= overhangs <= slack * smaller[:, None]
        is_near = lands.all(axis=1)
        #: For each vertex of the guest: whether it `lands` on the host, on which facet, how far.
        self.lands, self.homes = np.zeros(guest.mesh.nv, bool), np.zeros(guest.mesh.nv, int)
        self.distances = np.zeros(guest.mesh.nv)
        order = np.flatnonzero(lands)[np.argsort(found.distances[lands.ravel()], kind="stable")]
        vertices, first = np.unique(guest.facets.ravel()[order], return_index=True)
        self.lands[vertices], self.homes[vertices] = True, found.facets[order[first]]
        self.distances[vertices] = found.distances[order[first]]
        self.touches = is_on[:, 0] & is_near
        # The slack is for two rims, and not for a surface that goes on beyond the host's.
        goes_on = [
            vertex
            for part, (one, *others) in guest.around.items()
            if part not in guest.ridges and self.touches[one] != self.touches[others[0]]
            for vertex in part
        ]
        is_off = np.isin(guest.facets, goes_on) & (overhangs > EXACT * smaller[:, None])
        self.touches &= ~is_off.any(axis=1)

    @staticmethod
    def both_ways(one: Hull, two: Hull, slack: float) -> tuple[Contact, Contact]:
        found = Contact(one, two, slack), Contact(two, one, slack)
        for own, reverse in (found, found[::-1]):
            own.meets[reverse.covered] = True
        return found

    @property
    def straddles(self) -> np.ndarray:
        """The facets that reach over the host's rim."""
        return np.flatnonzero(self.meets & ~self.touches)
