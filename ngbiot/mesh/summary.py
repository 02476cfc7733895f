"""A mesh described in text, for a user who needs to learn its names."""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.errors import quoted
from ngbiot.mesh.cells import elements_of, place
from ngbiot.mesh.names import groups_of
from ngbiot.mesh.topology import Topology


def describe(mesh: ngsolve.Mesh) -> str:
    """The mesh's dimension and bounding box, and its regions, boundaries and interfaces."""
    topology = Topology(mesh)
    mesh, dim, patches = topology.mesh, topology.dim, topology.patches
    points = np.array(mesh.ngmesh.Coordinates())
    points[np.abs(points) < 1e-12 * np.abs(points).max()] = 0
    cells = elements_of(mesh.ngmesh, dim)
    kinds = ", ".join(f"{len(rows)} {kind.name}" for kind, rows, _ in cells.by_kind())
    order = mesh.GetCurveOrder()
    lines = [
        f"Dimension: {dim}",
        f"Bounding box: {place(points.min(axis=0))} to {place(points.max(axis=0))}",
        f"Cells: {kinds}" + (f", curved to order {order}" if order > 1 else ""),
        f"Vertices: {mesh.nv}",
    ]

    tables: dict[str, list[list[str]]] = {"Regions": [], "Boundaries": [], "Interfaces": []}
    for vb, elements in ((ngsolve.VOL, cells), (ngsolve.BND, elements_of(mesh.ngmesh, dim - 1))):
        sizes = np.array(ngsolve.Integrate(1, mesh, vb, order=dim * order, region_wise=True))
        counts = np.bincount(elements.index)
        numbers = groups_of(mesh, vb).numbers
        for name, held in topology.names(vb).items():
            own = sorted(held)
            number = ", ".join(str(n) for n, others in numbers.items() if others == held)
            row = [f'"{name}"', number, str(counts[own].sum()), f"{sizes[own].sum():.6g}"]
            if vb == ngsolve.VOL:
                tables["Regions"].append(row)
                continue
            beside = {side for i in own for side in (patches[i].inner, patches[i].outer)}
            row.append(quoted(name for i, name in enumerate(topology.region_names) if i in beside))
            tables["Boundaries" if None in beside else "Interfaces"].append(row)

    measures = ("length", "area", "volume")
    for title, rows in tables.items():
        head = [title, "number", "facets", measures[dim - 2], "beside"]
        if title == "Regions":
            head = [title, "number", "cells", measures[dim - 1]]
        widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
        lines.append("")
        for row in (
            [head, *sorted(rows, key=lambda row: (len(row[1]), row[1], row[0]))]
            if rows
            else [[f"{title}: none"]]
        ):
            lines.append("  ".join(map(str.ljust, row, widths)).rstrip())
    return "\n".join(lines)
