"""The penalty on a pressure's highest degree, where an interface meets a wall.

It is the mortar method's treatment of cross points (Bernardi, Maday and Patera), as a penalty. In
NGSolve's hierarchical basis it is diagonal, and leaves the vertices' equations, and so the volume,
exactly as they are.
"""

from __future__ import annotations

from functools import cached_property

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.coefficients import as_coefficient
from ngbiot.model.items import RimPenalty
from ngbiot.model.layout import bits
from ngbiot.model.model import Model
from ngbiot.model.points import centres, sample_points
from ngbiot.model.rules import directions

# The share of the interface's normal that a wall must hold, and that a bend in the interface must.
_WALL, _BEND = 0.05, 0.6


class Rim:
    """`dofs` are the penalised unknowns; there may be none."""

    def __init__(self, model: Model, item: RimPenalty) -> None:
        layout, field, velocity = model.layout, item.field, model.context._own(item.velocity)
        if field.space is not ngsolve.H1 or field.jumps or velocity.space is not ngsolve.VectorH1:
            raise SetupError("a RimPenalty takes a field in H1 and a velocity in VectorH1.")
        self._model, self._item, self._part = model, item, layout.parts[field][0]
        self.weight = item.interface.coefficient(as_coefficient(item.weight))
        self.gradient = item.interface.coefficient(as_coefficient(item.gradient, "vector"))
        self._facets = elements_of(layout.mesh.ngmesh, layout.mesh.dim - 1)
        points = centres(item.interface.region)
        at_rim = np.isin(self._facets.vertices[points["nr"]], self._held()).any(axis=1)
        # The highest degree that is left alone on each facet.
        degrees = np.maximum(velocity.order - at_rim, 1)
        self._points, degrees = points[degrees < field.order], degrees[degrees < field.order]
        above = {degree: self._above(degree) for degree in set(degrees.tolist())}
        rows, columns, norms = [], [], []
        for column, (number, degree) in enumerate(zip(self._points["nr"], degrees, strict=True)):
            dofs, own = self._norms(ngsolve.ElementId(ngsolve.BND, number))
            chosen = above[degree][dofs]
            rows += dofs[chosen].tolist()
            norms += own[chosen].tolist()
            columns += [column] * int(chosen.sum())
        local, rows_at = np.unique(np.array(rows, dtype=int), return_inverse=True)
        self.dofs = self._part.dofs.start + local
        shape = len(local), len(self._points)
        self._norm = sparse.csr_array((norms, (rows_at, np.array(columns, dtype=int))), shape=shape)

    def diagonal(self) -> np.ndarray:
        return np.asarray(self._norm @ self.weight(self._points)[:, 0].clip(min=0))

    def load(self) -> np.ndarray:
        """The diagonal times the unknowns of a field with the gradient that is not penalised."""
        weighted = self._norm @ (
            self.weight(self._points).clip(min=0) * self.gradient(self._points)
        )
        return np.asarray((weighted * self._position).sum(axis=1))

    def power(self, values: np.ndarray) -> float:
        if not len(self.dofs):
            return 0.0
        diagonal = self.diagonal()
        pull = diagonal * values[self.dofs] - self.load()
        return float((pull[diagonal > 0] ** 2 / diagonal[diagonal > 0]).sum())

    def _held(self) -> np.ndarray:
        """The vertices at which the normal velocity is held, and the field is not."""
        model, item, mesh = self._model, self._item, self._model.layout.mesh
        samples = sample_points(item.interface.region)
        corners = samples[np.diff(samples["nr"], prepend=-1) == 0]
        normals = ngsolve.specialcf.normal(mesh.dim)(corners)
        own = self._facets.vertices[np.unique(corners["nr"])]
        own, held, fixed = own[own >= 0], set(), set()
        for _, constraint in model.constraints:
            for patch in constraint.surface._patches:
                theirs = self._facets.vertices[self._facets.index == patch]
                if constraint.field is item.field:
                    fixed.update(theirs.ravel().tolist())
                near = np.flatnonzero(np.isin(theirs, own).any(axis=1))
                if constraint.field is item.velocity and len(near):
                    least = _BEND if patch in item.interface._patches else _WALL
                    projectors = directions(model, constraint.component, patch)
                    for facet in near:
                        shared = np.isin(own, theirs[facet])
                        shares = np.linalg.norm(normals[shared] @ projectors[facet], axis=1)
                        held.update(own[shared][shares > least].tolist())
        return np.array(sorted(held - fixed), dtype=int)

    def _on_interface(self, value: ngsolve.CF) -> np.ndarray:
        function = ngsolve.GridFunction(self._part.space, autoupdate=False)
        function.Set(value, definedon=self._item.interface.region, dual=True)
        return np.array(function.vec.FV().NumPy())

    def _above(self, degree: int) -> np.ndarray:
        """For each unknown of the field, whether no polynomial of some degree needs it."""
        space = ngsolve.H1(self._model.layout.mesh, order=degree, autoupdate=False)
        lower = ngsolve.GridFunction(space, autoupdate=False)
        lower.vec.FV().NumPy()[:] = np.random.default_rng(0).uniform(1, 2, space.ndof)
        on = bits(self._part.space.GetDofs(self._item.interface.region))
        return np.asarray(on & (abs(self._on_interface(lower)) < 1e-7))

    @cached_property
    def _position(self) -> np.ndarray:
        """The coordinates' own unknowns there, which are zero on straight facets."""
        local, dim = self.dofs - self._part.dofs.start, self._model.topology.dim
        if self._model.data.curve_order == 1:
            return np.zeros((len(local), dim))
        axes = (ngsolve.x, ngsolve.y, ngsolve.z)[:dim]
        return np.array([self._on_interface(axis)[local] for axis in axes]).T

    def _norms(self, facet: ngsolve.ElementId) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns of a facet, and the integrals of their functions' squares."""
        space, mesh = self._part.space, self._model.layout.mesh
        element, transform = space.GetFE(facet), mesh.GetTrafo(facet)
        rule = ngsolve.IntegrationRule(element.type, 2 * element.order)
        squares = sum(
            point.weight * transform(point).measure * np.array(element.CalcShape(*point.point)) ** 2
            for point in rule
        )
        return np.array(space.GetDofNrs(facet)), np.asarray(squares)
