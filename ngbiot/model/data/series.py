"""Measured values as functions of time."""

from __future__ import annotations

from typing import Any

import ngsolve
import numpy as np
from numpy.typing import ArrayLike

from ngbiot.clock import numbers, t
from ngbiot.errors import SetupError, quoted

_KINDS = "linear", "step", "smooth"


def time_series(
    times: ArrayLike,
    values: ArrayLike,
    *,
    period: float | None = None,
    interpolation: str = "linear",
) -> ngsolve.CoefficientFunction:
    """Measured values as a function of `ngbiot.t`.

    `values` has a number or a vector for each time. Without a `period`, the first and the last
    value hold outside the samples. With one, the series repeats from its first time. Masked
    samples are left out, and NumPy's or Python's durations count in seconds.

    The `interpolation` is "linear"; "step", in which each value holds until the next time; or
    "smooth", a cubic spline, which may overshoot between the samples.
    """
    if not isinstance(interpolation, str) or interpolation not in _KINDS:
        raise SetupError(f"interpolation must be one of {quoted(_KINDS)}, not {interpolation!r}.")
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
    columns = samples.reshape(len(knots), -1).T
    parts = [_spline(elapsed, knots, each, interpolation, period is not None) for each in columns]
    return parts[0] if samples.ndim == 1 else ngsolve.CF(tuple(parts))


def _spline(
    argument: ngsolve.CF, knots: np.ndarray, values: np.ndarray, kind: str, repeats: bool
) -> ngsolve.CF:
    # A B-spline is zero outside its knots: clamp the argument, and add a flat piece at each end.
    end = last = knots[-1]
    if kind == "linear":
        padded = [values[0], *values, values[-1], 0.0, 0.0]
        spline = ngsolve.BSpline(2, [-end, -end, *knots, 2 * end, 2 * end], padded)
    elif kind == "step":
        spline = ngsolve.BSpline(1, [-end, *knots, 2 * end], [values[0], *values, 0.0])
    else:
        from scipy.interpolate import make_interp_spline

        if repeats and abs(values[-1] - values[0]) <= 1e-9 * abs(values).max():
            cubic = make_interp_spline(knots, [*values[:-1], values[0]], bc_type="periodic")
        else:
            cubic = make_interp_spline(knots, values, min(3, len(knots) - 1))
        last, weights = np.nextafter(end, 0), [*cubic.c, *[0.0] * (len(cubic.t) - len(cubic.c))]
        spline = ngsolve.BSpline(cubic.k + 1, cubic.t.tolist(), weights)
    return spline(ngsolve.IfPos(argument - last, last, ngsolve.IfPos(argument, argument, 0)))
