"""Parts of a mesh with equal weights, by recursive coordinate bisection."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ngbiot.mesh.columns import columns

# A cell that is on the wrong side for an even share of its kind costs this much, beside a cut one.
_UNEVEN = 0.3


def bisected(points: np.ndarray, cells: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The part of each vertex, given a weight for each cell. Columns of thin cells stay whole.

    Weights only estimate the work. So it prefers cuts that share out each weight evenly.
    """
    column = np.unique(columns(points, cells)[0], return_inverse=True)[1]
    sums = np.column_stack([np.bincount(column, each) for each in points.T]).astype(float)
    centres = sums / np.bincount(column)[:, None]
    corners = column[np.where(cells < 0, cells[:, :1], cells)]
    kinds, kind = np.unique(weights, return_inverse=True)
    places = corners.ravel(), np.repeat(kind, corners.shape[1])
    shares = np.full(corners.size, 1 / corners.shape[1])
    counts = sparse.coo_array((shares, places), shape=(len(centres), len(kinds))).toarray()

    parts, is_left = np.zeros(len(centres), np.int32), np.zeros(len(centres), bool)
    waiting = [(np.arange(len(centres)), corners, 0, count)]
    while waiting:
        nodes, corners, first, stop = waiting.pop()
        parts[nodes], middle = first, (first + stop) // 2
        if stop - first == 1 or not len(nodes):
            continue
        share, cuts = (middle - first) / (stop - first), []
        for along in centres[nodes].T:
            order = nodes[np.argsort(along, kind="stable")]
            loads = np.cumsum(counts[order] @ kinds)
            one, two = np.split(order, [np.searchsorted(loads, share * loads[-1], "right")])
            is_left[one], is_left[two] = True, False
            left, right = is_left[corners].all(axis=1), ~is_left[corners].any(axis=1)
            uneven = abs(counts[one].sum(axis=0) - share * counts[nodes].sum(axis=0)).sum()
            cuts.append(((~left & ~right).sum() + _UNEVEN * uneven, one, two, left, right))
        _, one, two, left, right = min(cuts, key=lambda each: each[0])
        waiting += [(one, corners[left], first, middle), (two, corners[right], middle, stop)]
    return np.asarray(parts[column])
