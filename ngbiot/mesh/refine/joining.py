"""One mesh from several that were made separately.

The cells at the interface are divided until both sides have the same facets. The result is an
ordinary mesh, so every law, output and solver works on it, and fluid is conserved exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, quoted
from ngbiot.mesh import curvature
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.mesh.cells import Elements, elements_of, find_rows
from ngbiot.mesh.contact import pieces_of
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.folds import check_not_inverted
from ngbiot.mesh.naming import groups_in
from ngbiot.mesh.refine.hull import EXACT, GAP, Contact, Hull
from ngbiot.mesh.refine.imprint import Blocked
from ngbiot.mesh.refine.matching import Match, chosen, matched, unfit
from ngbiot.mesh.refine.subdivision import Children, Subdivision, checked, volumes

# The share of its volume that a cell must keep as it gives way, at each attempt.
_KEPT = (0.3, 0.3, 0.2, 0.1, 0, 0, 0)


def join(*meshes: ngsolve.Mesh) -> ngsolve.Mesh:
    """One mesh from some that were made separately. Where they touch is `interface`.

    Their nodes need not match, and their surfaces may differ by a tenth of a cell. All names are
    kept, but the interface loses those that also stand for something else, such as `bottom`.
    """
    if len(meshes) == 1 and isinstance(meshes[0], list | tuple):
        meshes = tuple(meshes[0])
    if len(meshes) < 2:
        raise SetupError("join: give at least two meshes, as in join(fluid_mesh, solid_mesh).")
    parts = [checked(mesh, "join").mesh for mesh in meshes]
    if len({part.dim for part in parts}) > 1:
        raise SetupError("join: some of the meshes are 2D, and some 3D.")
    return _all(parts, is_one_file=False)


def mended(mesh: ngsolve.Mesh) -> ngsolve.Mesh:
    """`join` for the pieces of one mesh that share no facets."""
    points = np.array(mesh.ngmesh.Coordinates())
    cells, sides = (elements_of(mesh.ngmesh, mesh.dim - each) for each in (0, 1))
    facets, curved = Facets(points, cells, sides), curvature.measure(mesh)
    try:
        return _from_pieces(mesh, facets, curved, pieces_of(facets, across_materials=True))
    except SetupError:  # Two regions that do not match may both match a third.
        return _from_pieces(mesh, facets, curved, pieces_of(facets))


def _from_pieces(
    mesh: ngsolve.Mesh, facets: Facets, curved: curvature.Curvature | None, labels: np.ndarray
) -> ngsolve.Mesh:
    points, cells, parts = facets.points, facets.cells, []
    sides, beside = elements_of(mesh.ngmesh, mesh.dim - 1), (facets.inner, facets.outer)
    of_sides = np.append(labels, -1)[np.array(beside)[:, facets.found]]
    for label in range(labels.max() + 1):
        own = cells.take(labels == label), sides.take((of_sides == label).any(axis=0))
        kept = np.setdiff1d(own[0].vertices, [-1])
        number = np.full(len(points) + 1, -1, dtype=np.int32)
        number[kept] = np.arange(len(kept))
        listings = (
            Listing(number[each.vertices], groups_in(mesh, vb, each))
            for each, vb in zip(own, (ngsolve.VOL, ngsolve.BND), strict=True)
        )
        parts.append(part := assemble(points[kept], *listings))
        if curved:
            curvature.bend(part, curved.moved(number, number[own[0].vertices]))
    if len(parts) == 1:
        return parts[0]
    return _all([checked(part, "join").mesh for part in parts], is_one_file=True)


def _all(parts: Sequence[ngsolve.Mesh], is_one_file: bool) -> ngsolve.Mesh:
    mesh, rest = parts[0], [Hull(part) for part in parts[1:]]
    # A number that stands for different things in two meshes stands for nothing in the whole.
    lost = [set[int]() if is_one_file else _repeated(parts, each) for each in (0, 1)]
    while rest:
        hull = Hull(mesh)
        gaps = [Contact(other, hull).least for other in rest] if len(rest) > 1 else [0]
        other = rest.pop(int(np.argmin(gaps)))
        try:
            contact = chosen(hull, other, GAP)
            mesh = _pair(contact, lost)
        except SetupError:
            contact = chosen(hull, other, EXACT)
            mesh = _pair(contact, lost)
        if not (contact.touches.any() or is_one_file):
            names = quoted(dict.fromkeys(other.mesh.GetMaterials()))
            raise SetupError(
                f"join: the mesh of {names} touches no other. Its surface must lie within {GAP:g} "
                "of a cell from another's, with the cells on opposite sides. Check the units and "
                "the positions with ngbiot.mesh.describe."
            )
    return mesh


def _repeated(parts: Sequence[ngsolve.Mesh], codimension: int) -> set[int]:
    vb, seen, found = (ngsolve.VOL, ngsolve.BND)[codimension], set[int](), set[int]()
    for part in parts:
        groups = groups_in(part, vb, elements_of(part.ngmesh, part.dim - codimension))
        own = {group.number for group in groups if group.number is not None}
        found, seen = found | (own & seen), seen | own
    return found


def _pair(contact: Contact, lost: list[set[int]]) -> ngsolve.Mesh:
    care, guest = np.ones(len(contact.guest.points)), contact.guest
    for kept in _KEPT:
        try:
            return _merged(contact, matched(contact, care), kept, lost)
        except Blocked as error:
            care[vertices := list(error.args)] *= 0.4
    raise unfit(guest.points[vertices[0]])


def _merged(contact: Contact, match: Match, kept: float, lost: list[set[int]]) -> ngsolve.Mesh:
    host, guest = match.host, match.guest
    order = max(curvature.curve_order(each.mesh) for each in (host, guest))
    (points, curved), (own_points, own_curved) = host.shape(order), guest.shape(order)
    is_own = np.ones(len(own_points), dtype=bool)
    is_own[list(match.twins)] = False
    number = (len(points) + np.cumsum(is_own) - 1).astype(np.int32)
    number[list(match.twins)] = list(match.twins.values())
    points = np.concatenate([points, own_points[is_own]])

    signs = np.where(contact.guest.positive[guest.cells.root], 1, -1)
    after = signs * volumes(points, number[guest.cells.nodes])
    before = signs * volumes(own_points, guest.cells.nodes)
    is_spoilt = after <= kept * before.clip(min=0)
    if is_spoilt.any() and (kept or order == 1):
        roots = elements_of(guest.mesh.ngmesh, guest.mesh.dim).vertices[guest.cells.root[is_spoilt]]
        raise Blocked(*np.unique(roots).tolist())

    cells, sides = (_listing(host, guest, number, each, lost[each]) for each in (0, 1))
    positive = np.r_[contact.host.positive[host.cells.root], signs > 0]
    cells.turned = (volumes(points, cells.vertices) > 0) != positive
    try:
        mesh = assemble(points, cells, _named(sides, match, contact))
        curved = curvature.united(
            curved, own_curved and own_curved.moved(number, number[guest.cells.nodes], match.shared)
        )
        curvature.bend(mesh, curved)
        check_not_inverted(mesh)
    except SetupError as error:
        if order > 1 and kept:
            raise Blocked(*range(guest.mesh.nv)) from None
        raise SetupError(f"join: the meshes do not fit. {str(error).split('. ')[0]}.") from None
    return mesh


def _listing(
    host: Subdivision, guest: Subdivision, number: np.ndarray, codimension: int, lost: set[int]
) -> Listing:
    """The cells or the boundary elements of both, the host's first."""
    rows, groups = list[np.ndarray](), []
    for whole in (host, guest):
        own: Children = (whole.cells, whole.sides)[codimension]
        dim, start = whole.mesh.dim - codimension, sum(map(len, rows))
        elements = Elements(dim, own.nodes, elements_of(whole.mesh.ngmesh, dim).index[own.root])
        found = groups_in(whole.mesh, (ngsolve.VOL, ngsolve.BND)[codimension], elements)
        groups += [replace(g, rows=g.rows + start) for g in found if g.number not in lost]
        rows.append(own.nodes if whole is host else number[own.nodes])
    return Listing(np.concatenate(rows).astype(np.int32), groups)


def _named(sides: Listing, match: Match, contact: Contact) -> Listing:
    """With the names of the interface. It keeps an old one only if that has no other facets."""
    found = find_rows(np.sort(match.shared, axis=1), np.sort(sides.vertices, axis=1))
    outside = {(g.name, g.number) for g in sides.groups if (found[g.rows] < 0).any()}
    groups = [
        replace(g, rows=g.rows[found[g.rows] < 0]) if (g.name, g.number) in outside else g
        for g in sides.groups
    ]
    regions, start = np.empty((2, len(match.shared)), dtype=object), 0
    for own, whole, hull in zip(
        regions, (match.host, match.guest), (contact.host, contact.guest), strict=True
    ):
        rows = found[start : (start := start + len(whole.sides.root))]
        own[rows[rows >= 0]] = hull.regions[whole.sides.root[rows >= 0]]
    for one, two in sorted({pair for pair in zip(*regions, strict=True) if pair[0] != pair[1]}):
        rows = np.flatnonzero(np.append((regions[0] == one) & (regions[1] == two), False)[found])
        groups.append(Group(rows, "interface"))
        groups += [Group(rows, f"{a}_{b}_interface", rank=2) for a, b in ((one, two), (two, one))]
    return Listing(sides.vertices, [group for group in groups if len(group.rows)])
