"""Integrals by the rules that the equations use, so that balances close for any data."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import ngsolve
import numpy as np

from ngbiot.assembly.forms import linear_form, vector_of
from ngbiot.assembly.multipliers import _facet_functions
from ngbiot.kinds import Expression, Integral, Measure, Summand
from ngbiot.mesh.cells import elements_of
from ngbiot.model.layout import Layout


def singles(integral: Integral) -> list[Summand]:
    """The summands of an integral, each with its `coef` and its measure, `symbol`."""
    return [integral[index] for index in range(len(integral))]


class Integrals:
    """Test functions beside the fields' own: NGSolve takes its rule from the highest order.

    A corner is one vertex of one boundary element. `vertex` and `patch` list those of each corner.
    """

    def __init__(self, layout: Layout) -> None:
        self.mesh = mesh = layout.mesh
        self._space = ngsolve.FESpace(
            [
                *(part.space for field in layout.fields for part in layout.parts[field]),
                ngsolve.NumberSpace(mesh, autoupdate=False),
                _facet_functions(mesh, 1),
            ]
        )
        self._first = layout.size
        *_, self._one, self._hat = self._space.TestFunction()
        facets = elements_of(mesh.ngmesh, mesh.dim - 1)
        used = facets.vertices >= 0
        self.facet_patch = facets.index
        self.vertex = facets.vertices[used]
        self.patch = np.repeat(facets.index, used.sum(axis=1))

    def total(self, integrals: Iterable[Integral]) -> Callable[[], float]:
        """What gives the present value of a sum of single integrals."""
        form = linear_form([i.coef * self._one * i.symbol for i in integrals], self._space)
        return lambda: float(form.Assemble().vec[self._first])

    def corners(self, densities: Iterable[tuple[Expression, Measure]]) -> Callable[[], np.ndarray]:
        """What gives the integrals of (density, measure) pairs against each corner's hat."""
        form = linear_form([value * self._hat * ds for value, ds in densities], self._space)
        return lambda: vector_of(form)[self._first + 1 :]

    def by_patch(self, corners: np.ndarray) -> np.ndarray:
        return np.bincount(self.patch, corners, minlength=len(self.mesh.GetBoundaries()))

    def by_vertex(self, corners: np.ndarray) -> np.ndarray:
        return np.bincount(self.vertex, corners, minlength=self.mesh.nv)

    @cached_property
    def _on_cells(self) -> ngsolve.GridFunction:
        function = ngsolve.GridFunction(ngsolve.L2(self.mesh, autoupdate=False), autoupdate=False)
        function.vec[:] = 1
        return function

    def is_surface(self, measure: Measure) -> bool:
        """NGSolve does not tell, but a function in L2 is zero on boundary elements."""
        return bool(ngsolve.Integrate(self._on_cells * measure, self.mesh) == 0)
