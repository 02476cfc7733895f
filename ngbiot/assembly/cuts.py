"""Loads that `IfPos` or an image cuts off inside an element, which a few points would miss."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Container
from functools import cache

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.kinds import Expression
from ngbiot.model.data.expressions import FIXED, STATE, Node, walk
from ngbiot.model.points import sample_points

# Into how many pieces each edge of a cut element is divided, by the element's dimension: for a
# facet, and for a cell.
_PIECES = {(1, True): 256, (2, True): 24, (2, False): 12, (3, False): 5}
_SHAPES = {1: (ET.SEGM,), 2: (ET.TRIG, ET.QUAD), 3: (ET.TET, ET.PRISM, ET.PYRAMID, ET.HEX)}
_UNKNOWN = ("trial", "test", STATE, FIXED)
_COUNTS = {ET.SEGM: 2, ET.TRIG: 3, ET.QUAD: 4, ET.TET: 4, ET.PYRAMID: 5, ET.PRISM: 6, ET.HEX: 8}


def cuts_in(root: Node) -> list[Node]:
    """The jumps in the data of an expression, apart from those in material data on a surface."""
    nodes = walk([root], lambda node: node.has_cut and "BoundaryFromVolume" not in node.name)
    return [
        node
        for node in nodes
        if node.is_step and node.is_cut and node.children[0].leaves.isdisjoint(_UNKNOWN)
    ]


def identity(cut: Node) -> str:
    """Equal for cuts that are written alike."""
    return str(cut.children[0].cf)


class Cuts:
    """Finds the elements of a region inside which some data jumps.

    Cuts that are `shared` with a matrix keep its rule, or a state of rest would not stay one.
    """

    def __init__(self, root: Node, region: ngsolve.Region, shared: Container[str]) -> None:
        self._region, self._is_surface = region, region.VB() != ngsolve.VOL
        self._cuts = [cut for cut in cuts_in(root) if identity(cut) not in shared]
        self.dim = region.mesh.dim - self._is_surface
        self._is_image = self._is_surface and "image" in root.leaves
        self._told = False

    def __bool__(self) -> bool:
        return bool(self._cuts) or self._is_image

    def rules(self) -> dict[ET, tuple[np.ndarray, np.ndarray]]:
        """The points and weights of a fine rule, for each shape."""
        pieces = _PIECES[self.dim, self._is_surface]
        return {shape: _composite(shape, pieces) for shape in _SHAPES[self.dim]}

    def elements(self) -> np.ndarray:
        """The numbers of those that are cut now."""
        samples = sample_points(self._region)
        if self._is_image or not len(samples):
            return np.unique(samples["nr"])
        firsts = np.flatnonzero(np.diff(samples["nr"], prepend=-1))
        corners = np.diff([*firsts, len(samples)]) - 1
        found = []
        for cut in self._cuts:
            values = cut.children[0].cf(samples)[:, 0]
            low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
            # A narrow strip may lie between the samples.
            near = _band(cut, 2 * low - high) != _band(cut, 2 * high - low)
            near |= _oscillates(cut.children[0])
            for shape, (points, _) in self.rules().items():
                suspects = samples[firsts[near & (corners == _COUNTS[shape])]]
                for start in range(0, len(suspects), 512):
                    found.append(self._confirm(cut, suspects[start : start + 512], points))
        numbers, counts = np.unique(np.concatenate([np.zeros(0, int), *found]), return_counts=True)
        shared = np.isin(samples["nr"], numbers[counts > 1])
        if not self._told and shared.any() and self._has_sliver(samples[shared]):
            self._warn()
        return numbers

    def _has_sliver(self, samples: np.ndarray) -> bool:
        """Whether two parallel cuts lie too close in one of some elements for the fine rule."""
        table = np.array(
            [cut.children[0].cf(samples)[:, 0] for cut in self._cuts if cut.kind == "choice"]
        )
        starts = np.flatnonzero(np.diff(samples["nr"]))[:200] + 1
        for rows in np.split(table.reshape(-1, len(samples)), starts, axis=1)[:200]:
            crossing = rows[(rows.min(axis=1) < 0) & (rows.max(axis=1) > 0)]
            for one, two in itertools.combinations(crossing / np.ptp(crossing, axis=1)[:, None], 2):
                for gaps in (one - two, one + two):
                    if np.ptp(gaps) < 0.1 * abs(gaps[0]) and 1e-9 < abs(gaps[0]) < 0.04:
                        return True
        return False

    def _warn(self) -> None:
        self._told = True
        warnings.warn(
            "IfPos confines a load to a spot or a strip that is far smaller than the cells there, "
            "so its total will be inaccurate. Refine the mesh there, or give that place a "
            "boundary or a region of its own.",
            stacklevel=2,
        )

    def _confirm(self, cut: Node, anchors: np.ndarray, points: np.ndarray) -> np.ndarray:
        values = _evaluate(cut.children[0].cf, anchors, points[None])
        bands = _band(cut, values)
        is_cut = (bands != bands[:, :1]).any(axis=1)
        if cut.kind == "choice" and not self._told:
            rare = min(np.count_nonzero(bands), np.count_nonzero(bands == 0))
            whole = bands[~is_cut, 0]
            lone = not len(whole) or (whole == (2 * bands.sum() > bands.size)).all()
            if lone and rare < 20 and _is_island(cut.children[0].cf, anchors, points, values):
                self._warn()
        return np.asarray(anchors["nr"][is_cut])


def _oscillates(argument: Node) -> bool:
    """Whether it may return to the same value at all of a few samples."""
    nodes = walk([argument], lambda node: not node.is_uniform)
    return any(
        not n.is_uniform and re.search("Generic(Sin|Cos|Floor|Ceil)>", n.name) for n in nodes
    )


def _band(cut: Node, values: np.ndarray) -> np.ndarray:
    """A number that changes where the cut's argument makes it jump."""
    if cut.kind == "choice":
        return values > 0
    if "BSpline" in cut.name:
        return np.searchsorted(cut.spline()[1], values, "right")
    return np.floor(values) if "Floor" in cut.name else np.ceil(values)


def _evaluate(function: Expression, anchors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A row for each element, at reference points that are its own or the same for all."""
    where = np.repeat(anchors, points.shape[1])
    points = np.broadcast_to(points, (len(anchors), *points.shape[1:]))
    for axis, column in zip("xyz", points.reshape(len(where), -1).T, strict=False):
        where[axis] = column
    return np.asarray(function(where)).reshape(len(anchors), -1)


def _is_island(
    condition: Expression, anchors: np.ndarray, points: np.ndarray, values: np.ndarray
) -> bool:
    """Whether the condition has its rare sign around a peak, rather than beyond an edge."""
    sign = -1 if np.count_nonzero(values > 0) > values.size / 2 else 1
    element, place = np.unravel_index((sign * values).argmax(), values.shape)
    centre, best = points[place], sign * values[element, place]
    offsets = points - points.mean(axis=0)
    for scale in 0.25 ** np.arange(1, 12):
        trials = np.vstack([centre, centre + scale * offsets])
        found = sign * _evaluate(condition, anchors[[element]], trials[None])[0]
        centre, gain, best = trials[found.argmax()], found.max() - best, found.max()
        if scale < 1e-3 and gain > 1e-2 * scale * np.ptp(values[element]):
            return False  # It still climbs like a slope.
    return bool(best > 1e-12 * np.ptp(values[element]))


@cache
def _composite(shape: ET, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule of second order on each of many equal pieces of a reference element."""
    if shape in (ET.SEGM, ET.TRIG, ET.TET):
        return _on_simplex(_COUNTS[shape] - 1, pieces)
    factors = (2, 1) if shape == ET.PRISM else (1, 1) if shape == ET.QUAD else (1, 1, 1)
    points, weights = np.zeros((1, 0)), np.ones(1)
    for dim in factors:
        own, sizes = _on_simplex(dim, pieces)
        points = np.hstack([np.repeat(points, len(own), axis=0), np.tile(own, (len(points), 1))])
        weights = np.outer(weights, sizes).ravel()
    if shape == ET.PYRAMID:
        points[:, :2] *= 1 - points[:, 2:]
        weights = weights * (1 - points[:, 2]) ** 2
    return points, weights


def _on_simplex(dim: int, pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """The pieces are Kuhn's simplices of a grid, in coordinates that fall from 1 to 0."""
    far = (dim + 2 - np.sqrt(dim + 2)) / ((dim + 1) * (dim + 2))
    shares = far + (1 - (dim + 1) * far) * np.eye(dim + 1)
    paths = [np.eye(dim)[list(order)] for order in itertools.permutations(range(dim))]
    corners = np.array([np.vstack([np.zeros(dim), path.cumsum(axis=0)]) for path in paths])
    origins = np.array(list(np.ndindex(*[pieces] * dim)))
    grid = (origins[:, None] + (shares @ corners).reshape(-1, dim)).reshape(-1, dim) / pieces
    points = -np.diff(grid, axis=1, append=0)
    points = points[(points > 0).all(axis=1)]
    return points, np.full(len(points), 1 / len(paths) / len(points))
