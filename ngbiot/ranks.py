"""The processes of a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")


def is_first() -> bool:
    """Whether this is the process that speaks and writes."""
    return True


def total(summand: np.ndarray) -> np.ndarray:
    """The sum of an array over all processes."""
    return summand


def on_first(work: Callable[[], Result]) -> Result:
    """Do something on the first process alone. All get its result, or its error."""
    return work()


def union(numbers: np.ndarray) -> np.ndarray:
    """The sorted whole numbers that any process has."""
    return np.unique(numbers)
