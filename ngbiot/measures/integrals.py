"""Integrals by the rules that the equations use, so that balances close for any data."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import ngsolve
import numpy as np

from ngbiot.assembly.forms import LoadForm, vector_of
from ngbiot.assembly.multipliers import facet_functions
from ngbiot.assembly.system import System
from ngbiot.kinds import Expression, Integral, Measure
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.expressions import summands


class Integrals:
    """Test functions beside the fields' own: NGSolve takes its rule from the highest order.

    A corner is one vertex of one boundary element. `vertex` and `patch` list those of each corner.
    With `lower`, the rule on cells is that of a term in gradients alone, which is two orders lower.
    """

    def __init__(self, system: System, *, lower: bool = False) -> None:
        layout, self._shared = system.model.layout, system.whole.shared
        self.mesh = mesh = layout.mesh
        spaces = [part.space for field in layout.fields for part in layout.parts[field]]
        if lower:
            spaces = [
                ngsolve.L2(
                    mesh, order=max(f.order - 1, 0), definedon=layout.region(f), autoupdate=False
                )
                for f in layout.fields
            ]
        self._first = sum(space.ndof for space in spaces)
        spaces += [ngsolve.NumberSpace(mesh, autoupdate=False), facet_functions(mesh, 1)]
        self._space = ngsolve.FESpace(spaces)
        self._one, self._hat = map(layout.topology.weighted, self._space.TestFunction()[-2:])
        facets = elements_of(mesh.ngmesh, mesh.dim - 1)
        used = facets.vertices >= 0
        self.vertex = facets.vertices[used]
        self.patch = np.repeat(facets.index, used.sum(axis=1))

    def total(self, integrals: Iterable[Integral]) -> Callable[[], float]:
        """What gives the present value of a sum of integrals."""
        tested = [each.coef * self._one * each.symbol for each in summands(integrals)]
        form = LoadForm(tested, self._space, shared=self._shared)
        return lambda: float(form.Assemble().vec[self._first])

    def corners(self, densities: Iterable[tuple[Expression, Measure]]) -> Callable[[], np.ndarray]:
        """What gives the integrals of (density, measure) pairs against each corner's hat."""
        tested = [value * self._hat * ds for value, ds in densities]
        form = LoadForm(tested, self._space, shared=self._shared)
        return lambda: vector_of(form)[self._first + 1 :]

    def by_patch(self, corners: np.ndarray) -> np.ndarray:
        return np.bincount(self.patch, corners, minlength=len(self.mesh.GetBoundaries()))

    def by_vertex(self, corners: np.ndarray) -> np.ndarray:
        return np.bincount(self.vertex, corners, minlength=self.mesh.nv)
