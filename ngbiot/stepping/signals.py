"""Looking ahead at the functions of time in the data, which costs no assembly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_SAMPLES = 4096


class Signals:
    """Finds jumps, and pulses that a long step would pass over."""

    def __init__(self, evaluate: Callable[[float], np.ndarray], start: float, end: float) -> None:
        self._evaluate = evaluate
        self._times = np.linspace(start, end, _SAMPLES + 1 if len(evaluate(end)) else 2)
        samples = np.array([self._at(time) for time in self._times])
        ranges = np.ptp(samples, axis=0)
        # Equal signals occur many times in one expression.
        shapes = np.round((samples - samples[0]) / np.where(ranges > 0, ranges, 1), 9)
        _, distinct = np.unique(shapes, axis=1, return_index=True)
        self._watched = np.union1d(distinct, np.flatnonzero(ranges == 0)).astype(int)
        self._samples, self._ranges = samples, ranges

    def jump(self, start: float, end: float) -> tuple[float, float] | None:
        """The last time before and the first after the earliest jump that shows in an interval."""
        found = None
        inside = self._times[(self._times > start) & (self._times < end)]
        while True:
            first, last = self._at(start), self._at(end)
            changing = [k for k in self._watched if first[k] != last[k]]
            jumps = (self._bisect(k, start, end, first[k], last[k]) for k in changing)
            earliest = min((jump for jump in jumps if jump), default=None)
            if earliest is None:
                break
            found, end = earliest, earliest[0]
        # A square pulse that begins and ends inside shows only at the samples.
        if found is None and len(inside) and (worst := self._furthest(start, end)):
            return self.jump(start, worst)
        return found

    def is_resolved(self, start: float, end: float) -> bool:
        """Whether the signals stay near the straight line between their values at the two ends."""
        return self._furthest(start, end) is None

    def _furthest(self, start: float, end: float) -> float | None:
        inside = (self._times > start) & (self._times < end)
        if not inside.any() or not len(self._ranges):
            return None
        first, last = self._at(start), self._at(end)
        share = (self._times[inside, None] - start) / (end - start)
        off = abs(self._samples[inside] - first - share * (last - first)) / (self._ranges + 1e-300)
        off = np.where(self._ranges > 0, off, 0).max(axis=1)
        return float(self._times[inside][off.argmax()]) if off.max() > 0.05 else None

    def _at(self, time: float) -> np.ndarray:
        return np.nan_to_num(self._evaluate(time), nan=0, posinf=0, neginf=0)

    def _bisect(
        self, k: int, low: float, high: float, below: float, above: float
    ) -> tuple[float, float] | None:
        """Follow the larger half of a change. That of a continuous signal soon vanishes."""
        least = max(0.01 * abs(above - below), 1e-9 * max(self._ranges[k], abs(above), abs(below)))
        for _ in range(70):
            middle = (low + high) / 2
            if abs(above - below) < least:
                return None
            if not low < middle < high:
                break
            value = self._at(middle)[k]
            if abs(value - below) > abs(above - value):
                high, above = middle, value
            else:
                low, below = middle, value
        return low, high
