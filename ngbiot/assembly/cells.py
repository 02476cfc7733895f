"""The cells on which a process assembles, and the single integrals that it assembles there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import to_sparse
from ngbiot.model.items import Term


class Cells:
    """A space, and the number in the whole system of each of its unknowns.

    Without `numbers` it is the space on the whole mesh. A negative number marks an unused unknown.
    """

    def __init__(self, space: ngsolve.FESpace, numbers: np.ndarray | None = None) -> None:
        self.space, self._numbers = space, numbers
        # The lower triangle of the couplings between all unknowns of a cell, once assembled.
        self.pattern: sparse.csr_array | None = None

    def matrix(self, assembled: ngsolve.BaseMatrix, size: int) -> sparse.csr_array:
        """This summand of a matrix on all `size` unknowns."""
        local = to_sparse(assembled)
        if self._numbers is None:
            if self.pattern is None:
                self.pattern = _lower_pattern(assembled, size)
            local.resize((size, size))
            return local
        entries = local.tocoo()
        places = self._numbers[entries.row], self._numbers[entries.col]
        return sparse.csr_array((entries.data, places), shape=(size, size))

    def add(self, assembled: ngsolve.BaseVector, total: np.ndarray) -> None:
        """Add this summand of a vector to the whole."""
        local = assembled.FV().NumPy()
        if self._numbers is None:
            total[: len(local)] += local
        else:
            np.add.at(total, self._numbers[self._numbers >= 0], local[self._numbers >= 0])

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The unknowns of these cells."""
        return values[: self.space.ndof] if self._numbers is None else values[self._numbers]


def _lower_pattern(assembled: ngsolve.BaseMatrix, size: int) -> sparse.csr_array:
    _, columns, starts = (np.asarray(each) for each in assembled.CSR())
    lengths = np.diff(starts).astype(np.intp)
    rows = np.repeat(np.arange(assembled.height, dtype=np.int32), lengths)
    lower = columns <= rows
    # A single number is in every cell of its region, but couples to few of them.
    if (dense := lengths > 100 * np.median(lengths[lengths > 0])).any():
        lower &= ~(dense[rows] | dense[columns])
    starts = np.searchsorted(rows[lower], np.arange(size + 1, dtype=np.int32)).astype(np.int32)
    return sparse.csr_array(
        (np.ones(starts[-1], dtype=np.int8), columns[lower], starts), shape=(size, size)
    )


@dataclass(frozen=True, eq=False)
class Piece:
    """One integral of a term. `cells` is None where another process assembles all of it.

    `integrand` is on the whole mesh, so that all processes agree on when it has changed.
    """

    kind: str
    integrand: Any
    integral: Any
    cells: Cells | None


def singles(terms: Iterable[Term]) -> Iterator[tuple[str, Any]]:
    """The kind of each single integral, and the integral."""
    for term in terms:
        for index in range(len(term.integral)):
            yield term.kind, term.integral[index].coef * term.integral[index].symbol


def pieces(terms: Iterable[Term], cells: Cells) -> list[Piece]:
    return [Piece(kind, single[0].coef, single, cells) for kind, single in singles(terms)]
