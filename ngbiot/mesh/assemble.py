"""From nodes, elements and groups, as a file or a builder lists them, to a checked mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot.errors import SetupError, quoted
from ngbiot.mesh import edit
from ngbiot.mesh.cells import TET, Elements, add_elements, place, row_keys, stacked
from ngbiot.mesh.contact import check_contact
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.names import Groups, Mesh, default_names, groups_of, unused

MOST_GROUPS = 20_000


@dataclass
class Group:
    """Some elements of one dimension, by their rows, under a name, a number or both."""

    rows: np.ndarray
    name: str | None = None
    number: int | None = None
    minor: bool = False  # gives its name to an index only if no other group does

    @property
    def label(self) -> str:
        return self.name or str(self.number)


@dataclass
class Listing:
    """Elements of one dimension as they were listed: in any orientation, and perhaps twice."""

    vertices: np.ndarray
    groups: list[Group] = field(default_factory=list)


def assemble(points: np.ndarray, cells: Listing, sides: Listing | None = None) -> Mesh:
    """The mesh of these cells. It has what `Topology` asks for, and all points in their order."""
    dim = points.shape[1]
    sides = sides or Listing(np.empty((0, dim), np.int32))
    vertices, material, memberships = _merge(cells)
    spare = unused("untagged" if cells.groups else "domain", (g.label for g in cells.groups))
    regions = [held[0].label if held else spare for held in memberships]
    volume = Elements(dim, vertices, material).take(np.argsort(material, kind="stable"))

    vertices, label, labels = _merge(sides)
    given = Elements(dim - 1, vertices, label)
    facets = Facets(points, volume, given)
    _check_strays(facets, given, labels, regions)
    check_contact(facets, regions)

    # An element inside one region that is in no group says nothing.
    tagged = np.array([bool(held) for held in labels], dtype=bool)[label] & (facets.found >= 0)
    facets.found = np.where(tagged, facets.found, -1)
    missing = facets.unlisted()
    chosen = np.concatenate([facets.found[tagged], missing])
    label = np.concatenate([label[tagged], np.full(len(missing), len(labels))])
    rows = np.stack([label, *facets.materials(chosen)]).T
    _, first, index = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(index, kind="stable")
    surface = facets.elements(chosen[order], index[order])

    patches = rows[first].tolist()
    held = [labels[own] for own, _, _ in patches if own < len(labels)]
    bare = [(inner, outer) for own, inner, outer in patches if own == len(labels)]
    for names in default_names(bare, regions, (group.label for group in sides.groups)):
        held.append([Group(missing, name) for name in names])

    # NGSolve's reference tetrahedron is left-handed by Gmsh's rule.
    is_tet = (dim == 3) & ((volume.vertices >= 0).sum(axis=1) == TET.size)
    volume = volume.mirrored(facets.positive == is_tet)
    del facets
    ngmesh = new_netgen_mesh(points, regions)
    for groups, (_, inner, outer) in zip(held, patches, strict=True):
        edit.set_sides(ngmesh, edit.add_boundary(ngmesh, groups[0].label), inner, outer)
    add_elements(ngmesh, volume)
    add_elements(ngmesh, surface)
    mesh = Mesh(ngmesh)
    _record(groups_of(mesh, ngsolve.VOL), memberships)
    _record(groups_of(mesh, ngsolve.BND), held)
    return mesh


def new_netgen_mesh(points: np.ndarray, regions: Sequence[str]) -> meshing.Mesh:
    """A Netgen mesh with these points and materials, and no elements yet."""
    ngmesh = meshing.Mesh(dim=points.shape[1])
    ngmesh.AddPoints(np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1])))))
    for name in regions:
        ngmesh.AddRegion(name, dim=points.shape[1])
    return ngmesh


def _merge(listing: Listing) -> tuple[np.ndarray, np.ndarray, list[list[Group]]]:
    """The distinct elements, a class for each, and the groups of each class, best name first.

    Elements are in one class if they are in the same groups.
    """
    keys = row_keys(np.sort(listing.vertices, axis=1))
    _, first, distinct = np.unique(keys, return_index=True, return_inverse=True)
    label = np.zeros(len(first), dtype=np.int64)
    classes: list[tuple[int, ...]] = [()]
    for number, group in enumerate(listing.groups):
        members = distinct[group.rows]
        old, which = np.unique(label[members], return_inverse=True)
        label[members] = len(classes) + which
        classes += [(*classes[i], number) for i in old]
        if len(classes) > 5 * MOST_GROUPS:
            raise SetupError("The groups overlap in too many ways. Keep only those that you need.")
    used = sorted(np.unique(label).tolist(), key=lambda i: (not classes[i], classes[i]))
    rank = np.zeros(len(classes), dtype=np.int32)
    rank[used] = np.arange(len(used))
    memberships = [
        sorted(
            (listing.groups[number] for number in classes[i]),
            key=lambda group: (group.minor, not group.name, len(group.rows)),
        )
        for i in used
    ]
    order = np.argsort(first)
    return stacked([listing.vertices[first[order]]]), rank[label[order]], memberships


def _check_strays(
    facets: Facets, given: Elements, labels: list[list[Group]], regions: list[str]
) -> None:
    strays = [i for i in np.unique(given.index[facets.found < 0]) if labels[i]]
    if strays:
        row = np.flatnonzero((given.index == strays[0]) & (facets.found < 0))[:1]
        entity = "Surface" if given.dim == 1 else "Volume"
        raise SetupError(
            f"Elements of {quoted(labels[i][0].label for i in strays)} are no side of any cell, "
            f"for one at {place(given.take(row).centres(facets.points)[0])}, so the cells of a "
            f"region seem to be missing. The regions found are: {quoted(regions)}. In Gmsh, give "
            f"every region a Physical {entity}, and embed or fragment what lies inside one."
        )


def _record(groups: Groups, memberships: list[list[Group]]) -> None:
    names: dict[str, set[int]] = {}
    numbers: dict[int, set[int]] = {}
    for index, held in enumerate(memberships):
        for group in held:
            names.setdefault(group.label, set()).add(index)
            if group.number is not None:
                numbers.setdefault(group.number, set()).add(index)
    for name, indices in names.items():
        if any(memberships[index][0].label != name for index in indices):
            groups.names[name] = frozenset(indices)
    groups.numbers.update({number: frozenset(indices) for number, indices in numbers.items()})
