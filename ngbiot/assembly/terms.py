"""The plugins' terms as matrices and vectors, kept up to date with their data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import ngsolve
import numpy as np
from netgen.meshing import NgException
from scipy import sparse

from ngbiot.assembly.cells import Cells, Piece
from ngbiot.assembly.forms import LoadForm, bilinear_form
from ngbiot.assembly.rims import Rim
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Form
from ngbiot.model.data.expressions import Reader
from ngbiot.model.hooks import describe
from ngbiot.runtime import ranks, shortcuts
from ngbiot.runtime.threads import threads


def _forms(pieces: Sequence[Piece], make: Callable[..., Form]) -> list[tuple[Cells, Form]]:
    """One form for each set of cells on which this process has something to assemble."""
    shares = dict.fromkeys(piece.cells for piece in pieces)
    return [
        (cells, make([piece.integral for piece in pieces if piece.cells is cells], cells.space))
        for cells in shares
        if cells is not None
    ]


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


def _sum(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    filled = [matrix for matrix in matrices if matrix.nnz] or matrices
    return sum(filled[1:], filled[0])


@dataclass(frozen=True, eq=False)
class Part:
    """A summand of a matrix, and the expressions on which it depends."""

    assemble: Callable[[], sparse.csr_array]
    functions: Sequence[Expression]
    read: Reader

    @property
    def varies(self) -> bool:
        return not shortcuts.allowed() or any(self.read(each).varies for each in self.functions)


def parts(pieces: Sequence[Piece], size: int, read: Reader) -> list[Part]:
    """Bilinear terms in two parts, so that only those whose data changes are assembled again."""

    def assemble(group: Sequence[Piece]) -> sparse.csr_array:
        summands = [sparse.csr_array((size, size))]
        with _explained(group, assemble):
            for cells, form in _forms(group, partial(bilinear_form, read=read)):
                with threads(cells.space.ndof):
                    form.Assemble()
                summands.append(cells.matrix(form.mat, size, spend=True))
        return _sum(summands)

    groups = ([p for p in pieces if read(p.integrand).varies == each] for each in (False, True))
    return [Part(partial(assemble, g), [p.integrand for p in g], read) for g in groups if g]


def diagonal(rim: Rim, size: int, read: Reader) -> Part:
    def assemble() -> sparse.csr_array:
        entries = rim.diagonal() * ranks.is_first(), (rim.dofs.astype(np.int32),) * 2
        matrix = sparse.csr_array(entries, shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    return Part(assemble, [rim.weight], read)


class Matrix:
    """A constant matrix plus some parts."""

    def __init__(self, parts: Sequence[Part], constant: sparse.csr_array) -> None:
        self._varying = [part for part in parts if part.varies]
        self._functions = [each for part in self._varying for each in part.functions]
        self._read = parts[0].read if parts else Reader()
        self._inputs = Inputs(self._functions, self._read)
        self._value = self._constant = _sum(
            [constant, *(part.assemble() for part in parts if part not in self._varying)]
        )
        self._fingerprint: object = None

    def now(self) -> sparse.csr_array:
        """The same object for as long as its entries stay the same, on all processes."""
        if self._varying and (fingerprint := self._inputs.fingerprint()) != self._fingerprint:
            new = _sum([self._constant, *(part.assemble() for part in self._varying)])
            old, may_stay = self._value, self._inputs.is_opaque and shortcuts.allowed()
            arrays = zip((new.data, new.indices), (old.data, old.indices), strict=True)
            if not may_stay or any(ranks.gather(not all(np.array_equal(*a) for a in arrays))):
                self._value = sparse.csr_array(new)
            self._fingerprint = fingerprint
        return self._value

    def as_part(self) -> Part:
        return Part(self.now, self._functions, self._read)


class Nonlinear:
    """G(U), and its derivative by NGSolve's linearisation."""

    def __init__(self, pieces: Sequence[Piece], size: int, read: Reader) -> None:
        self._pieces, self._size, self._read = pieces, size, read
        self._forms = [
            (cells, form, ngsolve.GridFunction(cells.space, autoupdate=False).vec)
            for cells, form in _forms(pieces, partial(bilinear_form, read=read))
        ]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(self._size)
        with _explained(self._pieces, lambda some: self._only(some)(values)):
            for cells, form, argument in self._forms:
                argument.FV().NumPy()[:] = cells.restrict(values)
                result = argument.CreateVector()
                with threads(self._size):
                    form.Apply(argument, result)
                cells.add(result, total)
        return ranks.total(total)

    def derivative(self, values: np.ndarray) -> sparse.csr_array:
        summands = [sparse.csr_array((self._size, self._size))]
        with _explained(self._pieces, lambda some: self._only(some).derivative(values)):
            for cells, form, argument in self._forms:
                argument.FV().NumPy()[:] = cells.restrict(values)
                with threads(self._size):
                    form.AssembleLinearization(argument)
                summands.append(cells.matrix(form.mat, self._size))
        return _sum(summands)

    def _only(self, pieces: Sequence[Piece]) -> Nonlinear:
        return Nonlinear(pieces, self._size, self._read)


def loads(
    pieces: Sequence[Piece], size: int, read: Reader, shared: frozenset[str]
) -> list[Tracked]:
    """The load in two parts, so that data that is not separable slows only its own term."""

    def assembler(group: Sequence[Piece]) -> Callable[[], np.ndarray]:
        forms = _forms(group, partial(LoadForm, read=read, shared=shared))

        def assemble() -> np.ndarray:
            total = np.zeros(size)
            with _explained(group, lambda some: assembler(some)()):
                for cells, form in forms:
                    with threads(cells.space.ndof):
                        cells.add(form.Assemble().vec, total)
            return ranks.total(total)

        return assemble

    groups: dict[bool, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(Inputs([piece.integrand], read).separable, []).append(piece)
    return [
        Tracked(assembler(group), Inputs([p.integrand for p in group], read))
        for _, group in sorted(groups.items())
    ]
