"""The shortest time that the mesh resolves, for fields that diffuse."""

from __future__ import annotations

from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.points import centres
from ngbiot.model.surfaces import Surface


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
            f"boundary after a sudden change. Take steps of at least {self.time:.3g}, or make the "
            f"cells there thinner than {self.thickness * (dt / self.time) ** 0.5:.3g} (now "
            f"{self.thickness:.3g}). {self.remedy}"
        ).strip()


def coarsest(model: Model) -> Resolution | None:
    """The worst case over the surfaces where a diffusing field is fixed or coupled."""
    found = []
    for field in {item.field for _, item in model.diffusion}:
        patches = frozenset().union(
            *(c.surface._patches for _, c in model.constraints if c.field is field),
            *(c.interface._patches for _, c in model.claims if field in c.governs),
        )
        if not patches:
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
        thickness = _thickness(model, field, points)
        # At this step the overshoot in Terzaghi's column has fallen to about 1%.
        with np.errstate(all="ignore"):
            times = thickness**2 / (2.5 * field.order**2 * np.max(diffusivities, axis=0).ravel())
        times = np.nan_to_num(times, nan=0, posinf=0)
        worst = int(times.argmax())
        remedy = " ".join(item.remedy for _, item in items if item.remedy)
        found.append(Resolution(field, float(times[worst]), float(thickness[worst]), remedy))
    return max(found, key=lambda each: each.time, default=None)


def _thickness(model: Model, field: Field, points: np.ndarray) -> np.ndarray:
    """The extent along the normal of the field's cell at each facet."""
    mesh, materials = model.layout.mesh, model.layout.materials[field]
    normals = ngsolve.specialcf.normal(mesh.dim)(points)
    positions = np.array(mesh.ngmesh.Coordinates())
    thickness = []
    for number, normal in zip(points["nr"].tolist(), normals, strict=True):
        facet = mesh[ngsolve.ElementId(ngsolve.BND, number)]
        node = facet.edges[0] if mesh.dim == 2 else facet.faces[0]
        cell = next(mesh[each] for each in mesh[node].elements if mesh[each].index in materials)
        thickness.append(np.ptp(positions[[vertex.nr for vertex in cell.vertices]] @ normal))
    return np.array(thickness)
