"""Conserved amounts whose storage is too small to show beside the other terms of the equations.

In a sealed body of gravel and water, the storage alone sets the level of the pressure, and it is
1e-12 of the Darcy terms. Their rounding would swamp it. But those terms cancel in the sum of the
equations, so one equation gives way to that sum, written without them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.solvers.accuracy import ERROR
from ngbiot.solvers.equations import Equations
from ngbiot.solvers.linear import LinearSolver
from ngbiot.solvers.pencil import Pencil

# Storage below this share of the other terms is weak.
_WEAK = 1e-6
# A sum below this share of its terms is rounding.
ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Law:
    """A `sum` of equations in which M holds no free unknown, with its rows of N and of M."""

    sum: np.ndarray
    rate: np.ndarray
    stiffness: np.ndarray
    is_weak: bool
    holds: bool

    @staticmethod
    def of(weights: np.ndarray, pencil: Pencil, c: float, free: np.ndarray) -> Law:
        (rate, rates), (stiffness, springs) = pencil.combined(weights)
        rate[abs(rate) <= ROUNDING * rates] = 0
        stiffness[abs(stiffness) <= ROUNDING * springs] = 0
        stored, held = (pencil.partition.sums(abs(a) * (weights != 0)) for a in (c * rate, springs))
        is_weak = bool(((stored > 0) & (stored < _WEAK * held)).any())
        return Law(weights, rate, stiffness, is_weak, not ranks.some(stiffness[free]))

    @property
    def traits(self) -> tuple[bool, bool, bool]:
        return self.holds, self.is_weak, ranks.some(self.rate)

    def residual(self, equations: Equations, values: np.ndarray) -> float:
        nonlinear = equations.system.nonlinear
        total = self._add_up(equations.load) - (self._add_up(nonlinear(values)) if nonlinear else 0)
        rates = equations.c * values - equations.history
        return float(total - ranks.dot(self.rate, rates) - ranks.dot(self.stiffness, values))

    def _add_up(self, vector: np.ndarray) -> float:
        total = ranks.dot(self.sum, vector)
        return total if abs(total) > 1e-14 * ranks.dot(abs(self.sum), abs(vector)) else 0.0


class Bordered:
    """A linear solver on the unknowns that are not `pins`, whose equations are the laws."""

    def __init__(self, solver: LinearSolver, pins: list[int]) -> None:
        self._solver, self._pins = solver, pins
        self.allowed, self.forget = solver.allowed, solver.forget
        self._responses: tuple[Pencil, complex, np.ndarray] | None = None
        self.laws: list[Law] = []

    @property
    def sees_all(self) -> bool:
        return not self._pins and self._solver.sees_all

    def yardstick(self, pencil: Pencil, c: float, *vectors: np.ndarray) -> np.ndarray:
        """The size of the terms in each equation, for solutions as large as the vectors."""
        return self.terms(pencil, c, np.max([pencil.magnitudes(each) for each in vectors], axis=0))

    def terms(self, pencil: Pencil, c: float, magnitudes: np.ndarray) -> np.ndarray:
        """The same, from the size of each block."""
        sizes = pencil.row_sums(c) @ magnitudes
        for pin, law in zip(self._pins, self.laws, strict=True):
            size = ranks.dot(c * abs(law.rate) + abs(law.stiffness), magnitudes[pencil.block_of])
            pencil.partition.put(sizes, [pin], size)
        return np.asarray(sizes + 1e-300)

    def noise(self, sizes: np.ndarray) -> np.ndarray:
        """What rounding does to each block of a solution with these sizes."""
        return np.asarray((self.allowed(sizes) - ERROR * sizes).clip(min=0))

    def correction(
        self,
        pencil: Pencil,
        c: complex,
        usual_c: complex,
        guess: np.ndarray,
        residual: np.ndarray,
        reduction: float = 0.0,
    ) -> np.ndarray:
        change = self._solver.correction(pencil, c, usual_c, guess, residual, reduction)
        if not self._pins:
            return change
        if self._responses is None or self._responses[:2] != (pencil, c):
            units = [(pencil.partition.own == pin).astype(change.dtype) for pin in self._pins]
            solved = [
                unit + self._solver.correction(pencil, c, usual_c, unit, -pencil.apply(c, unit))
                for unit in units
            ]
            self._responses = pencil, c, np.array(solved).T
        rows, responses = c * np.array([law.rate for law in self.laws]), self._responses[2]
        left = pencil.partition.get(residual, self._pins) - ranks.total(rows @ change)
        amounts = np.linalg.solve(ranks.total(rows @ responses), left)
        return np.asarray(change + responses @ amounts)
