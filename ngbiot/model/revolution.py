"""Axisymmetry about x = 0, for plugins that know nothing of it.

Their hooks see three dimensions. What they give is brought back into the plane here.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import ngsolve
import numpy as np
from ngsolve import CF, specialcf

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Expression, Integral, Value
from ngbiot.mesh.cells import elements_of
from ngbiot.model import items
from ngbiot.model.data.expressions import Node, NotRebuilt, rewritten, summands
from ngbiot.model.data.lifting import lifted, lowered
from ngbiot.model.data.placing import Data
from ngbiot.model.layout import Layout, bits
from ngbiot.model.surfaces import Surface


class Revolution:
    def __init__(self, layout: Layout, data: Data) -> None:
        self._layout, self._data, mesh = layout, data, layout.mesh
        if mesh.dim != 2:
            raise SetupError("axisymmetric=True takes a 2D mesh: x is the radius, and y the axis.")
        radii = np.array(mesh.ngmesh.Coordinates())[: mesh.nv, 0]
        if radii.min() < -data.core:
            raise SetupError(
                f"In an axisymmetric model x is the radius, but the mesh reaches x = "
                f"{radii.min():g}. Mesh only the half with x >= 0, and let y be the axis."
            )
        for field in layout.fields:
            if layout.shape(field) == (2, 2):
                raise SetupError(
                    f"{field} is a 2 x 2 tensor, and so lacks its hoop part. Use a scalar field "
                    "for each component."
                )
        self._vertices = np.flatnonzero(radii <= data.core)
        facets = elements_of(mesh.ngmesh, 1)
        on_axis = np.asarray(np.isin(facets.vertices, self._vertices).all(axis=1))
        if data.curve_order > 1 and on_axis.any():  # An arc may end on the axis twice.
            middles = mesh.MapToAllElements(ngsolve.IntegrationRule([(0.5,)], [1]), ngsolve.BND)
            on_axis[middles["nr"]] &= ngsolve.x(middles)[:, 0] <= 10 * data.core
        self._facets, self._touched = np.flatnonzero(on_axis), set(facets.index[on_axis].tolist())
        #: The patches that lie on the axis altogether.
        self.patches = frozenset(self._touched - set(facets.index[~on_axis].tolist()))

    @cached_property
    def held(self) -> np.ndarray:
        """The radial unknowns on the axis, which are zero."""
        layout, found = self._layout, [np.zeros(0, int)]
        for field in layout.fields:
            for part in layout.parts[field] if issubclass(field.space, ngsolve.VectorH1) else ():
                radial = part.space.components[0]
                lists = (radial.GetDofNrs(ngsolve.ElementId(ngsolve.BND, n)) for n in self._facets)
                own = np.array([*self._vertices, *(d for each in lists for d in each)], dtype=int)
                own = own[own >= 0]
                found.append(part.dofs.start + own[bits(radial.FreeDofs())[own]])
            for part in layout.parts[field] if issubclass(field.space, ngsolve.HDiv) else ():
                facets = (ngsolve.ElementId(ngsolve.BND, n) for n in self._facets)
                own = np.array(
                    [d for each in facets for d in part.space.GetDofNrs(each)], dtype=int
                )
                own = own[own >= 0]
                found.append(part.dofs.start + own[bits(part.space.FreeDofs())[own]])
        return np.unique(np.concatenate(found))

    def in_plane(self, item: Any) -> Any:
        """Totals and outflows get their weight where they are integrated. Tensors stay whole."""
        weighted = self._layout.topology.weighted
        match item:
            case items.Term():
                return replace(item, integral=self._integral(item.integral, weighted))
            case items.Total(integral=ngsolve.comp.SumOfIntegrals()):
                return replace(item, integral=self._integral(item.integral, lambda cf: cf))
            case items.Total():
                return replace(item, integral=self.in_plane(item.integral))
            case items.RimPenalty():
                weight = weighted(item.interface.coefficient(item.weight))
                return replace(item, weight=weight, gradient=self._lowered(item.gradient))
            case items.InitialValue():
                weight = weighted(self._data.on_cells(item.weight, self._home(item.field)))
                return replace(item, value=self._lowered(item.value), weight=weight)
            case items.Output(value=CF(dim=9)):
                return replace(item, value=self._geometry(item.value))
            case items.Constraint():
                return replace(item, surface=self._off_axis(item), value=lowered(item.value))
            case items.Tie():
                return replace(item, offset=lowered(item.offset))
            case items.PointLoad() | items.Output():
                return replace(item, value=self._lowered(item.value))
            case items.Diffusion():
                whole = self._data.on_cells(item.diffusivity, self._home(item.field))
                return replace(item, diffusivity=self._lowered(whole))
            case items.Outflow(density=CF()):
                return replace(item, density=self._lowered(item.density))
        return item

    def _home(self, field: items.Field) -> frozenset[int]:
        return self._layout.topology.regions(field.region, "region")

    def _lowered(self, value: Value) -> Value:
        value = lowered(value)
        return self._geometry(value) if isinstance(value, CF) else value

    def _integral(self, integral: Integral, weighted: Any) -> Integral:
        parts = [weighted(self._geometry(each.coef)) * each.symbol for each in summands([integral])]
        return sum(parts[1:], parts[0]) if parts else integral

    def _geometry(self, value: Expression) -> Expression:
        """With the plane's normal and Jacobian for those of three dimensions."""

        def rule(node: Node) -> Expression | None:
            if node.kind != "geometry" or node.cf.dim not in (3, 9):
                return None if "geometry" in node.leaves else node.cf
            if "normal vector" in str(node.cf):
                return lifted(specialcf.normal(2))
            if "Tangential" in str(node.cf):
                return lifted(specialcf.tangential(2))
            if "Jacobian" in str(node.cf):
                return _tetrahedron()
            if "Weingarten" in str(node.cf):
                return lifted(specialcf.Weingarten(2), specialcf.normal(2)[0] / ngsolve.x)
            return node.cf

        try:
            return rewritten(self._data.read(value), rule)
        except NotRebuilt:
            raise SetupError(
                "NGSolve cannot turn this expression's specialcf.normal or JacobianMatrix about "
                "the axis. Take the normal from a surface of the context."
            ) from None

    def _off_axis(self, constraint: items.Constraint) -> Surface:
        """A line holds nothing: on a finer mesh, a value that is fixed there would matter less."""
        surface = constraint.surface
        touched = self._touched & getattr(surface, "_patches", set())
        if not touched:
            return surface
        names = quoted(self._layout.topology.patches[index].name for index in sorted(touched))
        if constraint.component not in ("x", "normal"):
            if not touched <= self.patches:
                raise SetupError(
                    f"{names} lies partly on the axis, where nothing can be fixed. Give the rest "
                    "of it a name of its own, with ngbiot.mesh.with_names."
                )
            warnings.warn(
                f"{constraint.field} is not fixed on {names}, since that is the axis, which needs "
                "no condition. Leave it out. For a well, mesh a hole or take a source.",
                stacklevel=7,
            )
        return Surface(self._data, surface._patches - self.patches, surface._materials)


def _tetrahedron() -> Expression:
    """The Jacobian of one that stands on the cell, with its tip above the middle."""
    plane = specialcf.JacobianMatrix(2)
    height = ngsolve.sqrt(ngsolve.Norm(ngsolve.Det(plane)))
    rows = [(2 * a - b, 2 * b - a, -a - b) for a, b in ((plane[i, 0], plane[i, 1]) for i in (0, 1))]
    return CF((*(each / 3 for row in rows for each in row), *(-height,) * 3), dims=(3, 3))
