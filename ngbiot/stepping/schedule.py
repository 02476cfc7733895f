"""Which steps a run takes: the user's request, and steps of given sizes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.stepping.bdf import Bdf, Step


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
    def given_steps(self) -> float:
        """About how many steps the user has laid down: none, if a tolerance chooses them."""
        if self.tolerance is not None:
            return 0
        return max(len(self.stops), (self.until - self.start) / (self.dt or math.inf))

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


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _stops(times: ArrayLike, start: float) -> np.ndarray:
    try:
        stops = np.array(times, dtype=float)
    except (TypeError, ValueError):
        stops = np.array(np.nan)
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


class GivenSteps:
    """Steps to the multiples of `dt` after the start, and to each stop."""

    def __init__(self, bdf: Bdf, request: Request, memory: Record | None = None) -> None:
        self._bdf, self._request = bdf, request
        same = memory is not None and memory.get("dt") == request.dt and "origin" in memory
        self._origin: float = memory["origin"] if memory and same else bdf.t

    @property
    def memory(self) -> Record:
        """What it needs, besides the levels, to go on after an interruption."""
        return {"dt": self._request.dt, "origin": self._origin}

    def advance(self) -> Step | None:
        """Take the next step; None at the end."""
        bdf, dt = self._bdf, self._request.dt
        time = self._request.next_stop(bdf.t)
        if time is None:
            return None
        rounding = 16 * math.ulp(max(abs(time), abs(bdf.t)))
        if dt is not None:
            close = 1e-9 * dt + rounding
            regular = self._origin + (math.floor((bdf.t + close - self._origin) / dt) + 1) * dt
            time = regular if regular < time - close else time
        length = time - bdf.t
        # Equal steps must be exactly equal, to share a factorisation.
        for usual in (dt, *bdf.dts[::-1]):
            if usual is not None and abs(length - usual) <= rounding:
                length = usual
                break
        step = bdf.attempt(time, length)
        bdf.accept(step)
        return step
