"""NGSolve's forms, assembled into SciPy matrices and NumPy vectors."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.cuts import Cuts
from ngbiot.kinds import Integral, Summand
from ngbiot.model.data.expressions import Reader, is_on_surface, summands
from ngbiot.runtime import memory

# NGSolve has little memory for the points at which it goes from a facet to its cell.
_FEW_POINTS = 64
_ROWS = 8192

# From an integral to a mask of the elements on which it is wanted, or to None for all.
Only = Callable[[Summand], np.ndarray | None]


def to_sparse(matrix: ngsolve.BaseMatrix, *, spend: bool = False) -> sparse.csr_array:
    """A copy without stored zeros. With `spend`, the original is lost and never held beside it."""
    matrix = matrix.local_mat
    values, columns, starts = (np.asarray(each) for each in matrix.CSR())
    total = np.count_nonzero(values)
    index = np.int32 if total < 2**31 else np.int64
    copy = sparse.csr_array((matrix.height, matrix.width))
    copy.data, copy.indices = np.empty(total), np.empty(total, index)
    copy.indptr = np.zeros(matrix.height + 1, index)
    for first in range(0, matrix.height, _ROWS):
        own = starts[first : first + _ROWS + 1].astype(np.int64)
        entries, done = slice(own[0], own[-1]), copy.indptr[first]
        kept = np.flatnonzero(values[entries] != 0)
        copy.indptr[first : first + len(own)] = done + np.searchsorted(kept, own - own[0])
        copy.data[done : done + len(kept)] = values[entries][kept]
        copy.indices[done : done + len(kept)] = columns[entries][kept]
        for array in (values, columns) if spend else ():
            memory.discard(array[entries])
    return copy


def bilinear_form(
    integrals: Iterable[Integral],
    space: ngsolve.FESpace,
    test_space: ngsolve.FESpace | None = None,
    *,
    read: Reader | None = None,
    only: Only = lambda summand: None,
    has_matrix: bool = True,
) -> ngsolve.BilinearForm:
    if test_space is None:
        form = ngsolve.BilinearForm(space, check_unused=False, nonassemble=not has_matrix)
    else:
        form = ngsolve.BilinearForm(trialspace=space, testspace=test_space, check_unused=False)
    read = read or Reader()
    for each in _tested(integrals, read):
        if (mask := only(each)) is None:
            form += _compiled(each, read)
        else:
            integrator = _compiled(each, read)[0].MakeBFI()
            integrator.SetDefinedOnElements(ngsolve.BitArray(mask.tolist()))
            form.Add(integrator)
    return form


class LoadForm:
    """A linear form.

    Unless `shared` is None, elements in which other cuts than those lie get a fine rule.
    """

    def __init__(
        self,
        integrals: Iterable[Integral],
        space: ngsolve.FESpace,
        *,
        read: Reader | None = None,
        only: Only = lambda summand: None,
        shared: Container[str] | None = None,
    ) -> None:
        self.space, read = space, read or Reader()
        self._form = ngsolve.LinearForm(space)
        self._cut: list[tuple[Cuts, ngsolve.LFI, list[ngsolve.LFI], np.ndarray]] = []
        for each in _tested(integrals, read):
            integral, node = _compiled(each, read)[0], read(each.coef)
            self._form.Add(plain := integral.MakeLFI())
            if (mask := only(each)) is not None:
                plain.SetDefinedOnElements(ngsolve.BitArray(mask.tolist()))
            if shared is not None and node.has_cut and str(plain) == "Symbolic LFI":
                region = region_of(each, space.mesh)
                if cuts := Cuts(node, region, shared):
                    fine = self._add_fine(integral, cuts, "neighbour" in node.leaves)
                    mask = np.ones(space.mesh.GetNE(region.VB()), bool) if mask is None else mask
                    self._cut.append((cuts, plain, fine, mask))

    def Assemble(self) -> ngsolve.LinearForm:
        for cuts, plain, fine, wanted in self._cut:
            is_cut = np.bincount(cuts.elements(), minlength=len(wanted)) > 0
            plain.SetDefinedOnElements(ngsolve.BitArray((wanted & ~is_cut).tolist()))
            elements = ngsolve.BitArray((wanted & is_cut).tolist())
            for integrator in fine:
                integrator.SetDefinedOnElements(elements)
        return self._form.Assemble()

    def _add_fine(self, summand: Summand, cuts: Cuts, few: bool) -> list[ngsolve.LFI]:
        rules = cuts.rules()
        parts = 1 + few * (max(len(weights) for _, weights in rules.values()) // _FEW_POINTS)
        integrators = [summand.MakeLFI() for _ in range(parts)]
        for part, integrator in enumerate(integrators):
            for shape, (points, weights) in rules.items():
                own = list(map(tuple, points[part::parts])), weights[part::parts].tolist()
                integrator.SetIntegrationRule(shape, ngsolve.IntegrationRule(*own))
            self._form.Add(integrator)
        return integrators


def region_of(summand: Summand, mesh: ngsolve.Mesh) -> ngsolve.Region:
    """The cells or the facets over which an integral goes."""
    kind = ngsolve.BND if is_on_surface(summand) else ngsolve.VOL
    number = ngsolve.NumberSpace(mesh, autoupdate=False)
    integrator = (number.TestFunction() * summand.symbol)[0].MakeLFI()
    mask = ngsolve.BitArray(integrator.GetDefinedOn())
    return ngsolve.Region(mesh, kind, mask) if len(mask) else mesh.Region(kind)


def _tested(integrals: Iterable[Integral], read: Reader) -> list[Summand]:
    """NGSolve folds a product with zero into a constant, which a form refuses."""
    return [each for each in summands(integrals) if "test" in read(each.coef).leaves]


def _compiled(summand: Summand, read: Reader) -> Integral:
    integral = summand.coef * summand.symbol
    return integral.Compile() if read(summand.coef).compiles else integral


def matrix_of(form: ngsolve.BilinearForm) -> sparse.csr_array:
    return to_sparse(form.Assemble().mat)


def vector_of(form: LoadForm) -> np.ndarray:
    return np.array(form.Assemble().vec.FV().NumPy())


def placed(block: sparse.sparray, row: int, column: int, size: int) -> sparse.csr_array:
    """A square matrix that holds a block with its first entry at (row, column)."""
    entries = block.tocoo()
    return sparse.csr_array(
        (entries.data, (entries.row + row, entries.col + column)), shape=(size, size)
    )
