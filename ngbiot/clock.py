"""Time as a coefficient function, and data that depends on it alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import ngsolve
import numpy as np
from numpy.typing import ArrayLike

from ngbiot.errors import SetupError

t = ngsolve.Parameter(0.0)

_lock = RLock()


@contextmanager
def at(time: float) -> Iterator[None]:
    """Hold `t` at a time. All simulations share `t`, so all data is evaluated in here."""
    with _lock:
        before = t.Get()
        t.Set(time)
        try:
            yield
        finally:
            t.Set(before)


def move_to(time: float) -> None:
    """Leave `t` at a time, for the expressions that the user evaluates beside a state."""
    with _lock:
        t.Set(time)


def time_series(
    times: ArrayLike, values: ArrayLike, *, period: float | None = None
) -> ngsolve.CoefficientFunction:
    """Measured values as a function of `ngbiot.t`, linear between the samples.

    `values` has a number or a vector for each time. Without a `period`, the first and the last
    value hold outside the samples. With one, the series repeats from its first time.
    """
    try:
        knots, samples = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SetupError(f"time_series: times and values must be numbers ({error}).") from None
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
    if not (np.isfinite(knots).all() and np.isfinite(samples).all()):
        raise SetupError("time_series: a time or a value is NaN or infinite. Remove that sample.")
    if (np.diff(knots) <= 0).any():
        late = knots[1:][np.diff(knots) <= 0][0]
        raise SetupError(f"time_series: the times must increase, but {late:g} does not. Sort them.")
    elapsed = t - knots[0]
    knots = knots - knots[0]
    if period is not None:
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
