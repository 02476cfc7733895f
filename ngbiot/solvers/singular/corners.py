"""Pressure modes that no equation sees, in corner cells whose velocity is fixed nearly everywhere.

Taylor-Hood elements have these where a tetrahedron has three faces on walls. They do not affect
the velocity. Each gets the amplitude at which the cell best continues its neighbour.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.assembly.partition import Partition
from ngbiot.mesh.cells import elements_of
from ngbiot.model.layout import Layout, Part
from ngbiot.model.points import invert
from ngbiot.solvers.pencil import Pencil


@dataclass(frozen=True)
class Corner:
    """The columns of `modes` live on `dofs`; their amplitudes are `fit @ values[sources]`."""

    dofs: np.ndarray
    modes: np.ndarray
    sources: np.ndarray
    fit: np.ndarray

    def settle(self, partition: Partition, values: np.ndarray) -> None:
        change = self.modes @ (self.fit @ partition.get(values, self.sources))
        partition.add(values, self.dofs, change)


def corners(layout: Layout, pencil: Pencil, c: float, free: np.ndarray) -> Iterator[Corner]:
    """`free` is on all unknowns."""
    cells = elements_of(layout.mesh.ngmesh, layout.topology.dim)
    for field in layout.fields:
        for part in layout.parts[field] if field.space is ngsolve.H1 else ():
            own = np.flatnonzero(np.isin(cells.index, list(part.materials)))
            vertices = cells.vertices[own]
            is_tip = np.append(np.bincount(vertices[vertices >= 0]) == 1, False)
            for cell in own[is_tip[vertices].any(axis=1)].tolist():
                if corner := _corner(layout.mesh, part, cell, pencil, c, free):
                    yield corner


def _corner(
    mesh: ngsolve.Mesh, part: Part, number: int, pencil: Pencil, c: float, free: np.ndarray
) -> Corner | None:
    cell = ngsolve.ElementId(ngsolve.VOL, number)
    around = [
        other.nr
        for vertex in mesh[cell].vertices
        for other in mesh[vertex].elements
        if other.nr != number and mesh[other].index in part.materials
    ]
    if not around:
        return None

    def dofs_of(nr: int) -> np.ndarray:
        return part.dofs.start + np.array(part.space.GetDofNrs(ngsolve.ElementId(ngsolve.VOL, nr)))

    dofs = dofs_of(number)
    private = free[dofs] & ~np.isin(dofs, np.concatenate([dofs_of(nr) for nr in set(around)]))
    if not private.any():
        return None
    local = _silent(pencil, c, dofs[private], free)
    if not local.size:
        return None
    modes = np.zeros((len(dofs), local.shape[1]))
    modes[private] = local

    neighbour = max(sorted(set(around)), key=around.count)
    rule = ngsolve.IntegrationRule(mesh[cell].type, 2 * part.space.globalorder)
    transform, here, there = mesh.GetTrafo(cell), [], []
    for point in rule.points:
        if found := invert(mesh, neighbour, np.array(transform(*point).point)):
            here.append(np.array(part.space.GetFE(cell).CalcShape(*point)))
            element = part.space.GetFE(ngsolve.ElementId(ngsolve.VOL, neighbour))
            there.append(np.array(element.CalcShape(*found[1])))
    if not here:
        return Corner(dofs, modes, dofs, -np.linalg.pinv(modes))
    fit = np.linalg.pinv(here @ modes) @ np.hstack([-np.array(here), there])
    return Corner(dofs, modes, np.concatenate([dofs, dofs_of(neighbour)]), fit)


def _silent(pencil: Pencil, c: float, rows: np.ndarray, free: np.ndarray) -> np.ndarray:
    """As columns, the combinations of some equations that hold no free unknown."""
    columns, entries = pencil.equations(c, rows)
    blocks = pencil.partition.block_at(columns)
    # Each field's columns are measured against themselves, which makes this free of units.
    # A row's own entry, which may be a large penalty, is measured against that row alone.
    sizes, others = np.zeros(len(pencil.blocks)), entries * (columns != rows[:, None])
    np.maximum.at(sizes, blocks, abs(others).max(axis=0, initial=0))
    sizes = sizes[blocks]
    entries = np.divide(entries, sizes, out=np.sign(entries), where=sizes > 0)
    weights = 1 / np.maximum(abs(entries).max(axis=1, initial=0), 1)[:, None]
    entries = entries * weights * free[columns]
    vectors, values, _ = np.linalg.svd(np.hstack([entries, np.zeros((len(rows),) * 2)]))
    return np.asarray(weights * vectors[:, values < 1e-11])
