"""Curved cells that fold over themselves."""

from __future__ import annotations

import warnings

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import Elements, elements_of, place
from ngbiot.mesh.contact import CHECKED
from ngbiot.mesh.curvature import Layout, curve_order, curved_cells, reference_corners
from ngbiot.mesh.facets import Facets

#: The `reach` that finds only cells whose middle is inside out. Netgen's coarse meshes often fold
#: further out.
DEEP = 0.0


def checked_leniently(mesh: ngsolve.Mesh) -> np.ndarray:
    """`check_not_inverted`, which only warns of a fold at a cell's rim."""
    try:
        return check_not_inverted(mesh)
    except SetupError as error:
        try:
            turned = check_not_inverted(mesh, DEEP)
        except SetupError:
            if CHECKED not in vars(mesh):
                raise
            turned = np.zeros(mesh.ne, dtype=bool)  # A stored run opens, whatever its cells.
        warnings.warn(str(error), stacklevel=2)
        return turned


def check_not_inverted(mesh: ngsolve.Mesh, reach: float = 0.8) -> np.ndarray:
    """Refuse cells that lie over a neighbour, or fold within `reach` of the way to their rim.

    It returns `Facets.turned`: a slice of a curved cell may be sound only because it is curved.
    """
    turned = np.zeros(mesh.ne, dtype=bool)
    if curve_order(mesh) == 1:
        return turned
    volume = ngsolve.Det(ngsolve.specialcf.JacobianMatrix(mesh.dim))
    points, cells = np.array(mesh.ngmesh.Coordinates()), elements_of(mesh.ngmesh, mesh.dim)
    folded = turned.copy()
    for kind, numbers, vertices, at in curved_cells(mesh):
        rim = np.concatenate([np.eye(kind.size), Layout(2, kind.edges).weights(kind)])
        values = at(volume, reach * rim + (1 - reach) / kind.size)[:, :, 0]
        folded[numbers] = ~((values > 0).all(axis=1) | (values < 0).all(axis=1))
        slopes = np.linalg.pinv(reference_corners(kind) - reference_corners(kind).mean(axis=0))
        straight = np.linalg.det(slopes @ (points[vertices] - points[vertices[:, :1]]))
        turned[numbers] = np.sign(straight) != np.sign(values.mean(axis=1))
    if turned.any() and not folded.any():
        try:
            Facets(
                points,
                cells,
                Elements(mesh.dim - 1, cells.vertices[:0, :1], cells.index[:0]),
                turned,
            )
        except SetupError:
            folded = turned
    if folded.any():
        first = cells.take(np.flatnonzero(folded)[:1])
        raise SetupError(
            f"The curved {next(first.by_kind())[0].name} at {place(first.centres(points)[0])} is "
            "degenerate: it folds over itself. Use smaller cells where the boundary bends, or "
            "straight ones (order 1). In Gmsh, Mesh.HighOrderOptimize = 2 untangles such cells. "
            "For thin layers, mesh without them, and add them with ngbiot.mesh.with_layers."
        )
    return turned
