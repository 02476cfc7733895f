"""Dividing two meshes that touch, so that they have the same facets there."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import place
from ngbiot.mesh.curvature import curve_order
from ngbiot.mesh.refine.cones import coned
from ngbiot.mesh.refine.hull import EXACT, GAP, SMOOTH, Contact, Hull, Simplex
from ngbiot.mesh.refine.imprint import Blocked, Imprint
from ngbiot.mesh.refine.subdivision import Subdivision


@dataclass(frozen=True)
class Match:
    """`twins` has the host's node for some of the guest's. `shared` are facets of the host."""

    host: Subdivision
    guest: Subdivision
    twins: dict[int, int]
    shared: np.ndarray


def chosen(one: Hull, two: Hull, slack: float) -> Contact:
    """Their contact, with a host that covers it whole. The host gives the interface its shape."""
    for attempt in range(3):
        contacts = sorted(Contact.both_ways(one, two, slack), key=_merit, reverse=True)
        # A thin part keeps its thickness.
        if contacts[0].strain > max(0.02, 3 * contacts[1].strain):
            contacts.reverse()
        for each in contacts:
            if each.gaps.max() > GAP:
                where = place(each.guest.corners[each.gaps.argmax()].mean(axis=0))
                raise SetupError(
                    f"join: at {where} the meshes are {each.gaps.max():.2g} of a cell apart, or "
                    f"overlap by that, and at most {GAP:g} is closed. Move them together, or use "
                    "smaller cells where the interface bends."
                )
        for each in contacts:
            if not len(each.straddles):
                return each
        if attempt == 2 or slack > EXACT:
            break
        # Each reaches over the other's rim, so one is first cut along that.
        one, two = _trimmed(contacts[attempt])
    raise unfit(contacts[0].guest.corners[contacts[0].straddles[0]].mean(axis=0))


def unfit(point: np.ndarray) -> SetupError:
    return SetupError(
        f"join: the meshes cannot be made to fit near {place(point)}. Their surfaces must agree to "
        f"{GAP:g} of a cell. Use smaller cells where the interface bends or ends, and add thin "
        "layers after joining."
    )


def _merit(contact: Contact) -> tuple[int, int]:
    """The better host has curved cells, or else smaller ones."""
    return curve_order(contact.host.mesh), -int(contact.meets.sum())


def _trimmed(contact: Contact) -> tuple[Hull, Hull]:
    """The guest and the host, which is cut along the guest's rim."""
    guest, host = contact.guest, contact.host
    if guest.dim == 3:
        guest = _at_crossings(contact)
        contact = Contact.both_ways(guest, host, EXACT)[0]
    ridges = [
        r
        for r in guest.ridges
        if contact.lands[[*r]].all() and contact.meets[guest.around[r]].any()
    ]
    vertices = np.unique(np.array(ridges, dtype=int))
    try:
        sheet = Imprint(contact, vertices, ridges * (guest.dim == 3), np.zeros(guest.mesh.nv)).sheet
    except Blocked as error:
        raise unfit(guest.points[error.args[0]]) from None
    cut = coned(Subdivision.of(host.mesh), sheet.weights[host.mesh.nv :], sheet.table(host))
    return guest, Hull(cut.build("join"))


def _at_crossings(contact: Contact) -> Hull:
    """The guest, with a vertex wherever one of its ridges crosses one of the host."""
    guest, host = contact.guest, contact.host
    starts, ends = host.points[np.array(sorted(host.ridges), dtype=int).reshape(-1, 2).T]
    lengths = np.linalg.norm(ends - starts, axis=1)
    nodes: list[dict[int, float]] = []
    table: dict[Simplex, list[Simplex]] = {}
    for one, two in sorted(
        each for each in guest.ridges if contact.meets[guest.around[each]].any()
    ):
        arm = guest.points[two] - guest.points[one]
        arms = np.stack(np.broadcast_arrays(arm, starts - ends), axis=2)
        own, other = (np.linalg.pinv(arms) @ (starts - guest.points[one])[..., None])[..., 0].T
        misses = guest.points[one] + own[:, None] * arm - starts - other[:, None] * (ends - starts)
        length = np.linalg.norm(arm)
        crosses = np.linalg.norm(misses, axis=1) <= GAP * np.minimum(length, lengths)
        crosses &= abs((ends - starts) @ arm) < SMOOTH * length * lengths
        crosses &= (abs(own - 0.5) < 0.5 - EXACT / 10) & (abs(other - 0.5) < 0.5 + 1e-9)
        shares = np.sort(own[crosses])
        shares = shares[np.diff(shares, prepend=0) > EXACT / 10]
        first = guest.mesh.nv + len(nodes)
        table[one, two] = list(pairwise([one, *range(first, first + len(shares)), two]))
        nodes += [{one: 1 - share, two: share} for share in shares]
    return Hull(coned(Subdivision.of(guest.mesh), nodes, table).build("join"))


def matched(contact: Contact, care: np.ndarray) -> Match:
    """It raises `Blocked` where the guest must give way less."""
    guest, host = contact.guest, contact.host
    facets = [tuple(row) for row in guest.facets[contact.touches].tolist()]
    edges = sorted({e for f in facets for e in combinations(sorted(f), 2)}) * (guest.dim == 3)
    imprint = Imprint(contact, np.unique(guest.facets[contact.touches]), edges, care)
    sheet, own = imprint.sheet, {node: vertex for vertex, node in imprint.nodes.items()}
    nodes: list[dict[int, float]] = []
    table: dict[Simplex, list[Simplex]] = {}
    shared: list[Simplex] = []
    for simplex in [*edges, *facets]:
        if len(simplex) < guest.dim:
            pieces: list[Simplex] = list(pairwise(imprint.path(simplex)))
        else:
            shared += (covering := imprint.covering(simplex))
            pieces = [each[::-1] for each in covering]
        if new := sorted({node for each in pieces for node in each} - own.keys()):
            origin, *others = (sheet.points[imprint.nodes[vertex]] for vertex in simplex)
            arms = np.array([sheet.points[node] for node in new]) - origin
            shares = arms @ np.linalg.pinv(np.array(others) - origin)
            shares = np.column_stack([1 - shares.sum(axis=1), shares]).clip(min=1e-9)
            for node, row in zip(new, shares / shares.sum(axis=1, keepdims=True), strict=True):
                own[node] = guest.mesh.nv + len(nodes)
                nodes.append(dict(zip(simplex, row, strict=True)))
        table[simplex] = [tuple(own[node] for node in each) for each in pieces]
    return Match(
        coned(Subdivision.of(host.mesh), sheet.weights[host.mesh.nv :], sheet.table(host)),
        coned(Subdivision.of(guest.mesh), nodes, table),
        {mine: node for node, mine in own.items()},
        np.array(shared, dtype=np.int32).reshape(-1, guest.dim),
    )
