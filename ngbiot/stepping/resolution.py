"""The shortest time that the mesh resolves, for fields that diffuse."""

from __future__ import annotations

from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.kinds import Value
from ngbiot.mesh.cells import elements_of
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.points import centres
from ngbiot.model.surfaces import Surface

# A neighbour whose diffusivity is this many times larger drains a cell as a boundary does.
CONTRAST = 10


@dataclass(frozen=True)
class Resolution:
    """Before `time`, the field's boundary layer is thinner than cells of this thickness resolve."""

    field: Field
    time: float
    thickness: float
    remedy: str

    def message(self, dt: float) -> str:
        return (
            f"The step {dt:.3g} is so small for this mesh that {self.field} "
            "will oscillate near its "
            f"boundary after a sudden change. The cells there must be thinner than "
            f"{self.thickness * (dt / self.time) ** 0.5:.3g} (now {self.thickness:.3g}): run "
            f"simulation.resolved({dt:.3g}) instead, which adds thin layers. Or take steps of at "
            f"least {self.time:.3g}. {self.remedy}"
        ).strip()


def coarsest(model: Model) -> Resolution | None:
    """The worst case where a diffusing field is fixed or coupled, or drains into a layer."""
    found = []
    for field in {item.field for _, item in model.diffusion}:
        found += _between_layers(model, field)
        if not (patches := drains(model, field)):
            continue
        surface = Surface(model.data, patches, model.layout.materials[field])
        points = centres(surface.region)
        items = [(plugin, item) for plugin, item in model.diffusion if item.field is field]
        diffusivities = []
        for plugin, item in items:
            with blaming(plugin):
                cells = model.context.coefficient(item.diffusivity, field.region)
                if cells.dim > 1:
                    normal = ngsolve.specialcf.normal(model.topology.dim)
                    diffusivities.append(((surface.from_inside(cells) * normal) * normal)(points))
                else:
                    diffusivities.append(surface.from_inside(cells)(points))
        thickness = _thickness(surface, points, model.topology.dim)
        with np.errstate(all="ignore"):
            times = _time(field, thickness, np.max(diffusivities, axis=0).ravel())
        times = np.nan_to_num(times, nan=0, posinf=0)
        worst = int(times.argmax())
        remedy = " ".join(item.remedy for _, item in items if item.remedy)
        found.append(Resolution(field, float(times[worst]), float(thickness[worst]), remedy))
    return max(found, key=lambda each: each.time, default=None)


def drains(model: Model, field: Field) -> frozenset[int]:
    """The patches on which a field is fixed or coupled."""
    return frozenset().union(
        *(c.surface._patches for _, c in model.constraints if c.field is field),
        *(c.interface._patches for _, c in model.claims if field in c.governs and not c.sealed),
    )


def _between_layers(model: Model, field: Field) -> list[Resolution]:
    mesh, dim = model.layout.mesh, model.topology.dim
    points, items = centres(model.layout.region(field)), []
    for plugin, item in model.diffusion:
        if item.field is field:
            with blaming(plugin):
                items.append(
                    (model.context.coefficient(item.diffusivity, field.region), item.remedy)
                )
    if all(model.read(cf).is_uniform for cf, _ in items):
        return []
    tensors = np.full((len(items), mesh.ne, dim, dim), np.nan)
    for own, (cf, _) in zip(tensors, items, strict=True):
        own[points["nr"]] = (cf if cf.dim > 1 else cf * ngsolve.Id(dim))(points).reshape(
            -1, dim, dim
        )
    sizes = np.linalg.norm(tensors.clip(max=1e100), axis=(2, 3)).max(axis=0)
    pairs = np.hstack([model.topology.neighbours, model.topology.neighbours[::-1]])
    slow, quick = pairs[:, sizes[pairs[1]] > CONTRAST * sizes[pairs[0]]]
    cells, positions = elements_of(mesh.ngmesh, dim).vertices, np.array(mesh.ngmesh.Coordinates())
    remedy, found = " ".join(text for _, text in items if text), []
    # The slowest cells, and a sample of the others.
    order = np.argsort(sizes[slow], kind="stable")
    for pair in np.union1d(order[:100], order[:: 1 + len(order) // 100]):
        own = cells[slow[pair]][cells[slow[pair]] >= 0]
        facet = positions[np.intersect1d(own, cells[quick[pair]])]
        normal = np.linalg.svd(facet - facet.mean(axis=0))[2][-1]
        thickness = float(np.ptp(positions[own] @ normal))
        if (diffusivity := (tensors[:, slow[pair]] @ normal @ normal).max()) > 0:
            found.append(Resolution(field, _time(field, thickness, diffusivity), thickness, remedy))
    return found


def _time(field: Field, thickness: Value, diffusivity: Value) -> Value:
    """At this step the overshoot in Terzaghi's column has fallen to about 1%."""
    return thickness**2 / (2.5 * field.order**2 * diffusivity)


def _thickness(surface: Surface, points: np.ndarray, dim: int) -> np.ndarray:
    """The extent along the normal of the cell at each facet, however curved the two are."""
    jacobians = surface.from_inside(ngsolve.specialcf.JacobianMatrix(dim))(points)
    normals = ngsolve.specialcf.normal(dim)(points)
    heights = (normals[:, None] @ jacobians.reshape(-1, dim, dim))[:, 0]
    return np.asarray(np.ptp(np.pad(heights, ((0, 0), (0, 1))), axis=1))
