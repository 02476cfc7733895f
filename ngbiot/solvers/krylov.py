"""Anderson's acceleration of an iteration. On linear equations it is GMRES.

In this form every iterate gets its true residual, which an updated one can drift far from.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ngbiot.runtime import ranks

# The earlier iterates that `Mixing` combines. Each takes two vectors.
_DEPTH = 20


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
            overlap = ranks.dot(left, image.conj())
            target, left = target - overlap * move, left - overlap * image
        return target, left / self.weights

    def _add(self, move: np.ndarray, image: np.ndarray) -> None:
        before = ranks.norm(image)
        for old_move, old_image in self._directions:
            overlap = ranks.dot(image, old_image.conj())
            move, image = move - overlap * old_move, image - overlap * old_image
        if (norm := ranks.norm(image)) > 1e-10 * before:
            self._directions.append((move / norm, image / norm))


class Mixing:
    """The same over the last few iterates, with a weight for each block that may keep changing."""

    def __init__(self, blocks: Sequence[slice], kind: type = float) -> None:
        self._blocks, self._count = blocks, 0
        # Pages that are never written take no memory.
        self._moves, self._images = (np.empty((_DEPTH, blocks[-1].stop), kind) for _ in range(2))
        self._products: np.ndarray = np.zeros((len(blocks), _DEPTH, _DEPTH), kind)
        self._overlaps: np.ndarray = np.zeros((len(blocks), _DEPTH), kind)
        self._sizes = ranks.total(np.array([block.stop - block.start for block in blocks]))
        self._target, self._step, self._is_first = np.zeros(0), np.zeros(0), True

    def begin(self) -> None:
        """Start on another right side. What it has learnt of the matrix still helps."""
        self._is_first = True

    def add(self, values: np.ndarray, step: np.ndarray) -> None:
        """Take in an iterate, and the plain step from it."""
        target, slot, is_first = values + step, self._count % _DEPTH, self._is_first
        if not is_first:
            self._moves[slot], self._images[slot] = target - self._target, step - self._step
            self._count += 1
        used = min(self._count, _DEPTH)
        for number, block in enumerate(self._blocks):
            images = self._images[:used, block]
            self._overlaps[number, :used] = (images @ step[block].conj()).conj()
            if not is_first:
                own = images @ self._images[slot, block].conj()
                self._products[number, slot, :used] = own
                self._products[number, :used, slot] = own.conj()
        self._target, self._step, self._is_first = target, step, False

    def best(self, weights: np.ndarray) -> np.ndarray:
        """The next iterate."""
        used = min(self._count, _DEPTH)
        squares = np.where(weights < 1e150, weights, 0) ** 2 / self._sizes
        products = ranks.total(np.tensordot(squares, self._products, 1))[:used, :used]
        if not np.isfinite(products).all():
            return self._target
        scale = (np.diag(products).real + 1e-300) ** -0.5
        overlaps = scale * ranks.total(squares @ self._overlaps)[:used]
        amounts = scale * np.linalg.lstsq(products * np.outer(scale, scale), overlaps, 1e-13)[0]
        return np.asarray(self._target - amounts @ self._moves[:used])
