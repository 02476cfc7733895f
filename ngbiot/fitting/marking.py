"""Where to refine a mesh, and how often, so that all cells get about the same error."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ngbiot.measures.estimates import Shares
from ngbiot.mesh.refine.layers import GROWTH, Layering
from ngbiot.mesh.refine.subdivision import volumes
from ngbiot.model.items import Field

# No cell shrinks by more than this many halvings of its size at once.
_LEVELS = 2
# A slice with less than this share of its cell's volume is a thin layer.
_THIN = 0.15
# The estimate for an exponential skin is at most this times log(growth)^order.
_SKIN = 0.12


def refined(
    layering: Layering, shares: Mapping[Field, Shares], goals: Mapping[Field, float]
) -> Layering:
    """One on which each field is expected to have the error that is its goal."""
    slices, base = layering.slices, layering.base
    roots, sizes = slices.cells.root, abs(volumes(slices.points, slices.cells.nodes))
    is_thin = sizes < _THIN * np.bincount(roots, sizes)[roots]
    times, finer, thinner = np.zeros(base.ne), 1.0, 1.0
    growth = layering.growth or GROWTH
    for field, goal in goals.items():
        own, order = shares[field], max(int(field.order), 2)
        # What shows between the thin slices of one cell needs more layers, as far as their growth
        # explains it. Any more is due to the first layer, or lies along the wall.
        across = (roots[own.cells] == roots[own.partners]) & is_thin[own.cells]
        seen, allowed = own.squares[across].sum(), goal**2
        in_layers = min(seen, (_SKIN * np.log(growth) ** order) ** 2)
        squares = own.squares * np.where(across, 1 - in_layers / (seen or 1), 1)
        if seen - in_layers > allowed / 4:
            thinner = 2
        if in_layers > allowed / 2:
            finer, in_layers = (
                max(finer, 1.2, (2 * in_layers / allowed) ** (0.5 / order)),
                allowed / 2,
            )
        squares = np.bincount(roots[own.cells], squares, base.ne)
        times = np.maximum(times, _halvings(squares, allowed - in_layers, order, base.dim))
    thickness = layering.thickness / max(min(finer, 2) ** 2, thinner)
    layering = replace(layering, thickness=thickness, growth=growth ** (1 / min(finer, 2)))
    return layering.refined(times, "adapted")


def _halvings(squares: np.ndarray, allowed: float, order: int, dim: int) -> np.ndarray:
    """The fewest that bring the sum of the squares down to what is allowed, if all is smooth."""
    rate, logs = 2 * order / dim, np.log2(squares + 1e-300)

    def at(level: float) -> np.ndarray:
        return np.asarray(np.ceil((logs - level) / (1 + rate)).clip(0, _LEVELS * dim))

    low, high = logs.max() - 60, logs.max()
    if squares.sum() <= allowed:
        return at(high)
    for _ in range(40):
        middle = (low + high) / 2
        is_enough = (squares * 2 ** (-rate * at(middle))).sum() <= allowed
        low, high = (middle, high) if is_enough else (low, middle)
    return at(low)
