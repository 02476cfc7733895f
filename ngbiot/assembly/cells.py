"""The cells on which a process assembles, and the single integrals that it assembles there."""

from __future__ import annotations

from dataclasses import dataclass

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import to_sparse
from ngbiot.kinds import Expression, Integral
from ngbiot.model.data.expressions import summands
from ngbiot.model.model import Model
from ngbiot.runtime.threads import threads


class Cells:
    """A space, and how its unknowns follow from those of the whole system.

    Without `numbers` it is on the whole mesh. A negative number marks an unused unknown. With an
    `expansion`, its unknowns are that matrix times those of the fields.
    """

    def __init__(
        self,
        space: ngsolve.FESpace,
        numbers: np.ndarray | None = None,
        expansion: sparse.csr_array | None = None,
    ) -> None:
        self.space, self._numbers, self._expansion = space, numbers, expansion

    def matrix(
        self, assembled: ngsolve.BaseMatrix, size: int, *, spend: bool = False
    ) -> sparse.csr_array:
        """This summand of a matrix on all `size` unknowns. `spend` is as for `to_sparse`."""
        local = to_sparse(assembled, spend=spend)
        if self._expansion is not None:
            local = sparse.csr_array(self._expansion.T @ local @ self._expansion)
            local.sort_indices()
        if self._numbers is None:
            local.resize((size, size))
            return local
        entries = local.tocoo()
        places = self._numbers[entries.row], self._numbers[entries.col]
        return sparse.csr_array((entries.data, places), shape=(size, size))

    def add(self, assembled: ngsolve.BaseVector, total: np.ndarray) -> None:
        """Add this summand of a vector to the whole."""
        local = assembled.FV().NumPy()
        if self._expansion is not None:
            local = self._expansion.T @ local
        if self._numbers is None:
            total[: len(local)] += local
        else:
            np.add.at(total, self._numbers[self._numbers >= 0], local[self._numbers >= 0])

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The unknowns of these cells."""
        if self._expansion is not None:
            return np.asarray(self._expansion @ values[: self._expansion.shape[1]])
        return values[: self.space.ndof] if self._numbers is None else values[self._numbers]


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
    """One integral of a term. Its kind is the term's, or "offset" for content with no unknown.

    `integral` is on `cells`, which is None where another process assembles all of it. `whole` and
    its `integrand` are on the whole mesh, so that all processes agree on when they have changed.
    """

    plugin: object
    name: str
    kind: str
    integrand: Expression
    whole: Integral
    integral: Integral
    cells: Cells | None


def pieces(model: Model, cells: Cells) -> list[Piece]:
    found = []
    for plugin, term in model.terms:
        for each in summands([term.integral]):
            is_offset = term.kind == "content" and "trial" not in model.read(each.coef).leaves
            kind, integral = "offset" if is_offset else term.kind, each.coef * each.symbol
            found.append(Piece(plugin, term.name, kind, each.coef, integral, integral, cells))
    return found
