"""Time as a coefficient function, and data that depends on it alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import count
from threading import RLock
from typing import Any

import ngsolve
import numpy as np
from numpy.typing import ArrayLike

from ngbiot.errors import SetupError


class _Time(ngsolve.Parameter):
    """There is one time. A copied or unpickled expression follows it too."""

    def __reduce_ex__(self, protocol: object) -> str:
        return "t"


t = _Time(0.0)

_lock = RLock()
_moments = count()
_moment = next(_moments)


def moment() -> int:
    """A number that changes whenever `at` is entered or left. No data changes in between."""
    return _moment


@contextmanager
def at(time: float) -> Iterator[None]:
    """Hold `t` at a time. All simulations share `t`, so all data is evaluated in here."""
    global _moment
    with _lock:
        before, _moment = t.Get(), next(_moments)
        t.Set(time)
        try:
            yield
        finally:
            t.Set(before)
            _moment = next(_moments)


def move_to(time: float) -> None:
    """Leave `t` at a time, for the expressions that the user evaluates beside a state."""
    with _lock:
        t.Set(time)


def numbers(values: object, what: str) -> np.ma.MaskedArray:
    """Real numbers, with their mask. Durations count in seconds."""
    try:
        array: Any = np.ma.asarray(values)
        if array.dtype == object and all(isinstance(each, timedelta) for each in array.flat):
            array = np.ma.array([each.total_seconds() for each in array.flat]).reshape(array.shape)
        if array.dtype.kind == "M" or any(isinstance(each, date) for each in array.ravel()[:1]):
            raise SetupError(
                f"{what} are dates. Subtract the date at which the model's time is zero."
            )
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        if array.dtype.kind == "m":
            return np.ma.array(array.data / np.timedelta64(1, "s"), mask=array.mask)
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise SetupError(f"{what} must be real numbers ({error}).") from None


def time_series(
    times: ArrayLike, values: ArrayLike, *, period: float | None = None
) -> ngsolve.CoefficientFunction:
    """Measured values as a function of `ngbiot.t`, linear between the samples.

    `values` has a number or a vector for each time. Without a `period`, the first and the last
    value hold outside the samples. With one, the series repeats from its first time. Masked
    samples are left out, and NumPy's or Python's durations count in seconds.
    """
    knots: Any
    samples: Any
    knots, samples = numbers(times, "time_series: times"), numbers(values, "time_series: values")
    if (
        knots.ndim != 1
        or len(knots) < 2
        or samples.ndim not in (1, 2)
        or len(samples) != len(knots)
    ):
        raise SetupError(
            "time_series: give two or more times and one value for each, "
            f"not arrays of shapes {knots.shape} and {samples.shape}."
        )
    gaps = np.ma.getmaskarray(knots) | np.ma.getmaskarray(samples).reshape(len(knots), -1).any(1)
    knots, samples = np.ma.getdata(knots)[~gaps], np.ma.getdata(samples)[~gaps]
    if len(knots) < 2:
        raise SetupError("time_series: fewer than two samples are not masked.")
    if not (np.isfinite(knots).all() and np.isfinite(samples).all()):
        raise SetupError("time_series: a time or a value is NaN or infinite. Remove that sample.")
    if (np.diff(knots) <= 0).any():
        late = knots[1:][np.diff(knots) <= 0][0]
        raise SetupError(f"time_series: the times must increase, but {late:g} does not. Sort them.")
    elapsed = t - knots[0]
    knots = knots - knots[0]
    if period is not None:
        period = float(numbers(period, "time_series: period"))
        if not knots[-1] * (1 - 1e-9) <= period < np.inf:
            raise SetupError(
                f"time_series: the samples span {knots[-1]:g}, so the period cannot be {period:g}. "
                "Give the samples of one period."
            )
        if period > knots[-1] * (1 + 1e-9):
            knots, samples = np.append(knots, period), np.concatenate([samples, samples[:1]])
        elapsed = elapsed - period * ngsolve.floor(elapsed / period)
    if samples.ndim == 1:
        return _polyline(elapsed, knots, samples)
    return ngsolve.CF(tuple(_polyline(elapsed, knots, column) for column in samples.T))


def _polyline(
    argument: ngsolve.CoefficientFunction, knots: np.ndarray, values: np.ndarray
) -> ngsolve.CoefficientFunction:
    # A B-spline is zero outside its knots: clamp the argument, and add a flat piece at each end.
    end = knots[-1]
    clamped = ngsolve.IfPos(argument - end, end, ngsolve.IfPos(argument, argument, 0))
    spline = ngsolve.BSpline(
        2, [-end, -end, *knots, 2 * end, 2 * end], [values[0], *values, values[-1], 0.0, 0.0]
    )
    return spline(clamped)
