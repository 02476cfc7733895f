"""Time as a coefficient function."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import count
from threading import RLock
from typing import Any

import ngsolve
import numpy as np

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
