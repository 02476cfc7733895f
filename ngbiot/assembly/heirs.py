"""Who takes over a test function of a constraint, where a wall already holds that direction.

The multipliers of a normal constraint stand for a pressure. They must be able to be any linear
function of the position, or still water would flow.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cache

import ngsolve
import numpy as np

from ngbiot.assembly.directions import Side

# Larger shares would make the multipliers nearly dependent.
_LARGEST = 50


def inheritances(
    dofs: Mapping[Side, int], space: ngsolve.FESpace
) -> dict[Side, list[tuple[Side, float]]]:
    """For each side, those of which it takes a share. `dofs` has the unknown of each in a space."""
    count, found = space.mesh.nv, defaultdict(list)
    on_facet: dict[int, list[Side]] = defaultdict(list)
    for side in dofs:
        for facet in side.facets:
            on_facet[facet].append(side)

    def heirs(side: Side) -> list[Side]:
        near = dict.fromkeys(other for facet in sorted(side.facets) for other in on_facet[facet])
        return [other for other in near if other.kind == side.kind and not other.dropped.any()]

    linear = cache(lambda: _linear_functions(space))
    for side in (side for side in dofs if side.dropped.any()):
        near = heirs(side)
        vertices = [each for each in near if dofs[each] < count]
        shares = {each: 1 / len(vertices) for each in vertices if dofs[side] < count}
        if side.is_normal and vertices:
            near = list(dict.fromkeys([*near, *(far for each in vertices for far in heirs(each))]))
            table = linear()[[dofs[each] for each in (side, *near)]]
            table[:, 1:] -= np.outer(table[:, 0], linear()[dofs[vertices[0]], 1:])
            table[:, 1:] /= abs(table[:, 1:]).max() + 1e-300
            plain = np.array([shares.get(each, 0) for each in near])
            for rcond in (1e-8, 1e-2):
                more = np.linalg.lstsq(table[1:].T, table[0] - plain @ table[1:], rcond=rcond)[0]
                more -= table[1:, 0] * (more @ table[1:, 0]) / table[1:, 0].sum()
                if abs(more).max() < _LARGEST:
                    shares = dict(zip(near, plain + more, strict=True))
                    break
        for heir, share in shares.items():
            found[heir].append((side, share))
    return found


def _linear_functions(space: ngsolve.FESpace) -> np.ndarray:
    """The unknowns of 1, x, y and z, as columns."""
    function, columns = ngsolve.GridFunction(space, autoupdate=False), []
    for axis in (ngsolve.x, ngsolve.y, ngsolve.z)[: space.mesh.dim]:
        function.Set(axis, dual=True)
        columns.append(np.array(function.vec.FV().NumPy()))
    return np.array([np.arange(space.ndof) < space.mesh.nv, *columns]).T
