"""Thin layers wherever a field that diffuses has a skin."""

from __future__ import annotations

from collections.abc import Iterator

import ngsolve
import numpy as np

from ngbiot.assembly.system import System
from ngbiot.measures.coefficients import data_jumps, jumping
from ngbiot.measures.recovery import Recovery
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


def resolving(system: System, time: float) -> ngsolve.Mesh:
    """The model's mesh with layers for the skins that grow in this time, if it needs any."""
    model, mesh = system.model, system.model.layout.mesh
    is_simplicial = elements_of(mesh.ngmesh, mesh.dim).vertices.shape[1] == mesh.dim + 1
    if not model.diffusion or not (is_simplicial or ((old := coarsest(model)) and old.time > time)):
        return mesh
    layering = with_skins(layering_of(system, "resolved"), model, time)
    is_same = layering.base is mesh and len(layering.slices.cells.root) == mesh.ne
    return mesh if is_same else layering.build("resolved")


def layering_of(system: System, who: str) -> Layering:
    """How the mesh got its layers. If data jumps between them, they must stay as they are."""
    topology = checked(system.model.layout.mesh, who)
    layering, mesh = Layering.of(topology.mesh), topology.mesh
    roots = layering.slices.cells.root[topology.neighbours]
    if len(layering.wall) and (found := jumping(system, loads=True)):
        recovery = Recovery(mesh.Region(ngsolve.VOL), 1, True)
        if data_jumps(found, recovery, topology.neighbours[:, roots[0] == roots[1]]).any():
            return Layering.bare(mesh)
    return layering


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
    """The facets of the base where the field drains or is fed, and where materials meet."""
    base = layering.base
    cells, sides = (elements_of(base.ngmesh, base.dim - each) for each in (0, 1))
    fed = (each.surface._patches for _, each in model.natural if each.field is field)
    yield sides.vertices[np.isin(sides.index, list(drains(model, field).union(*fed)))]

    pairs = model.topology.neighbours
    low, high = np.sort(diffusivity[pairs], axis=0)
    one, two = layering.slices.cells.root[pairs]
    names = np.array(base.GetMaterials())[cells.index]
    chosen = (names[one] != names[two]) | (high > CONTRAST * low)
    chosen &= (one != two) & np.isfinite(high)
    one, two = cells.vertices[one[chosen]], cells.vertices[two[chosen]]
    yield one[(one[:, :, None] == two[:, None]).any(axis=2)].reshape(-1, base.dim)
