"""The plugins' terms as matrices and vectors, kept up to date with their data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.cells import Cells, Piece
from ngbiot.assembly.forms import bilinear_form, linear_form
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.kinds import Form
from ngbiot.model.expressions import Reader
from ngbiot.runtime import ranks
from ngbiot.runtime.threads import threads


def _forms(pieces: Sequence[Piece], make: Callable[..., Form]) -> list[tuple[Cells, Form]]:
    """One form for each set of cells on which this process has something to assemble."""
    shares = dict.fromkeys(piece.cells for piece in pieces)
    return [
        (cells, make([piece.integral for piece in pieces if piece.cells is cells], cells.space))
        for cells in shares
        if cells is not None
    ]


def _assembled(form: Form) -> Form:
    with threads(form.space.ndof):
        return form.Assemble()


def _sum(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    filled = [matrix for matrix in matrices if matrix.nnz] or matrices
    return sum(filled[1:], filled[0])


class Matrix:
    """The sum of some bilinear terms. Only those whose data changes are assembled again."""

    def __init__(self, pieces: Sequence[Piece], extra: sparse.csr_array, read: Reader) -> None:
        self._varying = [piece for piece in pieces if read(piece.integrand).varies]
        self.inputs = Inputs([piece.integrand for piece in self._varying], read)
        self.value = self._constant = _add(extra, [p for p in pieces if p not in self._varying])
        self._fingerprint: object = None

    def update(self) -> bool:
        """Bring `value` to the present time, and say whether that changed it."""
        if not self._varying or (fingerprint := self.inputs.fingerprint()) == self._fingerprint:
            return False
        # A new object on every process, even one that has nothing to add.
        self.value = sparse.csr_array(_add(self._constant, self._varying))
        self._fingerprint = fingerprint
        return True


def _add(base: sparse.csr_array, pieces: Sequence[Piece]) -> sparse.csr_array:
    forms = _forms(pieces, bilinear_form)
    return _sum(
        [base, *(cells.matrix(_assembled(form).mat, base.shape[0]) for cells, form in forms)]
    )


class Nonlinear:
    """G(U), and its derivative by NGSolve's linearisation."""

    def __init__(self, pieces: Sequence[Piece], size: int, read: Reader) -> None:
        self._size = size
        self.inputs = Inputs([piece.integrand for piece in pieces], read)
        self._forms = [
            (cells, form, ngsolve.GridFunction(cells.space, autoupdate=False).vec)
            for cells, form in _forms(pieces, bilinear_form)
        ]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(self._size)
        for cells, form, argument in self._forms:
            argument.FV().NumPy()[:] = cells.restrict(values)
            result = argument.CreateVector()
            with threads(self._size):
                form.Apply(argument, result)
            cells.add(result, total)
        return ranks.total(total)

    def derivative(self, values: np.ndarray) -> sparse.csr_array:
        summands = [sparse.csr_array((self._size, self._size))]
        for cells, form, argument in self._forms:
            argument.FV().NumPy()[:] = cells.restrict(values)
            with threads(self._size):
                form.AssembleLinearization(argument)
            summands.append(cells.matrix(form.mat, self._size))
        return _sum(summands)


def loads(pieces: Sequence[Piece], size: int, read: Reader) -> list[Tracked]:
    """The load in two parts, so that data that is not separable slows only its own term."""
    groups: dict[bool, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(Inputs([piece.integrand], read).separable, []).append(piece)
    return [
        Tracked(
            partial(_load, _forms(group, linear_form), size),
            Inputs([p.integrand for p in group], read),
        )
        for _, group in sorted(groups.items())
    ]


def _load(forms: list[tuple[Cells, ngsolve.LinearForm]], size: int) -> np.ndarray:
    total = np.zeros(size)
    for cells, form in forms:
        cells.add(_assembled(form).vec, total)
    return ranks.total(total)
