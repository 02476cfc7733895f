"""Functions from another mesh of the same body, whose regions do not quite cover the new ones."""

from __future__ import annotations

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression
from ngbiot.mesh.cells import elements_of, place
from ngbiot.mesh.names import region as region_of
from ngbiot.model.data.carrying import Projection
from ngbiot.model.points import centres, positions
from ngbiot.model.search import search

# A cell's polynomial is continued this far outside it, in its own coordinates, and then constant.
_REACH = 0.3
# A gap is bridged if it is narrower than this share of the nearest cell's diameter.
_GAP = 0.5
_CANDIDATES = 12


def transferred(
    value: Expression, home: ngsolve.Region, target: ngsolve.Region, order: int
) -> Expression:
    """A function that lives on some regions of one mesh, as polynomials on the cells of another."""
    mesh = target.mesh
    projection = Projection(target, order)
    points, index = projection.points, elements_of(mesh.ngmesh, mesh.dim).index
    samples = np.zeros((len(points), value.dim))
    for material in np.unique(index[points["nr"]]):
        own = index[points["nr"]] == material
        name = mesh.GetMaterials()[material]
        samples[own] = _sampled(value, home, name, positions(points[own], mesh.dim))
    functions = [ngsolve.GridFunction(projection.space, autoupdate=False) for _ in range(value.dim)]
    for function, numbers in zip(functions, projection(samples).T, strict=True):
        function.vec.FV().NumPy()[:] = numbers
    return functions[0] if value.dim == 1 else CF(tuple(functions), dims=tuple(value.dims))


def _sampled(value: Expression, home: ngsolve.Region, name: str, places: np.ndarray) -> np.ndarray:
    """The values at points of a region of the new mesh. The old one of that name comes first."""
    mesh, cells = home.mesh, elements_of(home.mesh.ngmesh, home.mesh.dim)
    if mesh.dim != places.shape[1]:
        raise SetupError(f"it is given in {mesh.dim}D, but the mesh is {places.shape[1]}D.")
    inside = [index for index, has in enumerate(home.Mask()) if has]
    namesakes = [index for index in inside if mesh.GetMaterials()[index] == name]
    found, gaps = search(mesh.Region(ngsolve.VOL), places)
    material = np.where(gaps < 1e-9, cells.index[found["nr"]], -1)
    done = np.zeros(len(places), dtype=bool)
    share = np.isin(material, inside).mean()
    for indices in (namesakes, inside) if namesakes or share > 0.5 else ():
        done |= np.isin(material, indices)
        if indices and not done.all():
            left = np.flatnonzero(~done)
            nearest, is_near = _nearest(region_of(mesh, ngsolve.VOL, indices), places[left])
            found[left[is_near]], done[left[is_near]] = nearest[is_near], True
    if (done.any() and not done.all()) or (namesakes and not done.any()):
        raise SetupError(
            f"it comes from another mesh, which does not reach {place(places[~done][0])} in "
            f'"{name}". Give values that cover the region: initial={{field: value}}.'
        )
    # A function of other regions is zero here, so that several can be added.
    done |= np.isin(material, inside) & (share > 0.1)
    values = np.zeros((len(places), value.dim))
    if done.any():
        values[done] = value(found[done])
    return values


def _nearest(region: ngsolve.Region, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mesh point that stands for each place outside a region, and whether it is near enough."""
    from scipy.spatial import KDTree

    mesh, dim, middles = region.mesh, region.mesh.dim, centres(region)
    count = min(_CANDIDATES, len(middles))
    closest = KDTree(positions(middles, dim)).query(places, count)[1]
    points, wanted = middles[closest.ravel()], np.repeat(places, count, axis=0)
    vertices = elements_of(mesh.ngmesh, dim).vertices[points["nr"]]
    corners = np.array(mesh.ngmesh.Coordinates())[np.where(vertices < 0, vertices[:, :1], vertices)]
    # The first axes of a simplex or a prism add up to one at most.
    sizes = (vertices >= 0).sum(axis=1)
    simplex = np.arange(dim) < np.select([sizes == dim + 1, sizes == 6], [dim, 2])[:, None]

    def move(reference: np.ndarray, reach: float) -> np.ndarray:
        reference = reference.clip(-reach, 1 + reach)
        excess = ((reference * simplex).sum(axis=1) - 1 - reach).clip(min=0)
        reference -= simplex * (excess / simplex.sum(axis=1).clip(min=1))[:, None]
        for axis, column in zip("xyz", reference.T, strict=False):
            points[axis] = column
        return reference

    reference = np.column_stack([points[axis] for axis in "xyz"[:dim]])
    for _ in range(6):
        jacobians = ngsolve.specialcf.JacobianMatrix(dim)(points).reshape(-1, dim, dim)
        step = np.linalg.pinv(jacobians) @ (wanted - positions(points, dim))[:, :, None]
        reference = move(reference + step[:, :, 0], _REACH)
    continued = points.copy()
    move(reference, 0)
    gaps = np.linalg.norm(wanted - positions(points, dim), axis=1)
    best = count * np.arange(len(places)) + gaps.reshape(-1, count).argmin(axis=1)
    diameters = np.linalg.norm(np.ptp(corners[best], axis=1), axis=1)
    return continued[best], gaps[best] <= _GAP * diameters
