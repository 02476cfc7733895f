"""How large an error each field may have, and how much of an error a factorisation leaves.

A small residual does not bound the error: the equation of a pressure in tight rock holds terms of
the velocity beside it that are a billion times its own. So errors are measured field by field.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ngbiot.errors import quoted
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import balancing

Operator = Callable[[np.ndarray], np.ndarray]

# The residual of each equation, over the size of the terms in it.
TOLERANCE = 1e-11
# The error of each field over its largest value, where rounding allows.
ERROR = 1e-9
# The fields' proportions may change this much before they are measured anew.
_DRIFT = 30.0
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Gauge:
    """For each block, at one solution: its `sizes`, and the `noise` that rounding causes in it."""

    sizes: np.ndarray
    noise: np.ndarray

    @staticmethod
    def measure(pencil: Pencil, c: complex, values: np.ndarray, solve: Operator) -> Gauge:
        sizes = pencil.magnitudes(values)
        # Pivoting mixes the equations, so even a field that is exactly zero gets some noise.
        natural = balancing(pencil.block_means(pencil.row_sums(c)))[1]
        least = ERROR**2 * natural * (sizes / natural).max()
        return Gauge(sizes, np.maximum(_response(pencil, c, values, solve), least))

    def allowed(self, sizes: np.ndarray) -> np.ndarray:
        """The error that each block of a solution with these sizes may have."""
        return np.asarray(ERROR * sizes + self._growth(sizes).max() * self.noise + 1e-290)

    def fits(self, sizes: np.ndarray) -> bool:
        """Whether the fields are still in about the same proportions."""
        growth = self._growth(sizes)
        woken = (self.sizes <= self.noise) & (sizes > _DRIFT * growth.max() * self.noise)
        return bool(growth.max() <= _DRIFT * growth.min() and not woken.any())

    def is_noisy(self, sizes: np.ndarray) -> bool:
        """Whether rounding, and not `ERROR`, sets what is allowed in some block."""
        return bool((self.allowed(sizes) > 2 * ERROR * sizes + 1e-280).any())

    def _growth(self, sizes: np.ndarray) -> np.ndarray:
        real = self.sizes > self.noise
        return sizes[real] / self.sizes[real] if real.any() else np.ones(1)


def _response(pencil: Pencil, c: complex, values: np.ndarray, solve: Operator) -> np.ndarray:
    """How far the rounding in the terms of each equation moves each block."""
    signs = np.random.default_rng(1).uniform(-0.9, 1.1, pencil.size)
    rounding = 4 * _EPSILON * pencil.absolute(c, values) * signs
    response, given = solve(rounding), pencil.magnitudes(rounding)
    # A broken solver must not excuse itself with a response that overshoots in every equation.
    excess = pencil.magnitudes(pencil.apply(c, response))[given > 0] / given[given > 0]
    return np.nan_to_num(pencil.magnitudes(response) / max(excess.min(initial=np.inf), 1), posinf=0)


def warn_if_lost(
    gauge: Gauge, pencil: Pencil, c: complex, values: np.ndarray, solve: Operator, names: list[str]
) -> bool:
    """Warn if the rounding of a field's own terms swamps it. A field that is zero is only noise."""
    for block in np.flatnonzero(gauge.noise[: len(names)] > 1e-2 * gauge.sizes[: len(names)]):
        own = _response(pencil, c, values * (pencil.block_of == block), solve)[block]
        if own > 1e-2 * gauge.sizes[block] > 0:
            warnings.warn(
                f"Rounding errors may reach {min(own / gauge.sizes[block], 1):.0%} of "
                f"{names[block]}: its coefficients differ by too many orders of magnitude, "
                "or almost "
                "nothing holds it. Reduce the contrast; 1e10 is as good as infinite.",
                stacklevel=2,
            )
            return True
    return False


def warn_if_open(blocks: np.ndarray, names: list[str]) -> bool:
    """Multipliers may be redundant without harm, but a field may not."""
    fields = [name for name, is_open in zip(names, blocks, strict=False) if is_open]
    if fields:
        warnings.warn(
            f"The equations leave {quoted(fields)} open in some places, where the result is "
            "arbitrary. For a pressure, those are cells with nearly all faces on walls: refine the "
            "mesh in the corners. For a displacement, a part of the body is not held.",
            stacklevel=2,
        )
    return bool(fields)


def probe(pencil: Pencil, free: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """An error of these sizes, with both rough and smooth parts."""
    pattern = np.random.default_rng(2).uniform(-0.4, 1, pencil.size)
    return np.asarray(pattern * free * sizes[pencil.block_of])
