"""The flows along the edges of a network that balance each node, nearest to some estimates."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

OUTSIDE = -1


def balanced(
    ends: np.ndarray,
    estimates: np.ndarray,
    errors: np.ndarray,
    supply: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """The flow from `ends[0]` to `ends[1]`, a node or `OUTSIDE`, that drains each node's supply.

    Each estimate is corrected in proportion to its likely error, which must be positive. Of nodes
    that have no way out, the one with the most `noise` is left with whatever their supply sums to.
    """
    count, edges, inner = len(supply), np.arange(len(estimates)), ends[1] != OUTSIDE
    signs = np.concatenate([np.ones(len(edges)), -np.ones(inner.sum())])
    places = np.concatenate([ends[0], ends[1][inner]]), np.concatenate([edges, edges[inner]])
    leaving = sparse.csr_array((signs, places), shape=(count, len(edges)))
    groups = connected_components(abs(leaving) @ abs(leaving).T, directed=False)[1]
    ranked = np.lexsort((-noise, groups))
    loudest = ranked[np.diff(groups[ranked], prepend=-1) > 0]
    kept = np.ones(count, dtype=bool)
    kept[loudest[~np.isin(groups[loudest], groups[ends[0][~inner]])]] = False
    if not kept.any():
        return estimates
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups[ends[0]], errors)
    # A wider range than this would be lost in the factors' rounding.
    weights = np.maximum(errors / largest[groups[ends[0]]], 1e-13)
    leaving, supply = leaving[kept], supply[kept]
    factors = splu((leaving @ sparse.diags_array(weights) @ leaving.T).tocsc())
    flows = estimates
    for _ in range(4):
        flows = flows + weights * (leaving.T @ factors.solve(supply - leaving @ flows))
    return flows
