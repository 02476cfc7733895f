"""The numbers of a periodic cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ngbiot.assembly.levels import Level, Past
from ngbiot.model.data.settings import Setting

# A level, its rate, and the part of its content's rate that is due to changes in the data.
Moment = tuple[Level, Past, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Orbit:
    """The unknowns are the real part of `sum(series[k] * exp(2 pi i k (t - start) / period))`.

    If it was found by steps, the series is cut off, and it has the `moments` that were asked for.
    """

    start: float
    period: float
    series: Mapping[int, np.ndarray]
    setting: Setting
    moments: Sequence[Moment] = ()
    cycles: int = 0

    def moment(self, number: int, count: int) -> Moment:
        """One of `count` that are evenly spaced. The series gives any; steps, only their own."""
        if self.moments:
            return self.moments[number]
        values, earlier = np.zeros((2, len(self.series[0])))
        for order, amplitude in self.series.items():
            now = amplitude * np.exp(2j * np.pi * (order * number % count) / count)
            values += now.real
            earlier += now.real + order * now.imag
        # With constant coefficients, a level on the tangent gives the exact rate of everything.
        time = self.start + self.period * number / count
        now, then = (Level(time, each, setting=self.setting) for each in (values, earlier))
        return now, [(2 * np.pi / self.period, then)], None
