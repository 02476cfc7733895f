"""The flows of a field whose equation is a balance of volume, such as a pore pressure.

Tested with a vertex's hat function, the terms on the cells of one material give exactly what leaves
that material around the vertex. That is shared among the facets there on which the flow is not
given: those where the field is fixed, and those between materials. Each starts from its pointwise
flux and is corrected in proportion to it, so the error of a sand does not land on a clay.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping

import ngsolve
import numpy as np

from ngbiot.assembly.system import System
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.junctions import Junctions, vertex_values
from ngbiot.measures.network import OUTSIDE, balanced
from ngbiot.measures.reactions import inside, measure
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Quantity
from ngbiot.model.items import Field


class Seepage:
    """`sides` are the field's one or two materials beside each patch."""

    def __init__(
        self,
        system: System,
        integrals: Integrals,
        field: Field,
        sides: Mapping[int, list[int]],
        flux: Quantity | None,
    ) -> None:
        self._system, self._integrals, self._field = system, integrals, field
        model, self.sides = system.model, sides
        self._held = frozenset().union(*(patches for patches, _, _ in model.held(field)))
        self._junctions = Junctions(system, integrals, field)
        self._open = [i for i, own in self.sides.items() if i in self._held or len(own) == 2]
        self._areas = integrals.corners((1, measure(system, index)) for index in self._open)()
        self._pointwise = []
        for place in (0, 1):
            found = [
                (*inside(system, flux, index, own[place]), measure(system, index))
                for index, own in ((index, self.sides[index]) for index in self._open)
                if flux and place < len(own) and flux.on(own[place]) and not self._is_sheet(index)
            ]
            normal = integrals.corners((value * n, ds) for value, n, ds in found)
            size = integrals.corners((ngsolve.Norm(value), ds) for value, _, ds in found)
            self._pointwise.append((normal, size))
        self._is_blind = flux is None
        self._borders = [b for b in system.whole.borders if b.field is field]
        groups = defaultdict(set)
        for index, own in self.sides.items() if self._borders else ():
            groups[tuple(own)].add(index)
        pieces = system.whole.on_surfaces(field)
        self._surfaces = {
            own: system.whole.on_patches(pieces, frozenset(patches))
            for own, patches in groups.items()
        }

    def flows(
        self,
        snapshot: Snapshot,
        residual: Callable[[], np.ndarray] | None,
        peers: Callable[[Field], Seepage | None],
    ) -> np.ndarray:
        """What leaves each of `sides`, as a row for each patch. Without a residual, estimates."""
        found, errors = self._corners(snapshot, residual)

        def shared(field: Field) -> tuple[np.ndarray, np.ndarray]:
            if field is self._field or (peer := peers(field)) is None:
                return found[0], errors * (field is self._field)
            theirs, sizes = peer._corners(snapshot, residual)
            return theirs[0], sizes

        if residual is not None:
            found[0] = self._junctions.reconciled(shared, snapshot.values)
        return np.array([self._integrals.by_patch(each) for each in found]).T

    def _corners(
        self, snapshot: Snapshot, residual: Callable[[], np.ndarray] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """What leaves each of the two sides at each corner; and its error, where it is held."""
        integrals, found = self._integrals, np.zeros((2, len(self._integrals.patch)))
        if self._open:
            pointwise = np.array([[each() for each in pair] for pair in self._pointwise])
            normal, size = pointwise[:, 0], pointwise[:, 1]
            two = np.isin(integrals.patch, [i for i in self._open if len(self.sides[i]) == 2])
            held = np.isin(integrals.patch, list(self._held))
            across = two & ~held
            # Between two materials the flux is better known from the side where it is smaller.
            second = across & (size[1] < size[0])
            found[0], found[1] = np.where(second, -normal[1], normal[0]), normal[1]
            if residual is not None:
                self._correct(
                    found, size, np.array([held | two, held & two]), across, snapshot, residual()
                )
            found[1, across] = -found[0, across]
            errors = size[0] + self._is_blind * abs(found[0])
            return found, held * (errors + 1e-12 * errors.max() + 1e-100)
        return found, found[0].copy()

    def _correct(
        self,
        found: np.ndarray,
        size: np.ndarray,
        unknown: np.ndarray,
        across: np.ndarray,
        snapshot: Snapshot,
        residual: np.ndarray,
    ) -> None:
        system, integrals = self._system, self._integrals
        fixed = system.tie_forces(snapshot.values)
        fixed[system.essential.dofs] += residual[system.essential.dofs]
        reactions = vertex_values(system, self._field, fixed)[0]
        place, corner = np.nonzero(unknown)
        vertex, inner = integrals.vertex[corner], across[corner]
        errors = np.where(inner, size[:, corner].min(axis=0), size[place, corner])
        around = np.bincount(vertex, errors)[vertex]
        areas = self._areas[corner] / np.bincount(vertex, self._areas[corner])[vertex]
        errors = errors + np.where(around > 0, 1e-14 * around, 1) * areas
        flows = found[place, corner]
        if (
            self._borders
            and (at := np.isin(vertex, np.concatenate([b.vertices for b in self._borders]))).any()
        ):
            # A node is one material at one vertex.
            keys = np.concatenate([b.material * len(reactions) + b.vertices for b in self._borders])
            table = np.zeros((max(self.sides) + 1, 2), dtype=int)
            for index, own in self.sides.items():
                table[index] = own[0], own[-1]
            nodes = np.searchsorted(
                keys, table[integrals.patch[corner[at]]].T * len(reactions) + vertex[at]
            )
            start = np.where(place[at], nodes[1], nodes[0])
            noise = np.bincount(nodes.ravel(), size[:, corner[at]].ravel(), minlength=len(keys))
            ends = np.array([start, np.where(inner[at], nodes[1], OUTSIDE)])
            supply = self._supply(snapshot)
            if self._is_blind:  # What a material has left stands in for the size of its flux.
                sizes = abs(supply) + 1e-14 * abs(supply).max() + 1e-300
                pair = np.unique(ends, axis=1, return_inverse=True)[1].ravel()
                errors[at] = np.where(inner[at], sizes[nodes].min(axis=0), sizes[start])
                errors[at] *= areas[at] / np.bincount(pair, areas[at])[pair]
            flows[at] = balanced(ends, flows[at], errors[at], supply, noise)
        leaves, count = ~inner, len(reactions)
        vertex, errors = vertex[leaves], errors[leaves]
        missed = reactions - np.bincount(vertex, flows[leaves], minlength=count)
        flows[leaves] += (
            errors / np.bincount(vertex, errors, minlength=count)[vertex] * missed[vertex]
        )
        found[place, corner] = flows

    def _supply(self, snapshot: Snapshot) -> np.ndarray:
        """What each border's material has left at each of its vertices."""
        assert snapshot.rates is not None
        system, values, rates = self._system, snapshot.values, snapshot.rates()
        dofs, found = system.model.layout.dofs[self._field], []
        surfaces = {own: each.residual(values, rates) for own, each in self._surfaces.items()}
        for border in self._borders:
            left = border.share.residual(values, rates)
            for own, terms in surfaces.items():
                left += terms / len(own) * (border.material in own)
            for material, places, load in system.point_loads:
                left[places] += load() * (material == border.material)
            found.append(left[dofs][border.vertices])
            if snapshot.gain is not None:
                earlier = system.whole.borders[: system.whole.borders.index(border)]
                start = system.size + sum(len(each.vertices) for each in earlier)
                found[-1] -= snapshot.gain[start : start + len(border.vertices)]
        return np.concatenate(found)

    def _is_sheet(self, index: int) -> bool:
        patch = self._system.model.topology.patches[index]
        return patch.inner == patch.outer
