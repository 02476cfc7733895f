"""Looking ahead at the data, for jumps and for pulses that a step would pass over."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ngbiot import clock
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError
from ngbiot.model.data.settings import Setting
from ngbiot.stepping.sampling import sampled
from ngbiot.stepping.signals import Signals, areas

_SAMPLES = 512
# A pulse of data that also varies in space is resolved to this share of its height.
_COARSE = 0.25


@dataclass(frozen=True)
class Jump:
    """The last time before it and the first after it. A ramp too short for any step counts too.

    `size` is its share of the signal's range.
    """

    before: float
    after: float
    size: float

    @property
    def middle(self) -> float:
        return (self.before + self.after) / 2


class Outlook:
    """The signals from some time on, sampled anew when the user changes what they depend on.

    Attributes:
        ramp: A change within less than this time is a jump.
        detail: The share of its range by which a signal may stray between the ends of a step.
        steps: How many steps the run takes, if they are given. No finer data is then followed.
    """

    def __init__(
        self,
        system: System,
        span: tuple[float, float],
        ramp: float,
        detail: float,
        steps: float | None = None,
    ) -> None:
        self._system, self._span, self._ramp, self._detail = system, span, ramp, detail
        self._most = np.inf if steps is None else 16 * (steps + 8)
        self._signals = Signals(system.model, detail / 2, pulses=steps is None)
        self._setting: Setting | None = None
        self._times, self._table = np.zeros(0), np.zeros((0, 0))
        self._ranges, self._areas = np.zeros((2, self._signals.count))
        self._jumps = np.zeros((0, 3))
        self._visits = np.zeros(0)

    def look(self, now: float, ahead: float, setting: Setting) -> None:
        """Get ready for questions about the time from `now` to `ahead`."""
        first, last = self._span
        if not self._signals.count or (self._setting and self._covers(now, ahead, setting)):
            return
        count = _SAMPLES
        if self._setting is not None:
            # Data that changes at every step is followed only as far as it lasts.
            lasted = now - self._times[0] if setting is self._setting else 0
            first, count = now, 16 if setting is not self._setting else _SAMPLES
            last = min(last, now + max(2 * (ahead - now), 8 * lasted))
        self._setting, margin = setting, 1e-6 * (ahead - now)
        self._times, table = sampled(self._signals, first, last + margin, count, self._most)
        self._table = table[:, : self._signals.count]
        self._ranges = np.maximum(
            self._ranges * (first > self._span[0]), np.ptp(self._table, axis=0)
        )
        self._areas = np.maximum(
            self._areas * (first > self._span[0]), areas(self._times, self._table)
        )
        self._jumps = self._find_jumps()
        self._visits = np.zeros(0)
        if not self._ranges[self._signals.uniform :].any():
            hints = table[:, self._signals.count :][:, : self._signals.hints] > 0
            self._visits = self._times[1:][(hints[1:] != hints[:-1]).any(axis=1)]

    def jumps(self, start: float, end: float) -> list[Jump]:
        """Those that lie, at least in part, in an interval."""
        first = np.searchsorted(self._jumps[:, 1], start)
        last = np.searchsorted(self._jumps[:, 0], end, side="right")
        return [Jump(*row) for row in self._jumps[first:last].tolist()]

    def visit(self, start: float) -> float:
        """The next time at which a pulse may lie that no signal shows."""
        return float(np.append(self._visits, np.inf)[np.searchsorted(self._visits, start, "right")])

    def is_resolved(self, start: float, end: float) -> bool:
        """Whether the signals stay near a parabola, or at least between their two end values."""
        inside = self._inside(start, end)
        if inside.start >= inside.stop:
            return True
        # The samples may be only the knots, and a parabola may pass through those by chance.
        own = start + (end - start) * np.array([0, 0.5, 1, 0.25, 0.75])
        first, middle, last, *quarters = self._signals(own)[:, : len(self._ranges)]
        split, samples = self._signals.uniform, np.vstack([self._table[inside], *quarters])
        s = (np.append(self._times[inside], own[3:])[:, None] - start) / (end - start)
        parabola = first + s * (last - first) + s * (1 - s) * (4 * middle - 2 * (first + last))
        slack = 1e-12 * abs(first) + 1e-300
        # A low pulse that lasts may deliver as much as a high one.
        sizes = np.minimum(self._ranges, self._areas / (end - start))
        slack += 1e-9 * self._ranges
        strays = abs(samples - parabola) > self._detail * sizes + slack
        beyond = _beyond(samples, first, last) > _COARSE * sizes + slack
        return not (strays[:, :split].any() or beyond[:, split:].any())

    def skipped(self, start: float, end: float) -> float | None:
        """The peak of a large pulse that begins and ends inside an interval, if there is one."""
        inside = self._inside(start, end)
        if inside.start >= inside.stop:
            return None
        first, last = self._signals([start, end])[:, : len(self._ranges)]
        slack = 1e-12 * abs(first) + 1e-300
        heights = _beyond(self._table[inside], first, last) / (self._ranges + slack)
        scores = heights.sum(axis=1) * (heights.max(axis=1) > 0.4)
        return float(self._times[inside][scores.argmax()]) if scores.any() else None

    def rise(self, one: float, two: float) -> float:
        """How much the signals differ at two times, as a share of their range."""
        first, last = self._signals([one, two])[:, : len(self._ranges)]
        return float((abs(last - first) / (self._ranges + 1e-300)).max())

    def change(self, one: float, two: float) -> float:
        """How much the equations' data differs at two times, as a share of its size."""
        try:
            found = self._data(one), self._data(two)
        except SetupError:
            return 0.0  # If a step meets data that is out of range, it will say so.
        shares = [
            abs(a - b).max() / (max(abs(a).max(), abs(b).max()) + 1e-300)
            for a, b in zip(*found, strict=True)
            if a.size
        ]
        return float(np.nan_to_num(shares, nan=1).max())

    def _data(self, time: float) -> list[np.ndarray]:
        system = self._system
        with clock.at(time), system.model.shape.restored(), np.errstate(all="ignore"):
            load, fixed = system.partition.whole(system.load()), np.zeros(system.size)
            fixed[system.essential.dofs] = system.essential.values()
            parts = [vector[block] for vector in (load, fixed) for block in system.blocks]
            return [*parts, *system.coefficients()]

    def _covers(self, now: float, ahead: float, setting: Setting) -> bool:
        if setting is not self._setting and self._signals.is_controlled:
            return False
        self._setting = setting
        return bool(self._times[0] <= now and min(ahead, self._span[1]) <= self._times[-1])

    def _inside(self, start: float, end: float) -> slice:
        return slice(
            np.searchsorted(self._times, start, "right"), np.searchsorted(self._times, end)
        )

    def _find_jumps(self) -> np.ndarray:
        """Rows of the time before, the time after, and the size."""
        times, split = self._times, self._signals.uniform
        widths, rises = np.diff(times)[:, None], np.diff(self._table, axis=0)
        shares = abs(rises) / (self._ranges + 1e-300)
        is_sharp = widths <= 32 * np.spacing(abs(times).max())
        real = abs(rises) > 1e-9 * np.maximum(self._ranges, abs(self._table[1:]))
        steep = real & ((shares * self._ramp > 0.2 * widths) | is_sharp)
        # At one point after another, a front that moves is no jump. At most of them at once, it is.
        moving = np.count_nonzero(self._ranges[split:])
        at_once = (steep & is_sharp)[:, split:].sum(axis=1) > max(moving / 2, 1)
        runs = [(times[i], times[i + 1], shares[i, split:].max()) for i in np.flatnonzero(at_once)]
        for column in np.flatnonzero(steep[:, :split].any(axis=0)):
            signs = np.sign(rises[:, column]) * steep[:, column]
            edges = np.flatnonzero(np.diff(signs, prepend=0, append=0))
            for first, last in itertools.pairwise(edges):
                size, width = shares[first:last, column].sum(), times[last] - times[first]
                if (
                    signs[first]
                    and width <= self._ramp
                    and (size > 1e-3 or is_sharp[first:last].any())
                ):
                    runs.append((times[first], times[last], size))
        merged: list[list[float]] = []
        for before, after, size in sorted(runs):
            if merged and before < merged[-1][1]:
                merged[-1][1:] = max(after, merged[-1][1]), max(size, merged[-1][2])
            else:
                merged.append([before, after, size])
        return np.array(merged).reshape(-1, 3)


def _beyond(samples: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """How far the samples lie outside the interval between two values."""
    return np.asarray(
        np.maximum(samples - np.maximum(first, last), np.minimum(first, last) - samples)
    )
