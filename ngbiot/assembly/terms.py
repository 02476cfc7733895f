"""The plugins' terms as matrices and vectors, kept up to date with their data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import ngsolve
import numpy as np
from netgen.meshing import NgException
from scipy import sparse

from ngbiot.assembly.cells import Cells, Piece
from ngbiot.assembly.forms import LoadForm, bilinear_form
from ngbiot.assembly.partition import Partition
from ngbiot.assembly.rims import Rim
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Form
from ngbiot.model.data.expressions import Reader
from ngbiot.model.hooks import describe
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.split import Split
from ngbiot.runtime.threads import threads


@dataclass(frozen=True, eq=False)
class Site:
    """Where a process assembles, and which rows it then keeps."""

    cells: Cells
    partition: Partition
    read: Reader

    def form(self, pieces: Sequence[Piece], make: Callable[..., Form], **options: Any) -> Form:
        cells = self.cells
        integrals = [cells.confined(piece.integral) for piece in pieces]
        with cells.quietly():
            return make(integrals, cells.space, read=self.read, only=cells.elements, **options)


@contextmanager
def _explained(
    pieces: Sequence[Piece], attempt: Callable[[Sequence[Piece]], object]
) -> Iterator[None]:
    """If NGSolve fails, find the term on which it does."""
    try:
        yield
    except NgException as error:
        if len(pieces) > 1 and ranks.count() == 1:
            for piece in pieces:
                attempt([piece])
        names = ", ".join(f'{describe(p.plugin)}: the term "{p.name}"' for p in pieces)
        raise SetupError(f"{names} cannot be assembled. NGSolve says: {error}") from error


def _sum(matrices: list[Split]) -> Split:
    filled = [matrix for matrix in matrices if ranks.some(matrix.nnz)] or matrices[:1]
    return sum(filled[1:], filled[0])


@dataclass(frozen=True, eq=False)
class Part:
    """A summand of a matrix, and the expressions on which it depends."""

    assemble: Callable[[], Split]
    functions: Sequence[Expression]
    read: Reader

    @property
    def varies(self) -> bool:
        return not shortcuts.allowed() or any(self.read(each).varies for each in self.functions)


def parts(pieces: Sequence[Piece], site: Site) -> list[Part]:
    """Bilinear terms in two parts, so that only those whose data changes are assembled again."""

    def assemble(group: Sequence[Piece]) -> Split:
        with _explained(group, assemble):
            form = site.form(group, bilinear_form)
            with threads(site.cells.space.ndof):
                form.Assemble()
            return site.cells.matrix(form.mat, site.partition.size, spend=True)

    read = site.read
    groups = ([p for p in pieces if read(p.integrand).varies == each] for each in (False, True))
    return [Part(partial(assemble, g), [p.integrand for p in g], read) for g in groups if g]


def diagonal(rim: Rim, site: Site) -> Part:
    def assemble() -> Split:
        is_own, places = site.partition.places(rim.dofs)
        entries = rim.diagonal()[is_own], (places.astype(np.int32),) * 2
        matrix = sparse.csr_array(entries, shape=(site.partition.size,) * 2)
        matrix.eliminate_zeros()
        return Split(matrix)

    return Part(assemble, [rim.weight], site.read)


class Matrix:
    """A constant matrix plus some parts."""

    def __init__(self, parts: Sequence[Part], constant: Split) -> None:
        self._varying = [part for part in parts if part.varies]
        self._functions = [each for part in self._varying for each in part.functions]
        self._read = parts[0].read if parts else Reader()
        self._inputs = Inputs(self._functions, self._read)
        self._value = self._constant = _sum(
            [constant, *(part.assemble() for part in parts if part not in self._varying)]
        )
        self._fingerprint: object = None

    def now(self) -> Split:
        """The same object for as long as its entries stay the same, on all processes."""
        if self._varying and (fingerprint := self._inputs.fingerprint()) != self._fingerprint:
            new = _sum([self._constant, *(part.assemble() for part in self._varying)])
            may_stay = self._inputs.is_opaque and shortcuts.allowed()
            if not (may_stay and new.equals(self._value)):
                self._value = new.map(sparse.csr_array)
            self._fingerprint = fingerprint
        return self._value

    def as_part(self) -> Part:
        return Part(self.now, self._functions, self._read)


class Nonlinear:
    """G(U), and its derivative by NGSolve's linearisation."""

    def __init__(self, pieces: Sequence[Piece], site: Site) -> None:
        self._pieces, self._site, self._cells = pieces, site, site.cells
        self._form = site.form(pieces, bilinear_form)
        self._argument = ngsolve.GridFunction(site.cells.space, autoupdate=False).vec

    def __call__(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(len(values))
        with _explained(self._pieces, lambda some: Nonlinear(some, self._site)(values)):
            self._argument.FV().NumPy()[:] = self._cells.restrict(values)
            result = self._argument.CreateVector()
            with threads(len(values)):
                self._form.Apply(self._argument, result)
            self._cells.add(result, total)
        return total

    def derivative(self, values: np.ndarray) -> Split:
        with _explained(self._pieces, lambda some: Nonlinear(some, self._site).derivative(values)):
            self._argument.FV().NumPy()[:] = self._cells.restrict(values)
            with threads(len(values)):
                self._form.AssembleLinearization(self._argument)
            return self._cells.matrix(self._form.mat, len(values))


def loads(pieces: Sequence[Piece], site: Site, shared: frozenset[str]) -> list[Tracked]:
    """The load in two parts, so that data that is not separable slows only its own term."""

    def assembler(group: Sequence[Piece]) -> Callable[[], np.ndarray]:
        form = site.form(group, LoadForm, shared=shared)

        def assemble() -> np.ndarray:
            total = np.zeros(site.partition.size)
            with _explained(group, lambda some: assembler(some)()), threads(len(total)):
                site.cells.add(form.Assemble().vec, total)
            return total

        return assemble

    groups: dict[bool, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(Inputs([piece.integrand], site.read).separable, []).append(piece)
    return [
        Tracked(assembler(group), Inputs([p.integrand for p in group], site.read), ranks.is_finite)
        for _, group in sorted(groups.items())
    ]
