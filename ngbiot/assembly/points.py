"""Loads at points."""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.errors import SetupError
from ngbiot.model.data.coefficients import as_coefficient
from ngbiot.model.items import PointLoad
from ngbiot.model.model import Model
from ngbiot.model.points import mesh_point


def point_load(model: Model, load: PointLoad) -> tuple[int, np.ndarray, Tracked]:
    """A point load's material, the unknowns whose equations it enters, and what it adds to each."""
    layout, field = model.layout, load.field
    if field.space not in (ngsolve.H1, ngsolve.VectorH1):
        raise SetupError(f"{field} takes no point load: only fields in H1 or VectorH1 do.")
    vector = layout.is_vector(field)
    coefficient = as_coefficient(load.value, "vector" if vector else "scalar")
    value = model.context.coefficient(coefficient, field.region)
    cell, reference = layout.locate(field, load.point)
    part = next(p for p in layout.parts[field] if layout.mesh[cell].index in p.materials)
    scalars = part.space.components[0] if vector else part.space
    shapes = np.array(scalars.GetFE(cell).CalcShape(*reference))

    point = mesh_point(layout.mesh, cell.nr, reference)

    def assemble() -> np.ndarray:
        return np.outer(value(point), shapes).ravel()

    dofs = part.dofs.start + np.array(part.space.GetDofNrs(cell))
    return layout.mesh[cell].index, dofs, Tracked(assemble, Inputs([value]))
