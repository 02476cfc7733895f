"""Parts of a mesh with equal weights, by recursive coordinate bisection."""

from __future__ import annotations

import numpy as np

from ngbiot.mesh.columns import columns


def bisected(points: np.ndarray, cells: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The part of each vertex, given a weight for each cell. Columns of thin cells stay whole."""
    column = np.unique(columns(points, cells)[0], return_inverse=True)[1]
    sums = np.column_stack([np.bincount(column, each) for each in points.T]).astype(float)
    centres = sums / np.bincount(column)[:, None]
    cells = column[np.where(cells < 0, cells[:, :1], cells)]
    loads = np.bincount(cells.ravel(), np.repeat(weights, cells.shape[1]), len(centres))
    parts, is_left = np.zeros(len(centres), np.int32), np.zeros(len(centres), bool)
    waiting = [(np.arange(len(centres)), cells, 0, count)]
    while waiting:
        nodes, cells, first, stop = waiting.pop()
        parts[nodes], middle = first, (first + stop) // 2
        if stop - first == 1 or not len(nodes):
            continue
        halves = []
        for along in centres[nodes].T:
            order = nodes[np.argsort(along, kind="stable")]
            sums = np.cumsum(loads[order])
            cut = np.searchsorted(sums, sums[-1] * (middle - first) / (stop - first), "right")
            is_left[order[:cut]], is_left[order[cut:]] = True, False
            left, right = is_left[cells].all(axis=1), ~is_left[cells].any(axis=1)
            halves.append((left.sum() + right.sum(), order[:cut], order[cut:], left, right))
        _, one, two, left, right = max(halves, key=lambda each: each[0])
        waiting += [(one, cells[left], first, middle), (two, cells[right], middle, stop)]
    return np.asarray(parts[column])
