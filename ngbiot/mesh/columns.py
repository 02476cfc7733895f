"""The vertices that flat cells join. A stack of thin cells makes a column of them."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# A cell is flat if its longest axis is this many times its shortest.
_FLAT = 5.0
# A cluster of more vertices is no column.
_WIDE = 200
_CELLS = 20_000


def columns(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each vertex's column; and whether it is alone, as its cluster is too wide."""
    parts = np.array_split(cells, 1 + len(cells) // _CELLS)
    pairs = np.concatenate([_joins(points, part) for part in parts])
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=2 * [len(points)])
    cluster = connected_components(links, directed=False)[1]
    is_wide = (np.bincount(cluster) > _WIDE)[cluster]
    return np.where(is_wide, -1 - np.arange(len(points)), cluster), is_wide


def _joins(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    real = cells >= 0
    corners = points[cells] * real[..., None]
    centres = corners.sum(axis=1, keepdims=True) / real.sum(axis=1)[:, None, None]
    arms = (corners - centres) * real[..., None]
    squares = np.linalg.eigvalsh(arms.swapaxes(1, 2) @ arms)
    flatness = np.sqrt(squares[:, -1] / np.maximum(squares[:, 0], 1e-30 * squares[:, -1]))
    flat = np.flatnonzero(flatness > _FLAT)
    ends = cells[flat][:, np.array(list(combinations(range(cells.shape[1]), 2)))]
    exists = (ends >= 0).all(axis=2)
    lengths = np.linalg.norm(points[ends[..., 0]] - points[ends[..., 1]], axis=2) * exists
    shares = lengths / lengths.max(axis=1, keepdims=True)
    # A cell that is flat through short edges joins their ends, and a sliver all its vertices.
    short = exists & (shares < np.minimum(0.25, 4 / flatness[flat, None]))
    joins = np.where(short.any(axis=1, keepdims=True), short, exists)
    return np.asarray(ends[joins])
