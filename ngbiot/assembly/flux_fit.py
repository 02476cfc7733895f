"""Keeping the flow through a boundary where its given velocity cannot be interpolated.

A wall takes the unknowns at the rim of an inlet, and data may be cut off inside a facet. What a
facet thus loses goes to the unknowns inside its edges, so that the total is exact.
"""

from __future__ import annotations

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import LoadForm, bilinear_form, matrix_of, vector_of
from ngbiot.kinds import Expression
from ngbiot.model.layout import Part
from ngbiot.model.surfaces import Surface


class FluxFit:
    """For the unknowns `dofs` of a vector field, of which those in `own` may be changed."""

    def __init__(self, part: Part, surface: Surface, dofs: np.ndarray, own: np.ndarray) -> None:
        mesh = part.space.mesh
        self._surface, self._facets = surface, ngsolve.SurfaceL2(mesh, order=0, autoupdate=False)
        self._test = surface._topology.weighted(self._facets.TestFunction())
        integral = part.space.TrialFunction() * surface.normal * self._test
        form = bilinear_form([integral * surface.ds], part.space, self._facets)
        # The flow through each facet.
        self._flows = matrix_of(form)[:, dofs]
        whole = self._flows.sum(axis=0)
        is_edge = dofs % (part.space.ndof // mesh.dim) >= mesh.nv
        weights = whole * (own & is_edge & (abs(whole) > 1e-9 * abs(whole).max(initial=0)))
        takers = (self._flows != 0) @ sparse.diags_array(weights)
        sizes = takers @ weights
        inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        self._spread = sparse.csr_array(takers.T @ sparse.diags_array(inverse))

    def restoring(self, lost: np.ndarray) -> np.ndarray:
        """What makes up for the flow of some lost values."""
        return np.asarray(self._spread @ (self._flows @ lost))

    def matching(self, values: np.ndarray, data: Expression) -> np.ndarray:
        """What makes the flow of some values that of the data."""
        surface, test = self._surface, self._test
        measure = ngsolve.ds(definedon=surface.region, bonus_intorder=8)
        form = LoadForm([data * surface.normal * test * measure], self._facets, shared=())
        return np.asarray(self._spread @ (vector_of(form) - self._flows @ values))
