"""Telling a singular model from a regular one, and fixing the level of an enclosed pressure.

A shifted factorisation solves a singular system without complaint when the load happens to be
compatible. So the matrix itself is asked whether any combination of rigid motions and constants
is in its kernel, to rounding.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ngbiot import clock
from ngbiot.assembly.forms import bilinear_form, matrix_of
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.mesh.cells import place
from ngbiot.model.hooks import describe
from ngbiot.model.items import Field
from ngbiot.solvers.modes import Mode, modes_of
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import balancing

_ROUNDING = 1e-13
# Curved facets only approximate a circle, so they seem to resist its rotation a little. This
# factor makes a violation of a multiplier's row below 1e-3 count as rounding.
_APPROXIMATE = 1e10
# Interpolated boundary data balances only up to the discretisation error.
_IMBALANCE = 1e-3


class Nullspace:
    """Raises for a singular model. `free` leaves out one unknown for each open pressure level."""

    def __init__(self, system: System, pencil: Pencil, c: float) -> None:
        self._system, self._layout = system, system.model.layout
        self.free = system.free.copy()
        self._orphans = self._find_orphans(pencil, c)
        self.free[self._orphans] = False
        self._modes = modes_of(system)
        basis = _as_columns(self._modes, system.size)
        right = self._kernel(pencil, lambda v: pencil.apply(c, v), pencil.row_sums(c), basis, True)
        left = self._kernel(
            pencil, lambda v: pencil.apply_transposed(c, v), pencil.column_sums(c), basis, False
        )
        levels = [m.field is not None and m.field.zero_mean and not m.motion for m in self._modes]
        moves = np.array([bool(mode.motion) for mode in self._modes], dtype=bool)
        if right[moves].any():
            raise SetupError(self._explain_motion(right, c))
        for kernel in (right, left):
            if _rank(kernel[levels]) < kernel.shape[1] or kernel.shape[1] > min(
                right.shape[1], left.shape[1]
            ):
                raise SetupError(self._explain_level(kernel, c))
        self._right, self._left = basis @ right, basis @ left
        self._means = np.zeros_like(self._right)
        if right.size:
            self._pin(basis @ (right * np.array(levels)[:, None]))
        self._averages = self._neighbour_averages()

    def compatible(
        self, pencil: Pencil, c: float, values: np.ndarray, residual: np.ndarray
    ) -> np.ndarray:
        """The residual with its small imbalance spread over the enclosed region as a source."""
        if not self._left.size:
            return residual
        excess = self._left.T @ residual
        sizes = pencil.row_sums(c) @ pencil.magnitudes(values)
        for left, amount in zip(self._left.T, excess, strict=True):
            fixed = self._system.essential.dofs
            through = abs(pencil.apply_transposed(c, left)[fixed] * values[fixed]).sum()
            allowed = _IMBALANCE * (through + abs(left) @ abs(self._system.load()))
            if abs(amount) > allowed + 1e-11 * abs(left) @ sizes:
                fields = [f for f, dofs in self._layout.dofs.items() if left[dofs].any()]
                raise SetupError(
                    f"At t = {clock.t.Get():g}, the inflow and the sources do not balance the outflow, but "
                    f"the system around {quoted(fields)} is sealed and incompressible, so the volume "
                    f"(about {abs(amount) / abs(left).max():.3g} per unit of time) has nowhere to go. "
                    "Open a boundary, balance the data, or give the material some storage."
                )
        return np.asarray(
            residual - self._means @ np.linalg.solve(self._left.T @ self._means, excess)
        )

    def settle(self, values: np.ndarray) -> None:
        """Give the unknowns that the equations leave open their values, in place."""
        if len(self._orphans):
            values[self._orphans] = self._averages @ values
        if self._right.size:
            values -= self._right @ np.linalg.solve(
                self._means.T @ self._right, self._means.T @ values
            )

    def _find_orphans(self, pencil: Pencil, c: float) -> np.ndarray:
        """Pressures in corner cells whose velocities are all fixed. No equation sees them."""
        silent = self.free & (pencil.row_sums(c) @ np.ones(len(pencil.blocks)) == 0)
        for field, dofs in self._layout.dofs.items():
            if silent[dofs].any():
                owner = describe(self._system.model.owners[field])
                where = (
                    "" if silent[dofs].sum() == self.free[dofs].sum() else " on part of its region"
                )
                raise SetupError(
                    f"{owner}: the field {field} has no equation{where}{'' if c else ' in a steady state'}. "
                    f"Add a {'rate or ' if c else ''}stiffness term with its test function."
                )
        return np.flatnonzero(self.free & (pencil.reach(c, self.free) == 0))

    def _neighbour_averages(self) -> sparse.csr_array:
        if not len(self._orphans):
            return sparse.csr_array((0, self._system.size))
        vertices = np.zeros(self._system.size)
        for field, parts in self._layout.parts.items():
            for part in parts if not self._layout.is_vector(field) else ():
                vertices[part.dofs][: self._layout.mesh.nv] = 1
        scalars = [field for field in self._layout.fields if not self._layout.is_vector(field)]
        weights = self._mass(scalars)[self._orphans].multiply(vertices * self.free).tocsr()
        sums = weights.sum(axis=1)
        scale = np.divide(vertices[self._orphans], sums, out=np.zeros(len(sums)), where=sums > 0)
        return sparse.csr_array(weights.multiply(scale[:, None]))

    def _mass(self, fields: list[Field]) -> sparse.csr_array:
        context = self._system.model.context
        terms = [context.trial(f) * context.test(f) * context.dx(f.region) for f in fields]
        mass = matrix_of(bilinear_form(terms, self._layout.space))
        mass.resize((self._system.size,) * 2)
        return mass

    def _pin(self, levels: np.ndarray) -> None:
        self._means = self._mass([f for f in self._layout.fields if f.zero_mean]) @ levels
        rest = levels * self.free[:, None]
        for column in range(rest.shape[1]):
            pivot = int(abs(rest[:, column]).argmax())
            self.free[pivot] = False
            rest = rest - np.outer(rest[:, column], rest[pivot] / rest[pivot, column])

    def _kernel(
        self,
        pencil: Pencil,
        apply: Callable[[np.ndarray], np.ndarray],
        sums: sparse.csr_array,
        basis: sparse.csc_array,
        tolerant: bool,
    ) -> np.ndarray:
        """As columns, the combinations of modes that vanish on fixed unknowns and solve `A z = 0`."""
        allowed = _null(sparse.csr_array(basis[self._system.essential.dofs]), 1e-10)
        if not allowed.size:
            return allowed
        blocks = np.array([pencil.block_of[mode.dofs[0]] for mode in self._modes])
        sizes = balancing(pencil.block_means(sums))[1]
        slack = np.ones(pencil.size)
        slack[self._layout.size :] = _APPROXIMATE if tolerant else 1

        def violation(mix: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
            relative = apply(basis @ mix) * self.free / (slack * (sums @ magnitudes) + 1e-300)
            return np.where(abs(relative) * slack > 0.1 * _ROUNDING, relative, 0)

        # `allowed` never mixes blocks, so it can be scaled block by block.
        allowed = allowed * sizes[blocks, None]
        images = sparse.hstack(
            [sparse.csc_array(violation(mix, sizes)[:, None]) for mix in allowed.T]
        )
        found = []
        for mix in (allowed @ _null(sparse.csr_array(images), _ROUNDING)).T:
            magnitudes = pencil.magnitudes(basis @ mix)
            if abs(violation(mix, magnitudes)).max() < 1e3 * _ROUNDING:
                found.append(mix / abs(mix).max())
        return np.array(found).reshape(-1, len(blocks)).T

    def _involved(self, kernel: np.ndarray) -> list[Mode]:
        return [
            mode for mode, row in zip(self._modes, kernel, strict=True) if row.any() and mode.field
        ]

    def _explain_motion(self, kernel: np.ndarray, c: float) -> str:
        moving = [mode for mode in self._involved(kernel) if mode.motion]
        field, centre = moving[0].field, moving[0].centre
        motions = dict.fromkeys(
            str(m.motion) for m in moving if m.field is field and (m.centre == centre).all()
        )
        return (
            f"The model is singular{'' if c else ' in a steady state'}: nothing holds {field}, so the "
            f"body around {place(centre)} is free to {' and to '.join(motions)}. "
            f"Fix {field} on a boundary, at least in those directions."
        )

    def _explain_level(self, kernel: np.ndarray, c: float) -> str:
        if any(mode.motion for mode in self._involved(kernel)):
            return self._explain_motion(kernel, c)
        fields = [mode.field for mode in self._involved(kernel)]
        reason = (
            "is sealed and incompressible"
            if c
            else "is sealed, so a steady state forgets its content"
        )
        return (
            f"The model is singular: nothing sets the level of {quoted(fields)}, because the region "
            f"{reason}. Fix a pressure on a boundary or open one"
            f"{', or give the material some storage' if c else ', or step in time'}."
        )


def _as_columns(modes: list[Mode], size: int) -> sparse.csc_array:
    starts = np.cumsum([0, *(len(mode.dofs) for mode in modes)])
    values = np.concatenate([np.zeros(0), *(mode.values for mode in modes)])
    dofs = np.concatenate([np.zeros(0, dtype=int), *(mode.dofs for mode in modes)])
    return sparse.csc_array((values, dofs, starts), shape=(size, len(modes)))


def _rank(columns: np.ndarray) -> int:
    if not columns.size:
        return 0
    return int(
        np.linalg.matrix_rank(columns / np.maximum(abs(columns).max(axis=0), 1e-300), tol=1e-9)
    )


def _null(matrix: sparse.csr_array, rounding: float) -> np.ndarray:
    """The kernel of a tall matrix, in reduced echelon form: independent causes stay apart."""
    width = matrix.shape[1]
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    triangle = np.zeros((width, width))
    for start in range(0, matrix.shape[0], 4096):
        triangle = np.linalg.qr(
            np.vstack([triangle, matrix[start : start + 4096].toarray()]), mode="r"
        )
    _, values, vectors = np.linalg.svd(triangle)
    kernel = vectors[values <= rounding * np.sqrt(max(matrix.shape[0], 1))]
    for row in range(len(kernel)):
        pivot = abs(kernel[row]).argmax()
        kernel[row] /= kernel[row, pivot]
        others = np.arange(len(kernel)) != row
        kernel[others] -= np.outer(kernel[others, pivot], kernel[row])
    return np.where(abs(kernel) > 1e-13, kernel, 0).T
