"""The cells on which a process assembles, and the single integrals that it assembles there."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import to_sparse
from ngbiot.kinds import Expression, Integral, Summand
from ngbiot.model.data.expressions import summands
from ngbiot.model.model import Model
from ngbiot.runtime.split import Split
from ngbiot.runtime.threads import threads


class Cells:
    """A space on all cells. Its unknowns are those of the fields, or an `expansion` times them."""

    def __init__(self, space: ngsolve.FESpace, expansion: sparse.csr_array | None = None) -> None:
        self.space, self.expansion = space, expansion

    def confined(self, integral: Integral) -> Integral:
        """The integral on these cells, if a mask of `elements` cannot see to that."""
        return integral

    def elements(self, summand: Summand) -> np.ndarray | None:
        """A mask of the elements on which to assemble an integral; None for all."""
        return None

    def quietly(self) -> AbstractContextManager[None]:
        """The context in which to build a form."""
        return nullcontext()

    def matrix(self, assembled: ngsolve.BaseMatrix, size: int, *, spend: bool = False) -> Split:
        """The matrix on this process's `size` unknowns. `spend` is as for `to_sparse`."""
        matrix = self._summand(assembled, spend)
        matrix.resize((size, size))
        return Split(matrix)

    def add(self, assembled: ngsolve.BaseVector, total: np.ndarray) -> None:
        """Add to a vector on this process's unknowns."""
        local = assembled.FV().NumPy()
        if self.expansion is not None:
            local = self.expansion.T @ local
        total[: len(local)] += local

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The unknowns of the space."""
        if self.expansion is not None:
            return np.asarray(self.expansion @ values[: self.expansion.shape[1]])
        return values[: self.space.ndof]

    def _summand(self, assembled: ngsolve.BaseMatrix, spend: bool) -> sparse.csr_array:
        local = to_sparse(assembled, spend=spend)
        if self.expansion is not None:
            local = sparse.csr_array(self.expansion.T @ local @ self.expansion)
            local.sort_indices()
        return local


def incidence(space: ngsolve.FESpace) -> sparse.csr_array:
    """A row for each cell, true for its unknowns in a product space: the graph of a mixed form."""
    cells = ngsolve.L2(space.mesh, order=0, autoupdate=False)
    trial = space.TrialFunction()[0]
    form = ngsolve.BilinearForm(trialspace=space, testspace=cells, check_unused=False)
    # Any term will do. On the boundary of a cell, facet spaces have values too.
    measure = ngsolve.dx(element_boundary=True)
    form += trial.Reshape((trial.dim,))[0] * cells.TestFunction() * measure
    with threads(space.ndof):
        _, columns, starts = (np.asarray(each) for each in form.Assemble().mat.CSR())
    entries = np.ones(len(columns), dtype=bool), columns.copy(), starts.astype(np.int32)
    return sparse.csr_array(entries, shape=(cells.ndof, space.ndof))


def cell_pattern(space: ngsolve.FESpace, size: int) -> sparse.csr_array:
    """The lower triangle of which of all `size` unknowns share a cell."""
    cells = incidence(space)
    # A single number is in every cell of its region, but couples to few of them.
    counts = np.bincount(cells.indices)
    cells.data &= (counts <= 100 * np.median(counts[counts > 0]))[cells.indices]
    cells.eliminate_zeros()
    cells.resize((cells.shape[0], size))
    return sparse.tril(cells.T.tocsr() @ cells, format="csr")


@dataclass(frozen=True, eq=False)
class Piece:
    """One integral of a term. Its kind is the term's, or "offset" for content with no unknown."""

    plugin: object
    name: str
    kind: str
    integrand: Expression
    integral: Integral


def pieces(model: Model) -> list[Piece]:
    found = []
    for plugin, term in model.terms:
        for each in summands([term.integral]):
            is_offset = term.kind == "content" and "trial" not in model.read(each.coef).leaves
            kind, integral = "offset" if is_offset else term.kind, each.coef * each.symbol
            found.append(Piece(plugin, term.name, kind, each.coef, integral))
    return found
