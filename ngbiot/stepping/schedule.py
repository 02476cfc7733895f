"""Which steps a run takes: the user's request."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ngbiot import clock
from ngbiot.errors import SetupError


@dataclass(frozen=True, eq=False)
class Request:
    """Checked arguments of a run. It lands on each of `stops`, the last of which is its end."""

    start: float
    stops: np.ndarray
    dt: float | None
    tolerance: float | None

    @property
    def until(self) -> float:
        return float(self.stops[-1])

    @property
    def earliest(self) -> float:
        """The step if it is fixed, or else the first time that the user asked for."""
        return self.dt if self.dt and self.tolerance is None else self.stops[0] - self.start

    @property
    def given_steps(self) -> float:
        """About how many steps the user has laid down: none, if a tolerance chooses them."""
        if self.tolerance is not None:
            return 0
        return max(len(self.stops), (self.until - self.start) / (self.dt or math.inf))

    @property
    def shortest(self) -> float:
        """The shortest of the steps that the user has laid down, but for leftovers."""
        return self.dt or float(np.diff(self.stops, prepend=self.start).min())

    def next_stop(self, time: float) -> float | None:
        """The first stop that lies after a time by more than rounding."""
        index = np.searchsorted(self.stops, time + 8 * math.ulp(time), side="right")
        return float(self.stops[index]) if index < len(self.stops) else None


def request(
    start: float,
    dt: float | None,
    until: float | None,
    times: ArrayLike | None,
    tolerance: float | None,
) -> Request:
    for name, value in (("dt", dt), ("until", until), ("tolerance", tolerance)):
        if value is not None and not is_number(value):
            raise SetupError(f"{name} must be a finite number, not {value!r}.")
    if dt is not None and dt <= 0:
        raise SetupError(f"dt must be positive, not {dt:g}.")
    if tolerance is not None and not 1e-10 <= tolerance < 1:
        raise SetupError(f"tolerance is a relative error from 1e-10 to below 1, not {tolerance:g}.")
    if dt is None and times is None and tolerance is None:
        raise SetupError("Say which steps to take: give dt=, times= or tolerance=.")
    stops = _stops(times, start) if times is not None else np.zeros(0)
    if until is None and not len(stops):
        raise SetupError("Say when the run ends: give until=, or times= that lie after its start.")
    if until is not None:
        if until <= start:
            hint = " Give Simulation a start=0 to reset the clock." if start else ""
            raise SetupError(
                f"until must lie after the start, t = {start:g}, but it is {until:g}.{hint}"
            )
        close = 1e-12 * (until - start)
        if len(stops) and stops[-1] > until + close:
            raise SetupError(
                f"times go up to {stops[-1]:g}, beyond until = {until:g}. Leave until out."
            )
        stops = np.append(stops[stops < until - close], until)
    if dt is not None and dt < 1e-12 * max(abs(start), abs(stops[-1])):
        raise SetupError(
            f"dt = {dt:g} is lost in the rounding of times near {stops[-1]:g}. Make it larger."
        )
    return Request(start, stops, None if dt is None else float(dt), tolerance and float(tolerance))


def check_cycle(start: float, period: float, count: int, tolerance: float) -> None:
    if not is_number(period) or not period > 1e-9 * abs(start):
        raise SetupError(
            f"period must be a positive number that is not lost beside the start, not {period!r}."
        )
    if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
        raise SetupError(f"count must be a whole number of states, one or more, not {count!r}.")
    if not is_number(tolerance) or not 1e-7 <= tolerance < 1:
        raise SetupError(f"tolerance is a relative error from 1e-7 to below 1, not {tolerance!r}.")


def is_number(value: object) -> bool:
    is_plain = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    return is_plain and math.isfinite(value)  # type: ignore[arg-type]


def _stops(times: ArrayLike, start: float) -> np.ndarray:
    stops = clock.numbers(times, "times").filled(np.nan)
    if stops.ndim != 1 or not np.isfinite(stops).all():
        raise SetupError("times must be a list of finite numbers.")
    if (np.diff(stops) <= 0).any():
        raise SetupError(
            f"times must increase, but {stops[1:][np.diff(stops) <= 0][0]:g} does not."
        )
    if len(stops) and stops[0] < start:
        raise SetupError(
            f"times must not lie before the start, t = {start:g}, as {stops[0]:g} does."
        )
    return np.asarray(stops[stops > start])
