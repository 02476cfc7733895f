"""The motions and levels that a model may fail to determine: rigid motions and constants."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import ngsolve
import numpy as np

from ngbiot.assembly.system import System
from ngbiot.assembly.ties import Ties
from ngbiot.mesh.cells import elements_of
from ngbiot.model.items import AXES, Field
from ngbiot.model.layout import Layout, Part


@dataclass(frozen=True, eq=False)
class Mode:
    """A vector of unknowns of size one on one connected body. Multipliers have no field."""

    field: Field | None
    motion: str | None
    centre: np.ndarray
    dofs: np.ndarray
    values: np.ndarray


def modes_of(system: System) -> list[Mode]:
    layout = system.model.layout
    points = np.array(layout.mesh.ngmesh.Coordinates())
    cells = elements_of(layout.mesh.ngmesh, layout.topology.dim)
    bodies: dict[frozenset[int], list[np.ndarray]] = {}
    modes: list[Mode] = []
    for field in layout.fields:
        for part in layout.parts[field]:
            if part.materials not in bodies:
                own = cells.vertices[np.isin(cells.index, list(part.materials))]
                bodies[part.materials] = _bodies(own, layout.mesh.nv)
            if field.space in (ngsolve.H1, ngsolve.VectorH1):
                for body in bodies[part.materials]:
                    modes += _on_body(layout, field, part, body, points)
            elif field.boundary is not None or not layout.is_vector(field):
                modes += _whole(layout, field, part, points[bodies[part.materials][0]].mean(axis=0))
    for field, place, rows in system.held:
        for body in bodies[layout.materials[field]]:
            centre, is_tie = points[body].mean(axis=0), isinstance(rows, Ties)
            for values in (rows.uniform, 0 if is_tie else system.beside_ties.get(field, 0)):
                own = np.flatnonzero(np.isin(rows.vertices, body) & (values != 0))
                if len(own):
                    modes.append(
                        Mode(None, None, centre, place.start + own, np.asarray(values)[own])
                    )
    return [mode for mode in modes if len(mode.dofs)]


def _whole(layout: Layout, field: Field, part: Part, centre: np.ndarray) -> Iterator[Mode]:
    """The level of a scalar in any space, or the rigid motions of a vector on a boundary."""
    shapes: list[tuple[str | None, object]] = [(None, 1)]
    if layout.is_vector(field):
        axes, position = np.eye(layout.topology.dim), (ngsolve.x, ngsolve.y, ngsolve.z)
        shapes = [(f"slide along {name}", tuple(a)) for name, a in zip(AXES, axes, strict=False)]
        for a, b in combinations(range(len(axes)), 2):
            one, two = (ngsolve.CF(tuple(axes[i])) for i in (a, b))
            turn = (position[a] - centre[a]) * two - (position[b] - centre[b]) * one
            shapes.append(("rotate", turn))
    for motion, shape in shapes:
        function = ngsolve.GridFunction(part.space, autoupdate=False)
        dual = not layout.fills_cells(field) and not issubclass(field.space, ngsolve.SurfaceL2)
        function.Set(ngsolve.CF(shape), dual=dual, definedon=layout.home(field, part))
        values = np.array(function.vec.FV().NumPy())
        values /= abs(values).max(initial=1e-300) if motion else 1
        yield Mode(field, motion, centre, part.dofs.start + np.arange(len(values)), values)


def _bodies(cells: np.ndarray, count: int) -> list[np.ndarray]:
    """The vertices of each connected set of cells."""
    real = cells >= 0
    one, two = np.broadcast_to(cells[:, :1], cells.shape)[real], cells[real]
    # Union-find on whole arrays. Importing SciPy's graph module would take longer.
    labels = np.arange(count)
    while (apart := labels[one] != labels[two]).any():
        one, two = one[apart], two[apart]
        low, high = np.sort([labels[one], labels[two]], axis=0)
        labels[high] = low
        while (labels != (roots := labels[labels])).any():
            labels = roots
    vertices = np.flatnonzero(np.bincount(cells[real]))
    return [vertices[labels[vertices] == label] for label in np.unique(labels[vertices])]


def _on_body(
    layout: Layout, field: Field, part: Part, body: np.ndarray, points: np.ndarray
) -> Iterator[Mode]:
    """In NGSolve's basis the first unknowns are the values at the vertices."""
    centre, ones, start = points[body].mean(axis=0), np.ones(len(body)), part.dofs.start
    if not layout.is_vector(field):
        yield Mode(field, None, centre, start + body, ones)
        return
    dim = layout.topology.dim
    stride = part.space.ndof // dim
    for axis in range(dim):
        yield Mode(field, f"slide along {AXES[axis]}", centre, start + axis * stride + body, ones)
    dofs, arms = body, points[body] - centre
    if layout.mesh.GetCurveOrder() > 1:
        position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dim]) - ngsolve.CF(tuple(centre))
        dofs = _dofs_around(layout, part, body)
        arms = _interpolated(layout, part, position).reshape(dim, -1).T[dofs]
    arms = arms / abs(arms).max()
    for a, b in combinations(range(dim), 2):
        both = start + np.concatenate([a * stride + dofs, b * stride + dofs])
        yield Mode(field, "rotate", centre, both, np.concatenate([-arms[:, b], arms[:, a]]))


def _dofs_around(layout: Layout, part: Part, body: np.ndarray) -> np.ndarray:
    """The scalar unknowns of a body: those that survive a product with its indicator."""
    scalars = part.space.components[0]
    indicator, result = (ngsolve.GridFunction(scalars, autoupdate=False) for _ in range(2))
    indicator.vec.FV().NumPy()[body] = 1
    every = ngsolve.GridFunction(scalars, autoupdate=False)
    every.vec[:] = 1
    result.Set(indicator * every, definedon=layout.topology.volume(part.materials))
    return np.flatnonzero(result.vec.FV().NumPy() > 0.5)


def _interpolated(layout: Layout, part: Part, value: object) -> np.ndarray:
    function = ngsolve.GridFunction(part.space, autoupdate=False)
    function.Set(ngsolve.CF(value), definedon=layout.topology.volume(part.materials))
    return np.array(function.vec.FV().NumPy())
