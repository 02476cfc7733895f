"""Lines over the picture: arrows for the flow and the outline of the interface."""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.mesh.cells import Elements, elements_of
from ngbiot.mesh.topology import Topology

_ARROWS = 400  # in the whole bounding box
# An arrow of length one along x: its tail, its tip, and the ends of its two barbs.
_ARROW = np.array([[-0.5, 0], [0.5, 0], [0.2, 0.15], [0.2, -0.15]])
_STROKES = np.array([[0, 1], [1, 2], [1, 3]])


class Guides:
    """`segments` joins the rows of `points`. In 3D all lie in the plane across `axis`."""

    def __init__(self, topology: Topology, vertices: np.ndarray) -> None:
        low, size = vertices.min(axis=0), np.ptp(vertices, axis=0)
        self.centre = low + size / 2
        self.axis: int | None = None
        inner = [index for index, patch in topology.patches.items() if patch.outer is not None]
        # Each point of the outline lies between two vertices, and a curve bulges from there.
        if topology.dim == 2:
            self._pairs, self._shares, self._bulges = _along(topology, inner, vertices)
        else:
            facets = elements_of(topology.mesh.ngmesh, 2)
            facets = facets.take(np.flatnonzero(np.isin(facets.index, inner)))
            self.axis, level, self._pairs = _cut(facets, vertices)
            self.centre[self.axis] = level
        self._plane = plane = [a for a in range(topology.dim) if a != self.axis]
        self._spacing = max(np.sqrt(size[plane].prod() / _ARROWS), size[plane].max() / 50)
        counts = np.maximum(3, np.round(size[plane] / self._spacing))
        shares = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
        grid = np.tile(self.centre, (shares[0].size, 1))
        grid[:, plane] = low[plane] + size[plane] * np.reshape(shares, (2, -1)).T
        found = topology.mesh(*grid.T.copy())
        self.anchors, self._places = found[found["nr"] >= 0], grid[found["nr"] >= 0]
        strokes = _STROKES + len(_ARROW) * np.arange(len(self.anchors))[:, None, None]
        outline = len(_ARROW) * len(self.anchors) + np.arange(len(self._pairs))
        self.segments = np.concatenate([strokes.reshape(-1, 2), outline.reshape(-1, 2)])

    def points(self, vertices: np.ndarray, shifts: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """For the mesh's present vertices, and the shift and the velocity at each anchor."""
        return np.concatenate([self._arrows(shifts, flow), self._outline(vertices)])

    def _arrows(self, shifts: np.ndarray, flow: np.ndarray) -> np.ndarray:
        plane = self._plane
        speeds = np.linalg.norm(flow[:, plane], axis=1, keepdims=True)
        # Length goes with the root of the speed, so that slow seepage shows beside free flow.
        lengths = 1.1 * self._spacing * np.sqrt(speeds / (speeds.max(initial=0) or 1))
        along = flow[:, plane] * lengths / np.where(speeds > 0, speeds, 1)
        frames = np.stack([along, along[:, ::-1] * (-1, 1)], axis=1)
        arrows = np.repeat(self._places[:, None], len(_ARROW), axis=1)
        arrows[:, :, plane] += shifts[:, None, plane] + _ARROW @ frames
        return arrows.reshape(-1, flow.shape[1])

    def _outline(self, vertices: np.ndarray) -> np.ndarray:
        start, end = vertices[self._pairs.T]
        if self.axis is None:
            return np.asarray(start + self._shares * (end - start) + self._bulges)
        rise = (end - start)[:, self.axis]
        share = (self.centre[self.axis] - start[:, self.axis]) / np.where(rise == 0, 1, rise)
        outline = start + share.clip(0, 1)[:, None] * (end - start)
        outline[:, self.axis] = self.centre[self.axis]
        return np.asarray(outline)


def _along(topology: Topology, patches: list[int], vertices: np.ndarray) -> tuple[np.ndarray, ...]:
    """The ends of three pieces of each segment: its vertices, how far along, and the bulge."""
    shares = np.array([0, 1, 1, 2, 2, 3]) / 3
    rule = ngsolve.IntegrationRule([(1 - share,) for share in shares], [1] * len(shares))
    points = topology.mesh.MapToAllElements(rule, topology.surface(patches))
    pairs = elements_of(topology.mesh.ngmesh, 1).vertices[points["nr"]]
    start, end = vertices[pairs.T]
    along = 1 - points["x"][:, None]
    curve = ngsolve.CF((ngsolve.x, ngsolve.y))(points) if patches else start
    return pairs, along, curve - start - along * (end - start)


def _cut(facets: Elements, vertices: np.ndarray) -> tuple[int, float, np.ndarray]:
    """The widest section that meets the interface: its axis, its place, and the edges it cuts."""
    size, choices = np.ptp(vertices, axis=0), []
    own = vertices[facets.vertices[facets.vertices >= 0]] if len(facets) else vertices
    for axis in (2, 1, 0):
        # Through the middle of the mesh, or else of the interface, but off a grid's faces.
        for points in (vertices, own):
            level = points[:, axis].min() + 0.5001 * np.ptp(points[:, axis]) + 1e-6 * size[axis]
            choices.append((axis, level, _crossed(facets, vertices[:, axis] > level)))
    return min(choices, key=lambda each: (not len(each[2]), round(size[each[0]] / size.max(), 1)))


def _crossed(facets: Elements, beyond: np.ndarray) -> np.ndarray:
    """The two edges at which a plane enters and leaves each facet, given the vertices beyond it."""
    found = [np.zeros((0, 2), dtype=int)]
    for _, _, corners in facets.by_kind():
        edges = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
        found.append(edges[beyond[edges[..., 0]] != beyond[edges[..., 1]]])
    return np.concatenate(found)
