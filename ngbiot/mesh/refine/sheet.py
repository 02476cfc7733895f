"""The outside of a mesh as it is being cut into smaller facets. Its shape stays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ngbiot.mesh.refine.hull import Hull, Simplex

_WIDEST = math.pi - 1e-3


class Sheet:
    """A node has `weights` of the host's vertices. Edges that are `fixed` stay."""

    def __init__(self, host: Hull) -> None:
        self.points = list(host.points)
        self.weights: list[dict[int, float]] = [{each: 1.0} for each in range(len(host.points))]
        self.ridges, self.fixed = set(host.ridges), set[Simplex]()
        #: Each facet, with the host's facet in which it lies.
        self.roots: dict[Simplex, int] = {}
        self.stars: dict[int, set[Simplex]] = defaultdict(set)
        self.pieces: dict[int, set[Simplex]] = defaultdict(set)
        for root, facet in enumerate(map(tuple, host.facets.tolist())):
            self._add(facet, root)

    def _add(self, facet: Simplex, root: int) -> None:
        self.roots[facet] = root
        for holder in (self.pieces[root], *(self.stars[node] for node in facet)):
            holder.add(facet)

    def _remove(self, facet: Simplex) -> int:
        root = self.roots.pop(facet)
        for holder in (self.pieces[root], *(self.stars[node] for node in facet)):
            holder.remove(facet)
        return root

    def holding(self, simplex: Simplex) -> list[Simplex]:
        return sorted(set.intersection(*(self.stars[node] for node in simplex)))

    def split(self, simplex: Simplex, shares: np.ndarray) -> int:
        new, weights = len(self.points), defaultdict[int, float](float)
        self.points.append(shares @ np.array([self.points[node] for node in simplex]))
        for node, share in zip(simplex, shares, strict=True):
            for vertex, weight in self.weights[node].items():
                weights[vertex] += share * weight
        self.weights.append(weights)
        for facet in self.holding(simplex):
            root = self._remove(facet)
            for old in simplex:
                self._add(tuple(new if node == old else node for node in facet), root)
        if simplex in self.ridges:
            self.ridges.remove(simplex)
            self.ridges.update((node, new) for node in simplex)
        return new

    def flip(self, edge: Simplex, *, if_better: bool) -> list[Simplex]:
        """Take the other diagonal, if that is sound and lies inside one of the host's facets.

        It returns the edges around, or none if it does nothing. The better is Delaunay's.
        """
        both = self.holding(edge)
        if len(both) != 2 or self.roots[both[0]] != self.roots[both[1]] or key(edge) in self.fixed:
            return []
        a, b = edge if edge in cycle(both[0]) else edge[::-1]
        c, d = (sum(facet) - a - b for facet in both)

        def angle(tip: int, one: int, two: int) -> float:
            u, v = (self.points[node] - self.points[tip] for node in (one, two))
            return math.acos(min(max(u @ v / math.sqrt((u @ u) * (v @ v)), -1), 1))

        widest = max(angle(a, b, c) + angle(a, b, d), angle(b, a, c) + angle(b, a, d))
        if widest > _WIDEST or (if_better and angle(c, a, b) + angle(d, a, b) < math.pi + 1e-6):
            return []
        root, _ = map(self._remove, both)
        self._add((c, a, d), root)
        self._add((d, b, c), root)
        return [(c, a), (a, d), (d, b), (b, c)]

    def relax(self, nodes: Iterable[int]) -> None:
        """Flip the edges near these nodes for as long as that improves them."""
        facets = sorted({facet for node in nodes for facet in self.stars[node] if len(facet) == 3})
        waiting = [edge for facet in facets for edge in cycle(facet)]
        while waiting:
            waiting += self.flip(waiting.pop(), if_better=True)

    def table(self, host: Hull) -> dict[Simplex, list[Simplex]]:
        """The pieces of each facet and edge of the host that has been cut."""
        found = {
            tuple(host.facets[r].tolist()): sorted(p) for r, p in self.pieces.items() if len(p) > 1
        }
        on_edges = defaultdict(list)
        for node, weights in enumerate(self.weights):
            if len(weights) == 2 and host.dim == 3:
                on_edges[tuple(sorted(weights))].append((weights[max(weights)], node))
        for (start, end), nodes in on_edges.items():
            found[start, end] = list(pairwise([start, *(node for _, node in sorted(nodes)), end]))
        return found


def key(nodes: Iterable[int]) -> Simplex:
    return tuple(sorted(nodes))


def cycle(facet: Simplex) -> list[Simplex]:
    """The edges of a triangle, as it turns."""
    return list(pairwise((*facet, facet[0])))
