"""Cutting the outside of one mesh, the host, along the vertices and edges of another, the guest.

The host's facets are only ever split, so its shape stays. The guest's vertices and edges give way a
little to those of the host, which avoids slivers. Its ridges and corners stay where they are.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, count, pairwise

import numpy as np

from ngbiot.mesh.refine.distance import nearest
from ngbiot.mesh.refine.hull import EXACT, SMOOTH, Contact, Simplex
from ngbiot.mesh.refine.sheet import Sheet, cycle, key

# How far the guest gives way, over the width of its facets, in 2D and 3D.
_LOOSE = {2: 0.5, 3: 0.25}


class Blocked(Exception):
    """It failed at these vertices of the guest."""


class Imprint:
    """Some of the guest's vertices as `nodes` of the sheet, and its edges as `paths` on it.

    `care` scales how far each of its vertices gives way.
    """

    def __init__(
        self, contact: Contact, vertices: np.ndarray, edges: list[Simplex], care: np.ndarray
    ) -> None:
        self._contact, self._care, self.sheet = contact, care, Sheet(contact.host)
        self._guest, self._host = guest, _ = contact.guest, contact.host
        self._widths = np.full(len(guest.points), np.inf)
        np.minimum.at(self._widths, guest.facets, guest.widths[:, None])
        self.nodes: dict[int, int] = {}
        self.paths: dict[Simplex, list[int]] = {}
        self._taken: set[int] = set()
        for vertex in vertices[np.lexsort((contact.distances[vertices], -guest.rank[vertices]))]:
            self.nodes[int(vertex)] = node = self._place(int(vertex))
            self._taken.add(node)
            self.sheet.relax([node] * (node >= len(self._host.points)))
        for edge in sorted(edges, key=lambda edge: (edge not in guest.ridges, edge)):
            self.paths[edge] = path = self._path(edge)
            self._taken.update(path)
            self.sheet.fixed.update(map(key, pairwise(path)))
            self.sheet.relax(node for node in path[1:-1] if node >= len(self._host.points))

    def _place(self, vertex: int) -> int:
        sheet, guest, host = self.sheet, self._guest, self._host
        home, rank = self._contact.homes[vertex], guest.rank[vertex]
        nodes = {node for facet in sheet.pieces[home] for node in facet}
        facets = sorted(set().union(*(sheet.stars[node] for node in nodes)))
        corners = np.array([[sheet.points[node] for node in facet] for facet in facets])
        distances, weights = nearest(np.tile(guest.points[vertex], (len(facets), 1)), corners)
        best = int(distances.argmin())
        foot, own = weights[best] @ corners[best], tuple(facets[best])
        width, care = self._widths[vertex], self._care[vertex]
        loose, tight = _LOOSE[guest.dim] * care * width, EXACT * min(width, host.widths[home])
        near = care * self._contact.slack * min(width, host.sizes[home])
        near = max(near, tight, host.turns[host.facets[home]].max() * host.sizes[home] / 4)

        singles = sorted({(node,) for facet in facets for node in facet if node not in self._taken})
        doubles = sorted({key(edge) for facet in facets for edge in combinations(facet, 2)})
        doubles = doubles * (guest.dim == 3)
        ridges = [edge for edge in doubles if edge in sheet.ridges]
        tries = [(singles, max(loose, tight)), (doubles, max(loose, tight))] * int(rank == 0)
        if rank == 2:
            ends = [
                each for each in singles if each[0] < len(host.rank) and host.rank[each[0]] == 2
            ]
            tries = [(ends, near), (singles, tight), (ridges, near)]
        elif rank == 1:
            arms = (sheet.points[one] - sheet.points[two] for one, two in ridges)
            along = [
                abs(arm @ guest.tangents[vertex]) > SMOOTH * np.linalg.norm(arm) for arm in arms
            ]
            ridges = [edge for edge, is_along in zip(ridges, along, strict=True) if is_along]
            if found := self._nearest(ridges, foot, near):
                foot = found[1] @ np.array([sheet.points[node] for node in found[0]])
                ends = [each for each in singles if any(each[0] in edge for edge in ridges)]
                tries = [(ends, max(loose, tight)), (ridges, tight)]
        for options, reach in [*tries, (singles, tight), (doubles, tight)]:
            if (found := self._nearest(options, foot, reach)) and found[1].min() > 1e-9:
                return found[0][0] if len(found[0]) == 1 else sheet.split(*found)
        if weights[best].min() <= 1e-9:
            raise Blocked(vertex)
        return sheet.split(own, weights[best])

    def _nearest(
        self, options: Sequence[Simplex], place: np.ndarray, reach: float
    ) -> tuple[Simplex, np.ndarray] | None:
        if not options:
            return None
        corners = np.array([[self.sheet.points[node] for node in each] for each in options])
        distances, weights = nearest(np.tile(place, (len(options), 1)), corners)
        best = int(distances.argmin())
        return (options[best], weights[best]) if distances[best] <= reach else None

    def _path(self, edge: Simplex) -> list[int]:
        """The way with the fewest cuts, within a lens so narrow that it meets no other edge's."""
        sheet, guest = self.sheet, self._guest
        start, end = (self.nodes[vertex] for vertex in edge)
        facets = [each for each in guest.around[edge] if self._contact.meets[each]]
        chord = sheet.points[end] - sheet.points[start]
        across = np.cross(chord, guest.normals[facets].sum(axis=0))
        up = np.cross(across, chord)
        frame = np.array([v / np.linalg.norm(v) for v in (chord, across, up)]) / np.linalg.norm(
            chord
        )
        slope = 0.4 * self._care[list(edge)].min() * (guest.widths / guest.sizes)[facets].min()

        def place(node: int) -> np.ndarray:
            return np.asarray(frame @ (sheet.points[node] - sheet.points[start]))

        steps = None
        if edge in guest.ridges:
            steps, slope = self._search(start, end, place, 0.6, along_ridges=True), EXACT
        flipped: set[Simplex] = set()
        while not steps and (steps := self._search(start, end, place, max(slope, EXACT))):
            # An edge that only earlier cuts have made can get out of the way.
            for each in (each for each, _ in steps if len(each) == 2 and each not in flipped):
                if sheet.flip(each, if_better=False):
                    flipped.add(each)
                    steps = []
                    break
        if not steps:
            raise Blocked(*edge)
        return [
            each[0] if len(each) == 1 else sheet.split(each, np.array([1 - share, share]))
            for each, share in steps
        ]

    def _search(
        self,
        start: int,
        end: int,
        place: Callable[[int], np.ndarray],
        slope: float,
        *,
        along_ridges: bool = False,
    ) -> list[tuple[Simplex, float]] | None:
        """Dijkstra's method, over nodes and over points on edges. The way only ever advances."""

        def stray(point: np.ndarray) -> float:
            along, aside, above = point
            is_near = 0 < along < 1 and abs(above) < 0.5
            return abs(aside) / (slope * min(along, 1 - along)) if is_near else np.inf

        def stop(simplex: Simplex) -> tuple[float, float, float] | None:
            """Its cost, how far along it lies, and the share of an edge's second node."""
            if len(simplex) == 1:
                if simplex[0] == end:
                    return 0.0, 1.0, 0.0
                point = place(simplex[0])
                is_open = simplex[0] not in self._taken and stray(point) <= 1
                return (0.3 * stray(point), point[0], 0.0) if is_open else None
            one, two = map(place, simplex)
            if one[1] * two[1] >= 0 or simplex in self.sheet.fixed or {start, end} & {*simplex}:
                return None
            exact = one[1] / (one[1] - two[1])
            for share in (min(max(exact, 0.35), 0.65), min(max(exact, 0.15), 0.85), exact):
                if 1e-9 < share < 1 - 1e-9 and stray(point := one + share * (two - one)) <= 1:
                    return 1 + 0.1 / min(share, 1 - share), point[0], share
            return None

        order, done = count(), set()
        queue: list[tuple[float, int, float, list[tuple[Simplex, float]]]] = [
            (0.0, -1, 0.0, [((start,), 0.0)])
        ]
        while queue:
            cost, _, along, steps = heapq.heappop(queue)
            if (here := steps[-1][0]) == (end,):
                return steps
            if here in done:
                continue
            done.add(here)
            for there in self._beyond(here):
                if there in done or (along_ridges and key(here + there) not in self.sheet.ridges):
                    continue
                if (found := stop(there)) and found[1] > along:
                    entry = cost + found[0], next(order), found[1], [*steps, (there, found[2])]
                    heapq.heappush(queue, entry)
        return None

    def _beyond(self, here: Simplex) -> Iterator[Simplex]:
        for facet in self.sheet.holding(here):
            others = [node for node in facet if node not in here]
            yield from ((node,) for node in others)
            yield from [key(others)] if len(here) == 1 else (key((n, *others)) for n in here)

    def covering(self, facet: Simplex) -> list[Simplex]:
        """The sheet's facets that fill one of the guest's. They turn the other way."""
        found: list[Simplex] = []
        if len(facet) == 2:
            last, node = self.nodes[facet[0]], self.nodes[facet[1]]
            while not found or node not in self._taken:
                found.append(min(each for each in self.sheet.stars[node] if each[0] == node))
                node = found[-1][1]
            if node != last:
                raise Blocked(*facet)
            return found
        rim = {step[::-1] for edge in cycle(facet) for step in pairwise(self.path(edge))}
        waiting: list[Simplex] = [min(rim)]
        while waiting:
            edge = waiting.pop()
            for each in self.sheet.holding(edge):
                if edge in cycle(each) and each not in found:
                    found.append(each)
                    inner = [own for own in cycle(each) if own not in rim]
                    if any(key(own) in self.sheet.fixed for own in inner):
                        raise Blocked(*facet)
                    waiting += [own[::-1] for own in inner]
        return found

    def path(self, edge: Simplex) -> list[int]:
        return self.paths[edge] if edge[0] < edge[1] else self.paths[edge[::-1]][::-1]
