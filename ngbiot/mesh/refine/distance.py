"""The point of a segment or a triangle that is nearest to a given one."""

from __future__ import annotations

from itertools import combinations

import numpy as np


def nearest(points: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point and its simplex: the distance, and the weights of the corners there."""
    count = corners.shape[1]
    best, weights = np.full(len(points), np.inf), np.zeros(corners.shape[:2])
    for size in range(1, count + 1):
        for first, *others in combinations(range(count), size):
            arms, offset = corners[:, others] - corners[:, [first]], points - corners[:, first]
            products = arms @ arms.swapaxes(1, 2) * (1 + 1e-15 * np.eye(size - 1))
            shares = np.linalg.solve(products + 1e-300 * np.eye(size - 1), arms @ offset[..., None])
            distance = np.linalg.norm(offset - (shares * arms).sum(axis=1), axis=1)
            own = np.zeros_like(weights)
            own[:, others], own[:, first] = shares[..., 0], 1 - shares.sum(axis=(1, 2))
            wins = (own >= 0).all(axis=1) & (distance < best)
            best[wins], weights[wins] = distance[wins], own[wins]
    return best, weights
