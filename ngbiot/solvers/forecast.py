"""A better guess from earlier solutions, which in a long smooth run often needs no solve at all.

The guess is moved within the span of earlier solutions so that it fits a sample of the equations.
It is then checked against all of them, like any solution.
"""

from __future__ import annotations

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.solvers.linear import TOLERANCE
from ngbiot.solvers.pencil import Pencil

# Steps that keep changing gain nothing, so this many equal ones come first.
_WAIT = 2
# The steps of rest after a full basis has saved little. Each further rest is four times as long.
_REST = 48
_MOST_VECTORS = 40
# The guess is extrapolated from at most this many solutions.
_LEVELS = 3
_SAMPLES_PER_BLOCK = 80
# A true solve now and then measures anew how a residual turns into an error.
_MOST_SKIPS = 50
# A relative change in a field that is not worth a solve.
_NEGLIGIBLE = 1e-9


class Forecast:
    """For one matrix `c N + M`."""

    def __init__(self, pencil: Pencil, c: float, free: np.ndarray) -> None:
        self.pencil, self.c, self._free = pencil, c, free
        self._wait, self._rest = _WAIT, _REST
        self._basis = np.zeros((0, pencil.size))
        self._count = self._skips = self._saved = 0
        self._amplifications: list[float] = []
        self._rows = self._sampled = np.zeros(0, dtype=int)
        self._weights = self._images = self._fit = np.zeros(0)
        self._rate = self._matrix = pencil.rate

    def improve(self, values: np.ndarray, history: np.ndarray, load: np.ndarray) -> None:
        """Move the guess, in place."""
        if self._count:
            sampled = load[self._sampled] - (self._matrix @ values - self._rate @ history)
            values += self._fit @ ranks.joined(sampled) @ self._basis[: self._count]

    def suffices(self, error: float) -> bool:
        """Whether a solve would change all fields negligibly, as recent ones tell."""
        enough = (
            len(self._amplifications) > 3
            and self._skips < _MOST_SKIPS
            and error <= TOLERANCE
            and error * max(self._amplifications) <= _NEGLIGIBLE
        )
        self._skips = self._skips + 1 if enough else 0
        self._saved += enough
        return enough

    @property
    def is_active(self) -> bool:
        return self._wait <= 0

    def rest(self) -> None:
        """Count a step in which it took no part."""
        self._wait -= 1

    def learn(self, values: np.ndarray, change: np.ndarray, misfit: np.ndarray) -> None:
        """Take in a solution, the change that a solve made, and the relative residual before it."""
        pencil = self.pencil
        magnitudes = pencil.magnitudes(values) + 1e-300
        moved = (pencil.magnitudes(change) / magnitudes).max()
        self._amplifications = [*self._amplifications[-5:], moved / (ranks.peak(misfit) + 1e-300)]
        if self._count == _MOST_VECTORS:
            self._count, useless = 0, self._saved < _MOST_VECTORS / 2
            if useless:
                self._wait, self._rest = self._rest, 4 * self._rest
                self._basis, self._amplifications = self._basis[:0].copy(), []
                return
        if not self._count:
            self._begin(magnitudes)
        # Once the levels of the guess are in the span, all that is new in a solution is the change.
        vector = (values if self._count < _LEVELS else change) * self._free
        known = self._basis[: self._count]
        for _ in range(2 if self._count < _LEVELS else 0):
            vector -= ranks.total(known @ (vector * self._metric)) @ known
        length = np.sqrt(ranks.dot(vector, vector * self._metric))
        if length > 0:
            np.divide(vector, length, out=self._basis[self._count])
            self._count += 1
            # The rows that the guess fitted worst are those that the sample lacks.
            peaks = zip(pencil.blocks, pencil.magnitudes(misfit), strict=True)
            worst = np.concatenate([b.start + np.flatnonzero(misfit[b] == p)[:1] for b, p in peaks])
            self._rows = np.concatenate([self._rows, worst[self._free[worst]]])
            if self._count % 8 == 1:
                self._sample()
            else:
                image = ranks.joined(self._matrix @ self._basis[self._count - 1])
                self._images = np.column_stack([self._images, image * self._weights])
            lengths = np.linalg.norm(self._images, axis=0) + 1e-300
            self._fit = (
                np.linalg.pinv(self._images / lengths, 1e-8) * self._weights / lengths[:, None]
            )

    def _begin(self, magnitudes: np.ndarray) -> None:
        pencil, random = self.pencil, np.random.default_rng(0)
        if not len(self._basis):
            self._basis = np.empty((_MOST_VECTORS, pencil.size))
        self._magnitudes, self._saved = np.maximum(magnitudes, 1e-140), 0
        self._metric = self._magnitudes[pencil.block_of] ** -2
        rows = [block.start + np.flatnonzero(self._free[block]) for block in pencil.blocks]
        totals = pencil.partition.sums(self._free).clip(min=1)
        counts = np.ceil(_SAMPLES_PER_BLOCK * np.array([*map(len, rows)]) / totals).astype(int)
        self._rows = np.concatenate(
            [random.permutation(each)[:count] for each, count in zip(rows, counts, strict=True)]
        )

    def _sample(self) -> None:
        pencil = self.pencil
        self._sampled = rows = np.unique(self._rows)
        self._rate = pencil.rate.rows(rows)
        self._matrix = self.c * self._rate + pencil.stiffness.rows(rows)
        self._weights = 1 / ranks.joined(pencil.row_sums(self.c)[rows] @ self._magnitudes + 1e-300)
        images = np.column_stack([self._matrix @ each for each in self._basis[: self._count]])
        self._images = ranks.joined(images) * self._weights[:, None]
