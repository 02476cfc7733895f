"""The plugins' terms as matrices and vectors, kept up to date with their data."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import bilinear_form, linear_form, matrix_of, to_sparse, vector_of
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.model.expressions import Reader, integrands
from ngbiot.model.items import KINDS, Term


class Cells:
    """The cells on which this process assembles: all of them, unless a subclass takes a share."""

    def __init__(self, space: ngsolve.FESpace, terms: Sequence[Term]) -> None:
        self.space = space
        self.terms = terms

    def matrix(self, local: sparse.csr_array, size: int) -> sparse.csr_array:
        """This process's summand of a matrix on all `size` unknowns."""
        local.resize((size, size))
        return local

    def vector(self, local: np.ndarray, size: int) -> np.ndarray:
        """The whole of an assembled vector."""
        return np.pad(local, (0, size - len(local)))

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The unknowns of these cells."""
        return values[: self.space.ndof]


class Matrix:
    """The sum of some bilinear terms. Only those whose data changes are assembled again."""

    def __init__(self, cells: Cells, integrals: list[Any], extra: sparse.csr_array) -> None:
        self._cells, self._size = cells, extra.shape[0]
        read = Reader()
        changes = [any(read(cf).varies for cf in integrands([each])) for each in integrals]
        self._varying = [each for each, change in zip(integrals, changes, strict=True) if change]
        constant = [each for each, change in zip(integrals, changes, strict=True) if not change]
        self.inputs = Inputs(integrands(self._varying), read)
        self._constant = self._assemble(constant) if constant else extra
        if constant and extra.nnz:
            self._constant = self._constant + extra
        self._fingerprint: object = None
        self.value = self._constant

    def update(self) -> bool:
        """Bring `value` to the present time, and say whether that changed it."""
        if not self._varying or (fingerprint := self.inputs.fingerprint()) == self._fingerprint:
            return False
        self.value = self._constant + self._assemble(self._varying)
        self._fingerprint = fingerprint
        return True

    def _assemble(self, integrals: list[Any]) -> sparse.csr_array:
        form = bilinear_form(integrals, self._cells.space)
        return self._cells.matrix(matrix_of(form), self._size)


class Nonlinear:
    """G(U), and its derivative by NGSolve's linearisation."""

    def __init__(self, cells: Cells, integrals: list[Any], size: int) -> None:
        self._cells, self._size = cells, size
        self.inputs = Inputs(integrands(integrals))
        self._form = bilinear_form(integrals, cells.space)
        self._argument = ngsolve.GridFunction(cells.space, autoupdate=False).vec
        self._result = self._argument.CreateVector()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._argument.FV().NumPy()[:] = self._cells.restrict(values)
        self._form.Apply(self._argument, self._result)
        return self._cells.vector(self._result.FV().NumPy(), self._size)

    def derivative(self, values: np.ndarray) -> sparse.csr_array:
        self._argument.FV().NumPy()[:] = self._cells.restrict(values)
        self._form.AssembleLinearization(self._argument)
        return self._cells.matrix(to_sparse(self._form.mat), self._size)


def by_kind(terms: Sequence[Term]) -> dict[str, list[Any]]:
    """The single integrals of each kind, without those that NGSolve has folded to zero."""
    found: dict[str, list[Any]] = {kind: [] for kind in KINDS}
    for term in terms:
        for index in range(len(term.integral)):
            single = term.integral[index].coef * term.integral[index].symbol
            if len(single.GetProxies(trial=False)):
                found[term.kind].append(single)
    return found


def loads(cells: Cells, integrals: list[Any], size: int) -> list[Tracked]:
    """The load in two parts, so that data that is not separable slows only its own term."""
    read = Reader()
    groups: dict[bool, list[Any]] = {}
    for integral in integrals:
        groups.setdefault(Inputs(integrands([integral]), read).separable, []).append(integral)
    return [
        Tracked(
            partial(_load, cells, linear_form(group, cells.space), size),
            Inputs(integrands(group), read),
        )
        for _, group in sorted(groups.items())
    ]


def _load(cells: Cells, form: ngsolve.LinearForm, size: int) -> np.ndarray:
    return cells.vector(vector_of(form), size)
