"""Anderson's acceleration of an iteration. On linear equations it is GMRES.

In this form every iterate gets its true residual, which an updated one can drift far from.
"""

from __future__ import annotations

import numpy as np


class Acceleration:
    """Minimises the step in a weighted norm, over all combinations of the earlier iterates."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._directions: list[tuple[np.ndarray, np.ndarray]] = []

    def __call__(self, values: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next iterate, given the plain step from this one; and the least step that is left."""
        target, left = values + step, step * self.weights
        if self._last is not None:
            self._add(target - self._last[0], left - self._last[1])
        self._last = target.copy(), left.copy()
        for move, image in self._directions:
            overlap = float(left @ image)
            target -= overlap * move
            left -= overlap * image
        return target, left / self.weights

    def _add(self, move: np.ndarray, image: np.ndarray) -> None:
        before = np.linalg.norm(image)
        for old_move, old_image in self._directions:
            overlap = float(image @ old_image)
            move -= overlap * old_move
            image -= overlap * old_image
        if (norm := np.linalg.norm(image)) > 1e-10 * before:
            self._directions.append((move / norm, image / norm))
