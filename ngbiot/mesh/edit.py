"""Changes to the boundary elements of a mesh, made in place. Cells and dofs stay as they are."""

from __future__ import annotations

from typing import Any

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot.kinds import NetgenMesh
from ngbiot.mesh.cells import add_elements, netgen_view
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.names import default_names, groups_of, name_table


def descriptor(ngmesh: NetgenMesh, index: int) -> Any:
    """Netgen's record of a boundary index."""
    return (ngmesh.EdgeDescriptor if ngmesh.dim == 2 else ngmesh.FaceDescriptor)(index + 1)


def set_boundary_name(ngmesh: NetgenMesh, index: int, name: str) -> None:
    setattr(descriptor(ngmesh, index), "name" if ngmesh.dim == 2 else "bcname", name)


def set_sides(ngmesh: NetgenMesh, index: int, inner: int, outer: int) -> None:
    """Record the materials behind and before the normal, which `specialcf.normal(region)` reads."""
    record = descriptor(ngmesh, index)
    record.domin, record.domout = int(inner) + 1, int(outer) + 1
    if ngmesh.dim == 2 and record.edgenr < 0:  # otherwise these refer to a geometry
        record.surfnr = (record.domin, record.domout)


def add_boundary(ngmesh: NetgenMesh, name: str, like: int | None = None) -> int:
    """A new boundary index, on the same part of the geometry as the index `like`."""
    if ngmesh.dim == 2:
        index = ngmesh.Add(meshing.EdgeDescriptor()) - 1
        copied = ["edgenr", "surfnr", "domin", "domout", "tlosurf"]
        descriptor(ngmesh, index).index = index + 1
    else:
        index = ngmesh.GetNFaceDescriptors()
        ngmesh.Add(meshing.FaceDescriptor(surfnr=0, domin=0, domout=0, bc=index + 1))
        copied = ["surfnr", "domin", "domout"]
    for attribute in copied if like is not None else ():
        value = getattr(descriptor(ngmesh, like or 0), attribute)
        setattr(descriptor(ngmesh, index), attribute, value)
    set_boundary_name(ngmesh, index, name)
    return index


def complete_descriptors(mesh: ngsolve.Mesh) -> None:
    """Give each boundary index of a 2D mesh the record that one built by hand may lack."""
    ngmesh = mesh.ngmesh
    for name in mesh.GetBoundaries()[ngmesh.GetNED() :]:
        add_boundary(ngmesh, name)
    if netgen_view(ngmesh, 1)["nodes"][:, 2:].any():  # segments with a middle node
        allow_curved_segments(ngmesh)


def allow_curved_segments(ngmesh: NetgenMesh) -> None:
    """NGSolve takes a segment as straight unless its record has an edge number."""
    for index in range(ngmesh.GetNED()):
        if descriptor(ngmesh, index).edgenr <= 0:
            descriptor(ngmesh, index).edgenr = index + 1


def split_off(mesh: ngsolve.Mesh, rows: np.ndarray, index: int) -> int:
    """Move some elements of a boundary index to a new index with the same names."""
    ngmesh = mesh.ngmesh
    record = descriptor(ngmesh, index)
    new = add_boundary(ngmesh, record.name if mesh.dim == 2 else record.bcname, like=index)
    netgen_view(ngmesh, mesh.dim - 1)["index"][rows] = new + 1
    groups_of(mesh, ngsolve.BND).inherit(new, index)
    return new


def add_facets(mesh: ngsolve.Mesh, facets: Facets, missing: np.ndarray) -> None:
    """Give these facets boundary elements, named after the regions that they bound."""
    sides, which = np.unique(np.stack(facets.materials(missing)).T, axis=0, return_inverse=True)
    groups = groups_of(mesh, ngsolve.BND).names
    names = default_names(sides.tolist(), mesh.GetMaterials(), name_table(mesh, ngsolve.BND))
    indices = []
    for (inner, outer), (name, *others) in zip(sides, names, strict=True):
        indices.append(add_boundary(mesh.ngmesh, name))
        set_sides(mesh.ngmesh, indices[-1], inner, outer)
        for other in others:
            groups[other] = groups.get(other, frozenset()) | {indices[-1]}
    order = np.argsort(which.ravel(), kind="stable")
    index = np.array(indices)[which.ravel()[order]]
    add_elements(mesh.ngmesh, facets.elements(missing[order], index))


def refresh(mesh: ngsolve.Mesh) -> None:
    """Make NGSolve see the changes."""
    mesh.ngmesh.Update()
    mesh.ngmesh.UpdateTopology()
    mesh._updateBuffers()
