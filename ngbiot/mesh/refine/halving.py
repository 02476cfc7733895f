"""Local refinement by halving the longest edges (Rivara; in 3D, Plaza and Carey)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ngbiot.mesh.cells import find_rows, row_keys
from ngbiot.mesh.refine.subdivision import Children, Subdivision

# Edges are not halved below this many times the rounding of the coordinates.
_SHORTEST = 1e3


def halved(whole: Subdivision, times: np.ndarray) -> Subdivision:
    """With each root cell halved so many times, and its neighbours as far as they must be."""
    left, roots = times[whole.cells.root], whole.cells.root
    while (left > 0).any():
        numbered = replace(whole, cells=Children(whole.cells.nodes, np.arange(len(left))))
        whole = numbered.split(_edges(numbered, left > 0))
        parent = whole.cells.root
        pieces = np.bincount(parent)[parent]
        left, roots = left[parent] - np.maximum(np.log2(pieces).round(), 1), roots[parent]
    return replace(whole, cells=Children(whole.cells.nodes, roots))


def _edges(whole: Subdivision, marked: np.ndarray) -> np.ndarray:
    """Those to halve, longest first. A triangle or a cell that has one has its longest too."""
    listed, points = whole.cells.parts(2).reshape(-1, 2), whole.points
    edges = listed[np.unique(row_keys(listed), return_index=True)[1]]
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    # Rounding must not decide between equal edges.
    edges = edges[order := np.argsort(-np.log(lengths).round(6), kind="stable")]
    groups = [find_rows(edges, listed).reshape(len(marked), -1)]
    if points.shape[1] == 3:
        groups.append(groups[0][:, [(0, 1, 3), (0, 2, 4), (1, 2, 5), (3, 4, 5)]].reshape(-1, 3))
    longest = [group.min(axis=1) for group in groups]
    chosen, count = np.zeros(len(edges), dtype=bool), 0
    chosen[longest[0][marked]] = True
    chosen &= lengths[order] > _SHORTEST * np.spacing(abs(points).max())
    while count < (count := chosen.sum()):
        for group, first in zip(groups, longest, strict=True):
            chosen[first[chosen[group].any(axis=1)]] = True
    return np.asarray(edges[chosen])
