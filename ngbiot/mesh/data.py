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


def cell_data(
    mesh: ngsolve.Mesh, source: Any, *, own_order: bool | None = None
) -> ngsolve.CoefficientFunction:
    """A coefficient that is constant in each cell: a number, a vector or a matrix.

    `source` is the name of a cell array in the mesh's file, or an array with a row for each cell in
    the file's order. A mesh that is from no file has its own order. After thin layers or
    refinement, each cell has the value of the one that it came from.

    With `own_order` the rows are those of `mesh.Elements()`, and with `own_order=False` those of
    the file or mesh that it came from.
    """
    arguments.check_is_mesh(mesh)
    known = lineage_of(mesh)
    values = _named(known, source) if isinstance(source, str) else _listed(known, source, own_order)
    if values.shape[1:] == (9,):
        values = values.reshape(-1, 3, 3)
    # Files give three components, whatever the mesh.
    if mesh.dim == 2 and values.shape[1:] == (3,) and not np.nan_to_num(values[:, 2]).any():
        values = values[:, :2]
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


def _named(known: Lineage, name: str) -> np.ndarray:
    if name not in (names := list(known.arrays)):
        raise SetupError(
            f'cell_data: the mesh has no cell array "{name}" that can be read.'
            f"{did_you_mean(name, names)} "
            + (f"Its file has {quoted(names)}." if names else "Give an array instead.")
        )
    return np.asarray(known.arrays[name][known.orders[min(known.in_file)]])


def _listed(known: Lineage, source: Any, own_order: bool | None) -> np.ndarray:
    values, count = (
        clock.numbers(source, "cell_data: the values").filled(np.nan),
        len(known.vertices),
    )
    orders = {count: np.arange(count), **({} if own_order else known.orders)}
    if not 1 <= values.ndim <= 3 or len(values) not in orders or not values.size:
        raise SetupError(
            f"cell_data: give a number, a vector or a matrix for each of the {min(orders)} cells, "
            f"not an array of shape {values.shape}."
        )
    if (orders[len(values)] < 0).any():
        raise SetupError(
            "cell_data: the run that this mesh is from did not store the order of its file. Read "
            "that file again, or give own_order=True if the array is in the order of this mesh."
        )
    found = np.asarray(values[orders[len(values)]])
    is_open = own_order is None and len(values) == count and count not in known.in_file
    if is_open and not np.array_equal(found, values, equal_nan=True):
        raise SetupError(
            "cell_data: this mesh has the cells of the one that it came from, in another order. "
            "Give own_order=True if the array is in the order of this mesh, or False if in that."
        )
    return found


def _function(mesh: ngsolve.Mesh, values: np.ndarray) -> ngsolve.CoefficientFunction:
    # `Refine` hands a value down to the parts of a triangle or a tetrahedron, but of no other cell.
    follows = elements_of(mesh.ngmesh, mesh.dim).vertices.shape[1] == mesh.dim + 1
    space, parts = ngsolve.L2(mesh, order=0, autoupdate=follows), []
    for column in values.reshape(mesh.ne, -1).T:
        parts.append(ngsolve.GridFunction(space, autoupdate=follows))
        parts[-1].vec.FV().NumPy()[:] = column
    if len(parts) == 1:
        return parts[0]
    return ngsolve.CF(tuple(parts), dims=values.shape[1:])
