"""Dividing the cells of a mesh so that they fit given pieces of some of their facets and edges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

from ngbiot.mesh.refine.hull import Simplex
from ngbiot.mesh.refine.subdivision import Children, Subdivision


def coned(
    whole: Subdivision,
    nodes: Sequence[Mapping[int, float]],
    table: Mapping[Simplex, Sequence[Simplex]],
) -> Subdivision:
    """`nodes` are new, as weights of the vertices. Pieces in `table` turn as their simplex does.

    A simplex becomes a cone from a vertex that none of its cut parts has, or else from its middle.
    """
    first, weights = whole.weights.shape[0], list(nodes)
    cut = {tuple(sorted(key)): _turned(key, own) for key, own in table.items() if len(own) > 1}

    @cache
    def pieces(simplex: Simplex) -> Sequence[Simplex]:
        if simplex in cut:
            return cut[simplex]
        parts = (each for size in range(2, len(simplex)) for each in combinations(simplex, size))
        if not (used := {vertex for part in parts if part in cut for vertex in part}):
            return [simplex]
        tips = [(place, vertex) for place, vertex in enumerate(simplex) if vertex not in used][:1]
        if not tips:
            tips = [(place, first + len(weights)) for place in range(len(simplex))]
            weights.append(dict.fromkeys(simplex, 1 / len(simplex)))
        return [
            (*base[:place], tip, *base[place:])
            for place, tip in tips
            for base in pieces(simplex[:place] + simplex[place + 1 :])
        ]

    def divided(children: Children) -> Children:
        is_near = np.isin(children.nodes, [vertex for key in cut for vertex in key]).sum(axis=1) > 1
        near = children.take(is_near)
        found = [_turned(row, pieces(tuple(sorted(row)))) for row in near.nodes.tolist()]
        rows = np.array([each for own in found for each in own], dtype=np.int32)
        roots = np.repeat(near.root, [len(own) for own in found] or 0)
        new = Children(rows.reshape(-1, near.nodes.shape[1]), roots)
        return Children.joined([children.take(~is_near), new])

    cells, sides = divided(whole.cells), divided(whole.sides)
    new = sparse.lil_array((len(weights), whole.weights.shape[1]))
    for row, own in enumerate(weights):
        new.rows[row], new.data[row] = sorted(own), [own[vertex] for vertex in sorted(own)]
    stacked = sparse.vstack([whole.weights, new.tocsr()], format="csr")
    return replace(whole, weights=stacked, cells=cells, sides=sides)


def _turned(simplex: Sequence[int], pieces: Sequence[Simplex]) -> Sequence[Simplex]:
    """The pieces, mirrored if sorting the simplex mirrors it."""
    is_odd = sum(one > two for one, two in combinations(simplex, 2)) % 2
    return [(each[1], each[0], *each[2:]) for each in pieces] if is_odd else pieces
