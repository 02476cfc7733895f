"""Functions of one mesh on another that was made by dividing its cells."""

from __future__ import annotations

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression
from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.names import region as region_of
from ngbiot.model.data.settings import FOLLOW, ORIGINAL, numbers_of
from ngbiot.model.points import centres, home_of, positions
from ngbiot.model.search import search

SHAPES = {
    2: {3: ET.TRIG, 4: ET.QUAD},
    3: {4: ET.TET, 5: ET.PYRAMID, 6: ET.PRISM, 8: ET.HEX},
}


class Projection:
    """From values at its `points` to the unknowns of polynomials on the cells of a region."""

    def __init__(self, region: ngsolve.Region, order: int) -> None:
        mesh = region.mesh
        self.space = space = ngsolve.L2(mesh, order=order, definedon=region, autoupdate=False)
        rules = {
            each: ngsolve.IntegrationRule(each, 2 * order) for each in SHAPES[mesh.dim].values()
        }
        # The rule of order 2 has its points on the edges of a triangle.
        rules[ET.TRIG] = ngsolve.IntegrationRule(ET.TRIG, 2 * order + (order == 1))
        self.points = points = mesh.MapToAllElements(rules, region)
        sizes = (elements_of(mesh.ngmesh, mesh.dim).vertices >= 0).sum(axis=1)[points["nr"]]
        self._parts = []
        for size in np.unique(sizes):
            own, weights = sizes == size, np.array(rules[SHAPES[mesh.dim][size]].weights)
            numbers = points["nr"][own][:: len(weights)].tolist()
            dofs = np.array([space.GetDofNrs(ngsolve.ElementId(ngsolve.VOL, n)) for n in numbers])
            function, basis = ngsolve.GridFunction(space, autoupdate=False), []
            for column in dofs.T:
                function.vec[:] = 0
                function.vec.FV().NumPy()[column] = 1
                basis.append(function(points[own]).reshape(len(dofs), -1))
            shapes = np.stack(basis, axis=1)
            tests = shapes * weights
            self._parts.append((own, dofs, np.linalg.solve(tests @ shapes.swapaxes(1, 2), tests)))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """A column of unknowns for each column of samples."""
        numbers = np.zeros((self.space.ndof, samples.shape[1]))
        for own, dofs, fit in self._parts:
            numbers[dofs] = fit @ samples[own].reshape(len(dofs), -1, samples.shape[1])
        return numbers


def carried(value: Expression, function: ngsolve.GridFunction, mesh: ngsolve.Mesh) -> Expression:
    """A function or a derivative of it, on the finer mesh. `Controls` keep it up to date."""
    old, kind = function.space, type(function.space)
    if kind is ngsolve.NumberSpace and value is function:
        number = _function(kind(mesh, autoupdate=False))
        setattr(number, ORIGINAL, function)
        number.vec.data = function.vec
        return number
    on_facets = any(word in kind.__name__ for word in ("Facet", "Surface", "IntegrationRule"))
    if on_facets or value.is_complex or not old.GetDofs(home_of(old)).NumSet():
        raise SetupError(
            f"a GridFunction in {kind.__name__} on the old mesh cannot be carried to the new one. "
            "Give it as a real function on the cells, in H1 or L2, or make it on the new mesh."
        )
    is_continuous = value is function and kind in (ngsolve.H1, ngsolve.VectorH1)
    order = int(old.globalorder) + (not is_continuous and kind is not ngsolve.L2)
    # The regions may have been renamed, and so have other indices.
    is_home = np.array(list(home_of(old).Mask()))[elements_of(old.mesh.ngmesh, mesh.dim).index]
    index, whole = elements_of(mesh.ngmesh, mesh.dim).index, old.mesh.Region(ngsolve.VOL)
    parents = search(whole, positions(centres(mesh.Region(ngsolve.VOL)), mesh.dim))[0]["nr"]
    region = region_of(mesh, ngsolve.VOL, np.unique(index[is_home[parents]]))
    projection = Projection(region, order)
    sources = search(whole, positions(projection.points, mesh.dim))[0]
    is_continuous = is_continuous and bool(is_home[sources["nr"]].all())
    broken = projection.space**value.dim if value.dim > 1 else projection.space
    new = pieces = _function(broken)
    if is_continuous:
        scalar = ngsolve.H1(mesh, order=order, definedon=region, autoupdate=False)
        space = scalar**value.dim if value.dim > 1 else scalar
        if value.dim == mesh.dim:
            space = ngsolve.VectorH1(mesh, order=order, definedon=region, autoupdate=False)
        new = _function(space)
    known: list[np.ndarray] = []

    def follow() -> None:
        if not (known and np.array_equal(known[0], numbers_of(function))):
            pieces.vec.FV().NumPy()[:] = projection(value(sources)).T.ravel()
            if is_continuous:
                new.Set(pieces, definedon=region)
            known[:] = numbers_of(function).copy(), new.vec.FV().NumPy().copy()
        new.vec.FV().NumPy()[:] = known[1]

    follow()
    setattr(new, ORIGINAL, function)
    setattr(new, FOLLOW, follow)
    return new


def _function(space: ngsolve.FESpace) -> ngsolve.GridFunction:
    """As the object that expressions will show, which is not the one that the constructor gives."""
    return (2 * ngsolve.GridFunction(space, autoupdate=False)).data["childs"][0]
