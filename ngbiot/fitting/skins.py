"""Thin layers wherever a field that diffuses has a skin."""

from __future__ import annotations

from collections.abc import Iterator

import ngsolve
import numpy as np

from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.refine.layers import Layering
from ngbiot.mesh.refine.subdivision import checked
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.points import centres
from ngbiot.stepping.resolution import CONTRAST, coarsest, drains

# The first layer's thickness over the skin's and over the field's order.
_SHARE = 0.4


def resolving(model: Model, time: float) -> ngsolve.Mesh:
    """The model's mesh with layers for the skins that grow in this time, if it needs any."""
    mesh = model.layout.mesh
    is_simplicial = elements_of(mesh.ngmesh, mesh.dim).vertices.shape[1] == mesh.dim + 1
    if not model.diffusion or not (is_simplicial or ((old := coarsest(model)) and old.time > time)):
        return mesh
    layering = with_skins(Layering.of(checked(mesh, "resolved").mesh), model, time)
    is_same = layering.base is mesh and len(layering.slices.cells.root) == mesh.ne
    return mesh if is_same else layering.build("resolved")


def with_skins(layering: Layering, model: Model, time: float) -> Layering:
    """The layering of the model's mesh, with layers for the skins that grow in this time."""
    result, roots = layering, layering.slices.cells.root
    for field in sorted({item.field for _, item in model.diffusion}, key=str):
        diffusivity = _diffusivity(model, field)
        thickness = np.full(layering.base.ne, np.inf)
        np.minimum.at(thickness, roots, _SHARE * max(field.order, 1) * np.sqrt(diffusivity * time))
        wall = np.concatenate(list(_walls(layering, model, field, diffusivity)))
        result = result.adding(wall, thickness)
    return result


def _diffusivity(model: Model, field: Field) -> np.ndarray:
    """In each cell, the least in any direction; infinite where there is none."""
    points, dim = centres(model.layout.region(field)), model.topology.dim
    least = np.full(model.layout.mesh.ne, np.inf)
    for plugin, item in model.diffusion:
        if item.field is field:
            with blaming(plugin):
                cf = model.context.coefficient(item.diffusivity, field.region)
                tensors = (cf if cf.dim > 1 else cf * ngsolve.Id(dim))(points).reshape(-1, dim, dim)
            own = np.linalg.eigvalsh(np.nan_to_num(tensors).clip(-1e100, 1e100))[:, 0]
            least[points["nr"]] = np.minimum(least[points["nr"]], np.where(own > 0, own, np.inf))
    return least


def _walls(
    layering: Layering, model: Model, field: Field, diffusivity: np.ndarray
) -> Iterator[np.ndarray]:
    """The facets of the base through which the field drains or is fed, and those at a contrast."""
    base = layering.base
    cells, sides = (elements_of(base.ngmesh, base.dim - each) for each in (0, 1))
    fed = (each.surface._patches for _, each in model.natural if each.field is field)
    yield sides.vertices[np.isin(sides.index, list(drains(model, field).union(*fed)))]

    pairs = model.topology.neighbours
    low, high = np.sort(diffusivity[pairs], axis=0)
    one, two = layering.slices.cells.root[pairs]
    limit = np.where(cells.index[one] == cells.index[two], CONTRAST, 1.01)
    chosen = (one != two) & (high > limit * low) & np.isfinite(high)
    one, two = cells.vertices[one[chosen]], cells.vertices[two[chosen]]
    yield one[(one[:, :, None] == two[:, None]).any(axis=2)].reshape(-1, base.dim)
