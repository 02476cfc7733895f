"""From nodes, elements and groups, as a file or a builder lists them, to a checked mesh."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot.errors import SetupError, quoted
from ngbiot.mesh import edit
from ngbiot.mesh.cells import TET, Elements, add_elements, place, row_keys
from ngbiot.mesh.contact import check_contact
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.names import Groups, Mesh, default_names, groups_of, unused

MOST_GROUPS = 20_000


@dataclass
class Group:
    """Some elements of one dimension, by their rows, under a name, a number or both."""

    rows: np.ndarray
    name: str | None
    number: int | None = None
    rank: int = 0  # an index takes its NGSolve name from its group of lowest rank, then size
    loose: bool = False  # leaves out facets that bound no region


@dataclass
class Listing:
    """Elements of one dimension as they were listed: in any orientation, and perhaps twice."""

    vertices: np.ndarray
    groups: list[Group] = field(default_factory=list)
    turned: np.ndarray | None = None  # as for `Facets`


def assemble(
    points: np.ndarray, cells: Listing, sides: Listing | None = None, *, apart: bool = False
) -> Mesh:
    """The mesh of these cells. It has what `Topology` asks for, and all points in their order.

    With `apart`, its pieces may touch without sharing nodes.
    """
    dim = points.shape[1]
    rows, material, memberships = _merge(cells)
    spare = unused("untagged" if cells.groups else "domain", _names(cells.groups))
    regions = [[*_names(held), spare][0] for held in memberships]
    order = np.argsort(material, kind="stable")
    volume = Elements(dim, cells.vertices[rows[order]], material[order])
    turned = None if cells.turned is None else cells.turned[rows[order]]

    sides = sides or Listing(np.empty((0, dim), np.int32))
    rows, label, labels = _merge(sides)
    given = Elements(dim - 1, sides.vertices[rows], label)
    facets = Facets(points, volume, given, turned)
    firm = np.array([any(not g.loose for g in held) for held in labels], dtype=bool)[label]
    _check_strays(facets, given.take(firm & (facets.found < 0)), labels, regions)
    if not apart:
        check_contact(facets, regions)

    kept = (facets.found >= 0) & (firm | np.not_equal(*facets.materials(facets.found)))
    missing = facets.unlisted()
    chosen = np.concatenate([facets.found[kept], missing])
    label = np.concatenate([label[kept], np.full(len(missing), len(labels))])
    rows = np.stack([label, *facets.materials(chosen)]).T
    _, first, index = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(index, kind="stable")
    surface = facets.elements(chosen[order], index[order])
    patches = rows[first, 1:].tolist()
    labels.append([])
    held = _name_all([labels[own] for own in rows[first, 0]], patches, regions)

    # NGSolve's reference tetrahedron is left-handed by Gmsh's rule.
    is_tet = (dim == 3) & ((volume.vertices >= 0).sum(axis=1) == TET.size)
    volume = volume.mirrored(facets.positive == is_tet)
    del facets
    ngmesh = new_netgen_mesh(points, regions)
    for groups, (inner, outer) in zip(held, patches, strict=True):
        edit.set_sides(ngmesh, edit.add_boundary(ngmesh, _names(groups)[0]), inner, outer)
    add_elements(ngmesh, volume)
    add_elements(ngmesh, surface)
    mesh = Mesh(ngmesh)
    _record(groups_of(mesh, ngsolve.VOL), memberships)
    _record(groups_of(mesh, ngsolve.BND), held)
    return mesh


def _names(groups: Iterable[Group]) -> list[str]:
    return [group.name for group in groups if group.name]


def _name_all(
    memberships: list[list[Group]], sides: list[tuple[int, int]], regions: list[str]
) -> list[list[Group]]:
    """Name the boundary indices that have no name, and gather the group `interface`."""
    taken = {name for held in memberships for name in _names(held)}
    result = []
    for held, names in zip(memberships, default_names(sides, regions, taken), strict=True):
        added = [name for name in names if name == "interface" or not _names(held)]
        result.append([*held, *(Group(np.empty(0, int), name) for name in added)])
    return result


def new_netgen_mesh(points: np.ndarray, regions: Sequence[str]) -> meshing.Mesh:
    """A Netgen mesh with these points and materials, and no elements yet."""
    ngmesh = meshing.Mesh(dim=points.shape[1])
    ngmesh.AddPoints(np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1])))))
    for name in regions:
        ngmesh.AddRegion(name, dim=points.shape[1])
    return ngmesh


def _merge(listing: Listing) -> tuple[np.ndarray, np.ndarray, list[list[Group]]]:
    """The rows of the distinct elements, a class for each, and each class's groups, best first.

    Elements are in one class if they are in the same groups. They come sorted by their vertices,
    which keeps neighbours close in memory.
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
            key=lambda group: (group.rank, len(group.rows)),
        )
        for i in used
    ]
    return first, rank[label], memberships


def _check_strays(
    facets: Facets, strays: Elements, labels: list[list[Group]], regions: list[str]
) -> None:
    if len(strays):
        names = [name for i in np.unique(strays.index) for name in _names(labels[i])[:1]]
        where = place(strays.take(np.array([0])).centres(facets.points)[0])
        entity = "Surface" if strays.dim == 1 else "Volume"
        raise SetupError(
            f"Elements of {quoted(names[:8])} are no side of any cell, such as the one at {where}, "
            f"so cells seem to be missing. The regions found are: {quoted(regions)}. In Gmsh, give "
            f"every region a Physical {entity}, and embed or fragment what lies inside one."
        )


def _record(groups: Groups, memberships: list[list[Group]]) -> None:
    names: dict[str, set[int]] = {}
    numbers: dict[int, set[int]] = {}
    further = set()
    for index, held in enumerate(memberships):
        further.update(_names(held)[1:])
        for group in held:
            if group.name:
                names.setdefault(group.name, set()).add(index)
            if group.number is not None:
                numbers.setdefault(group.number, set()).add(index)
    groups.names.update({name: frozenset(held) for name, held in names.items() if name in further})
    groups.numbers.update({number: frozenset(held) for number, held in numbers.items()})
