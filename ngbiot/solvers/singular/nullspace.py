"""Telling a singular model from a regular one, and settling what the equations leave open."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from ngbiot import clock
from ngbiot.assembly.forms import bilinear_form, matrix_of
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.mesh.cells import place
from ngbiot.model.hooks import describe
from ngbiot.runtime import ranks
from ngbiot.solvers.equations import Equations
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.singular.corners import corners
from ngbiot.solvers.singular.kernel import Kernels, rank
from ngbiot.solvers.singular.levels import ROUNDING, Law
from ngbiot.solvers.singular.modes import Mode, modes_of

# Interpolated boundary data balances only up to the discretisation error.
_IMBALANCE = 1e-3


class Nullspace:
    """Raises for a singular model. `free` leaves out one unknown for each mode that it settles.

    `pins` are free too, but the weak `laws` take the place of their equations. They are numbered
    as in the whole. `in_limit` says that c stands for zero, so that every law is weak.
    """

    def __init__(self, system: System, pencil: Pencil, c: float, *, in_limit: bool = False) -> None:
        self._system, self._layout = system, system.model.layout
        self._partition, self._all_free = system.partition, system.free.copy()
        self.free = self._partition.part(self._all_free)
        seen = 0 if in_limit else c
        self._check_equations(pencil, seen)
        self._corners = list(corners(self._layout, pencil, c, self._all_free))
        for corner in self._corners:
            self._pin(corner.dofs, corner.modes)

        modes, fixed = modes_of(system), system.essential.dofs
        kernels = Kernels(modes, pencil, seen, self.free, fixed)
        for field in self._layout.fields:
            _refuse_motion(modes, kernels.nearly_free(field), c)
        right, sums = kernels.right(), (kernels.basis @ kernels.conserved()).T if c else ()
        self._seen, self._basis = (pencil, c), kernels.basis
        self._laws = [Law.of(each, pencil, c, self.free) for each in sums]
        self.pins: list[int] = []
        self._pinned: list[int] = []
        for number, law in enumerate(self._laws):
            is_weak = ranks.some(law.rate[self.free]) if in_limit else law.is_weak
            if is_weak and (held := _held_by(law, kernels.basis, right)) is not None:
                right = held
                self._pinned.append(number)
                self.pins.append(self._pivot(law, pencil, c))
        if self.pins:
            kernels = Kernels(modes, pencil, seen, self.free, np.union1d(fixed, self.pins))
        left = kernels.left()
        pencil.forget_columns()
        levels = np.array(
            [bool(m.field and m.field.zero_mean and not m.motion) for m in modes], dtype=bool
        )
        for kernel in (right, left):
            _refuse_motion(modes, kernel, c)
            if rank(kernel[levels]) < kernel.shape[1] or kernel.shape[1] > min(
                right.shape[1], left.shape[1]
            ):
                _refuse_level(modes, kernel, c)
        self._right, self._left = kernels.basis @ right, kernels.basis @ left
        if right.size:
            self._enclose(kernels.basis @ (right * levels[:, None]))

    @property
    def laws(self) -> list[Law]:
        return [self._laws[number] for number in self._pinned]

    @property
    def conserved(self) -> list[Law]:
        """The laws, weak or not."""
        return self._laws

    @property
    def enclosures(self) -> int:
        """How many sums of equations hold no free unknown, so that the data must balance."""
        return int(self._left.shape[1])

    def energies(self, pencil: Pencil, c: float) -> np.ndarray:
        """How firmly a matrix holds each rigid motion and level."""
        modes = (
            self.free * self._basis[:, [k]].toarray()[:, 0] for k in range(self._basis.shape[1])
        )
        return np.array([ranks.dot(mode, pencil.apply(c, mode)) for mode in modes])

    def holds(self, pencil: Pencil, c: float) -> bool:
        """Whether what it has found is true of another matrix too."""
        if self._seen == (pencil, c):
            return True
        before, self._seen = self._laws, (pencil, c)
        self._laws = [Law.of(law.sum, pencil, c, self.free) for law in before]
        if any(old.traits != new.traits for old, new in zip(before, self._laws, strict=True)):
            return False
        return all(
            ranks.every((abs(pencil.apply(c, mode)) <= 1e-10 * pencil.absolute(c, mode))[self.free])
            for mode in self._right.T
        )

    def restricted(
        self, pencil: Pencil, equations: Equations, values: np.ndarray, residual: np.ndarray
    ) -> np.ndarray:
        """The residual of the equations that are solved."""
        if self.enclosures:
            self.check_balance(pencil, equations.c, values, residual, self._system.load())
        return self.replaced(residual, [law.residual(equations, values) for law in self.laws])

    def replaced(self, residual: np.ndarray, of_laws: Sequence[complex]) -> np.ndarray:
        """`restricted`, with no check. An imbalance is spread over its region as a source."""
        if self.enclosures:
            residual = residual - self._spread @ _fitted(self._solved, self._spread, residual)
        residual = residual * self.free
        self._partition.put(residual, self.pins, of_laws)
        return residual

    def _pivot(self, law: Law, pencil: Pencil, c: float) -> int:
        """An unknown with storage, whose equation no other law has taken."""
        weights = abs(law.sum) * self.free
        self._partition.put(weights, self.pins, 0)
        stored = weights * pencil.own_sums(c) * (law.rate != 0)
        return self._partition.argmax(stored if ranks.some(stored) else weights)

    def check_balance(
        self, pencil: Pencil, c: complex, values: np.ndarray, residual: np.ndarray, load: np.ndarray
    ) -> None:
        """Raise unless what enters an enclosed region leaves it, up to interpolation."""
        sizes = pencil.row_sums(c) @ pencil.magnitudes(values)
        fixed = self._partition.places(self._system.essential.dofs)[1]
        for left in self._left.T:
            terms = pencil.apply_transposed(c, left) * values
            through = abs(terms[fixed]).sum()
            terms[fixed] = 0  # The others are rounding, which is no fault of the data.
            allowed = _IMBALANCE * (through + abs(left) @ abs(load))
            missed = ranks.dot(left, residual)
            excess = min(abs(missed), abs(missed + ranks.total(terms.sum())))
            if excess > ranks.total(allowed + 1e-11 * abs(left) @ sizes):
                fields = list(compress(self._layout.fields, pencil.magnitudes(left)))
                raise SetupError(
                    f"At t = {clock.t.Get():g}, the inflow and the sources do not balance the "
                    f"outflow, but the system around {quoted(fields)} is sealed "
                    "and incompressible, "
                    f"so a volume of {excess / ranks.peak(left):.3g} per unit of "
                    "time has nowhere to "
                    "go. Open a boundary, balance the data, or give the material some storage."
                )

    def settle(self, values: np.ndarray) -> None:
        """Give the modes that the equations leave open their amplitudes, in place."""
        for corner in self._corners:
            corner.settle(self._partition, values)
        if self._right.shape[1]:
            values -= self._right @ _fitted(self._means, self._right, values)

    def _check_equations(self, pencil: Pencil, c: float) -> None:
        silent = self.free & (pencil.row_sums(c) @ np.ones(len(pencil.blocks)) == 0)
        counts = map(self._partition.sums, (silent, self.free))
        for field, lacking, count in zip(self._layout.fields, *counts, strict=False):
            if lacking:
                where = "" if lacking == count else " on part of its region"
                raise SetupError(
                    f"{describe(self._system.model.owners[field])}: the field {field} has no "
                    f"equation{where}{_when(c)}. Add a "
                    f"{'rate or ' if c else ''}stiffness term with "
                    "its test function."
                )

    def _enclose(self, levels: np.ndarray) -> None:
        """This is done once, on whole vectors."""
        levels, left = self._partition.whole(levels), self._partition.whole(self._left)
        means, spread, free = np.zeros_like(levels), np.zeros_like(levels), self._all_free
        for field in (field for field in self._layout.fields if field.zero_mean):
            for part in self._layout.parts[field]:
                trial, test = part.space.TnT()
                dx = self._system.model.context.dx(field.region)
                integral = self._layout.topology.weighted(trial * test) * dx
                mass = matrix_of(bilinear_form([integral], part.space))
                means[part.dofs], spread[part.dofs] = (
                    mass @ levels[part.dofs],
                    mass @ left[part.dofs],
                )
        # The sums of equations that hold no free unknown, among those that are solved.
        solved, usable = left.copy(), free.copy()
        for corner in self._corners:
            pinned = ~free[corner.dofs] & corner.modes.any(axis=1)
            amounts = np.linalg.solve(corner.modes[pinned], solved[corner.dofs[pinned]])
            solved[corner.dofs] -= corner.modes @ amounts
            usable[corner.dofs[corner.modes.any(axis=1)]] = False
        self._means, self._spread, self._solved = map(self._partition.part, (means, spread, solved))
        self._pin(np.flatnonzero(usable), levels[usable])

    def _pin(self, dofs: np.ndarray, modes: np.ndarray) -> None:
        for column in range(modes.shape[1]):
            pivot = int(abs(modes[:, column]).argmax())
            self._all_free[dofs[pivot]] = False
            self._partition.put(self.free, [dofs[pivot]], False)
            modes = modes - np.outer(modes[:, column], modes[pivot] / modes[pivot, column])


def _fitted(tests: np.ndarray, modes: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The amounts of some modes that the tests cannot tell from a vector."""
    return np.linalg.solve(ranks.total(tests.T @ modes), ranks.total(tests.T @ vector))


def _held_by(law: Law, basis: sparse.csc_array, kernel: np.ndarray) -> np.ndarray | None:
    """The kernel without the mode that a law's storage holds; None if it fails to hold its own."""
    modes = basis @ kernel
    stored = ranks.total(law.rate @ modes)
    if not (abs(stored) > ROUNDING * ranks.total(abs(law.rate) @ abs(modes))).any():
        return None if ranks.some(modes[law.sum != 0]) else kernel
    held = int(abs(stored).argmax())
    return np.delete(kernel - np.outer(kernel[:, held], stored / stored[held]), held, axis=1)


def _when(c: float) -> str:
    return "" if c else " in a steady state"


def _refuse_motion(modes: list[Mode], kernel: np.ndarray, c: float) -> None:
    moves = abs(kernel) * np.array([bool(mode.motion) for mode in modes])[:, None]
    if moving := [modes[column.argmax()] for column in moves.T if column.any()]:
        field, centre = moving[0].field, moving[0].centre
        motions = {str(m.motion) for m in moving if m.field is field and (m.centre == centre).all()}
        raise SetupError(
            f"The model is singular{_when(c)}: nothing holds {field}, so the body around "
            f"{place(centre)} is free to {' and to '.join(sorted(motions))}. "
            f"Fix {field} on a boundary, at least against that motion."
        )


def _refuse_level(modes: list[Mode], kernel: np.ndarray, c: float) -> None:
    fields = [
        mode.field for mode, row in zip(modes, kernel, strict=True) if row.any() and mode.field
    ]
    reason = "sealed and incompressible" if c else "sealed, and a steady state forgets its content"
    raise SetupError(
        f"The model is singular: nothing sets the level of {quoted(fields)}, because the region is "
        f"{reason}. Fix a pressure on a boundary, open a boundary, or "
        f"{'give the material some storage' if c else 'step in time'}."
    )
