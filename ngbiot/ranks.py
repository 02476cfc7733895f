"""The processes of a run."""

from __future__ import annotations

import numpy as np


def is_first() -> bool:
    """Whether this is the process that speaks and writes."""
    return True


def total(summand: np.ndarray) -> np.ndarray:
    """The sum of an array over all processes."""
    return summand
