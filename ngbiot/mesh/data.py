"""Data that has one value in each cell."""

from __future__ import annotations

from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh import arguments
from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.lineage import Lineage, lineage_of


def cell_data(mesh: ngsolve.Mesh, source: Any) -> ngsolve.CoefficientFunction:
    """A coefficient that is constant in each cell: a number, a vector or a matrix.

    `source` is the name of a cell array in the mesh's file, or an array with a row for each cell in
    the file's order. A mesh that is from no file has its own order. After thin layers or
    refinement, each cell has the value of the one that it came from.
    """
    arguments.check_is_mesh(mesh)
    known = lineage_of(mesh)
    values = _named(known, source) if isinstance(source, str) else _listed(mesh, known, source)
    if values.shape[1:] == (9,):
        values = values.reshape(-1, 3, 3)
    # Files give three components, whatever the mesh.
    if mesh.dim == 2 and values.shape[1:] == (3,) and not np.nan_to_num(values[:, 2]).any():
        values = values[:, :2]
    elif mesh.dim == 2 and values.shape[1:] == (3, 3):
        values = values[:, :2, :2]
    index, gaps = (
        elements_of(mesh.ngmesh, mesh.dim).index,
        ~np.isfinite(values.reshape(mesh.ne, -1)),
    )
    # A permeability may well have no value in the fluid. Using it there is an error.
    lacking = np.bincount(index, gaps.any(axis=1))
    if (partly := (lacking > 0) & (lacking < np.bincount(index))).any() or gaps.any(axis=1).all():
        first = int(partly.argmax())
        raise SetupError(
            f'cell_data: {lacking[first]:.0f} cells of "{mesh.GetMaterials()[first]}" have no '
            "finite value. Give one in all cells of a region."
        )
    return _function(mesh, values)


def _named(known: Lineage | None, name: str) -> np.ndarray:
    names = [] if known is None else list(known.arrays)
    if known is None or name not in names:
        raise SetupError(
            f'cell_data: the mesh has no cell array "{name}".{did_you_mean(name, names)} '
            + (f"Its file has {quoted(names)}." if names else "Give an array instead.")
        )
    return known.arrays[name][known.rows]


def _listed(mesh: ngsolve.Mesh, known: Lineage | None, source: Any) -> np.ndarray:
    values = clock.numbers(source, "cell_data: the values").filled(np.nan)
    orders = {} if known is None else {n: own[known.rows] for n, own in known.orders.items()}
    orders.setdefault(mesh.ne, np.arange(mesh.ne))
    if not 1 <= values.ndim <= 3 or len(values) not in orders or not values.size:
        raise SetupError(
            f"cell_data: give a number, a vector or a matrix for each of the {min(orders)} cells, "
            f"not an array of shape {values.shape}."
        )
    return np.asarray(values[orders[len(values)]])


def _function(mesh: ngsolve.Mesh, values: np.ndarray) -> ngsolve.CoefficientFunction:
    space, parts = ngsolve.L2(mesh, order=0, autoupdate=True), []
    for column in values.reshape(mesh.ne, -1).T:
        parts.append(ngsolve.GridFunction(space, autoupdate=True))
        parts[-1].vec.FV().NumPy()[:] = column
    if len(parts) == 1:
        return parts[0]
    return ngsolve.CF(tuple(parts), dims=values.shape[1:])
