"""NGSolve's forms, assembled into SciPy matrices and NumPy vectors."""

from __future__ import annotations

from collections.abc import Container, Iterable

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.cuts import Cuts
from ngbiot.kinds import Integral, Summand
from ngbiot.model.data.expressions import Reader, is_on_surface, summands

# NGSolve has little memory for the points at which it goes from a facet to its cell.
_FEW_POINTS = 64


def to_sparse(matrix: ngsolve.BaseMatrix) -> sparse.csr_array:
    """A copy without stored zeros."""
    matrix = matrix.local_mat
    values, columns, starts = (np.asarray(each) for each in matrix.CSR())
    kept = values != 0
    index = np.int32 if len(values) < 2**31 else np.int64
    rows = np.flatnonzero(starts[1:] > starts[:-1])
    counts = np.zeros(matrix.height + 1, dtype=index)
    if len(rows):
        counts[rows + 1] = np.add.reduceat(kept, starts[rows].astype(np.intp), dtype=index)
    return sparse.csr_array(
        (values[kept], columns[kept].astype(index, copy=False), np.cumsum(counts, dtype=index)),
        shape=(matrix.height, matrix.width),
    )


def bilinear_form(
    integrals: Iterable[Integral],
    space: ngsolve.FESpace,
    test_space: ngsolve.FESpace | None = None,
    *,
    read: Reader | None = None,
    only: np.ndarray | None = None,
) -> ngsolve.BilinearForm:
    """With `only`, a mask of elements, the form is on those, and can only be applied."""
    if test_space is None:
        form = ngsolve.BilinearForm(space, check_unused=False, nonassemble=only is not None)
    else:
        form = ngsolve.BilinearForm(trialspace=space, testspace=test_space, check_unused=False)
    read = read or Reader()
    for each in _tested(integrals, read):
        if only is None:
            form += _compiled(each, read)
        else:
            integrator = _compiled(each, read)[0].MakeBFI()
            integrator.SetDefinedOnElements(ngsolve.BitArray(only.tolist()))
            form.Add(integrator)
    return form


class LoadForm:
    """A linear form, on all elements or on `only` those of a mask.

    Unless `shared` is None, elements in which other cuts than those lie get a fine rule.
    """

    def __init__(
        self,
        integrals: Iterable[Integral],
        space: ngsolve.FESpace,
        *,
        read: Reader | None = None,
        only: np.ndarray | None = None,
        shared: Container[str] | None = None,
    ) -> None:
        self.space, self._only, read = space, only, read or Reader()
        self._form = ngsolve.LinearForm(space)
        self._cut: list[tuple[Cuts, ngsolve.LFI, list[ngsolve.LFI], int]] = []
        for each in _tested(integrals, read):
            integral, node = _compiled(each, read)[0], read(each.coef)
            self._form.Add(plain := integral.MakeLFI())
            if only is not None:
                plain.SetDefinedOnElements(ngsolve.BitArray(only.tolist()))
            if shared is not None and node.has_cut and str(plain) == "Symbolic LFI":
                region = region_of(each, space.mesh)
                if cuts := Cuts(node, region, shared):
                    fine = self._add_fine(integral, cuts, "neighbour" in node.leaves)
                    self._cut.append((cuts, plain, fine, space.mesh.GetNE(region.VB())))

    def Assemble(self) -> ngsolve.LinearForm:
        for cuts, plain, fine, count in self._cut:
            is_cut = np.bincount(cuts.elements(), minlength=count) > 0
            wanted = True if self._only is None else self._only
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
