"""The forces on the boundaries on which a vector field is constrained.

The residual at a vertex is the exact discrete force against that vertex's hat function. Where
several facets share the vertex, each gets its own pointwise estimate, and what the estimates miss
is shared by area. So the sum is exact, and so is each part if the pointwise stress is.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.assembly.system import System
from ngbiot.kinds import Measure
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.junctions import Junctions, vertex_values
from ngbiot.measures.source import Quantity
from ngbiot.model.data.lifting import lowered
from ngbiot.model.items import AXES, Field
from ngbiot.model.surfaces import Surface

# The components that are held, by patch.
_Held = dict[int, set[str | None]]


def inside(system: System, flux: Quantity, patch: int, material: int) -> tuple[CF, CF]:
    """The pointwise flux or stress of a material beside a patch, and the normal out of it."""
    piece = flux.on(material)
    assert piece is not None
    value = lowered(piece.value) if system.model.revolution else piece.value
    surface = Surface(system.model.data, frozenset({patch}), frozenset({material}))
    return surface.from_inside(value), surface.normal


def outward(system: System, flux: Quantity, patch: int, material: int) -> CF:
    value, normal = inside(system, flux, patch, material)
    return value * normal


def measure(system: System, patch: int) -> Measure:
    return Surface(system.model.data, frozenset({patch}), frozenset()).ds


class Reactions:
    """For one field; `-stress * normal` estimates them."""

    def __init__(
        self, system: System, integrals: Integrals, field: Field, stress: Quantity | None
    ) -> None:
        self._system, self._field = system, field
        # The force of a constraint that ties two fields is kept apart, to stay equal and opposite.
        fixed: _Held = defaultdict(set)
        tied: _Held = defaultdict(set)
        for patches, component, is_tied in system.model.held(field):
            for patch in patches:
                (tied if is_tied else fixed)[patch].add(component)
        self.patches = frozenset({*fixed, *tied})
        self._fixed, self._tied = (
            _Sharing(system, integrals, field, held, stress) for held in (fixed, tied)
        )
        self._integrals, self._junctions = integrals, Junctions(system, integrals, field)

    def by_patch(
        self, values: np.ndarray, residual: np.ndarray, peers: Callable[[Field], Reactions]
    ) -> np.ndarray:
        """A row for each patch."""
        exact = cache(lambda field: peers(field)._at_vertices(values, residual))

        def along(axis: int) -> np.ndarray:
            tied = self._junctions.reconciled(
                lambda field: peers(field)._tied.shared(exact(field)[1], axis), values, axis
            )
            fixed, _ = self._fixed.shared(exact(self._field)[0], axis)
            return self._integrals.by_patch(fixed + tied)

        return np.array([along(axis) for axis in range(self._system.model.topology.dim)]).T

    def _at_vertices(self, values: np.ndarray, residual: np.ndarray) -> list[np.ndarray]:
        """The forces of what is fixed, and of what is tied."""
        system, field = self._system, self._field
        dofs = system.model.layout.dofs[field]
        fixed, tied = np.zeros(system.size), system.tie_forces(values)
        fixed[system.essential.dofs] = residual[system.essential.dofs]
        for owner, (place, rows) in system.multipliers.items():
            if owner is field:
                ties = sum(abs(block).sum(axis=1) for block in rows.follows.values())
                tied[dofs] += rows.holds.T @ (values[place] * (ties > 0))
                fixed[dofs] += rows.holds.T @ (values[place] * (ties == 0))
            if field in rows.follows:
                tied[dofs] -= rows.follows[field].T @ values[place]
        return [vertex_values(system, field, each) for each in (fixed, tied)]


class _Sharing:
    """Shares amounts at vertices among the patches around them."""

    def __init__(
        self,
        system: System,
        integrals: Integrals,
        field: Field,
        held: _Held,
        stress: Quantity | None,
    ) -> None:
        self._integrals, model = integrals, system.model
        size = model.topology.dim
        areas, estimates = [], []
        for patch, components in held.items():
            ds, projector = measure(system, patch), _projector(components, size)
            areas.append((projector, ds))
            beside = model.topology.patches[patch]
            for side in model.layout.materials[field] & {beside.inner, beside.outer}:
                if stress is not None and stress.on(side) and beside.inner != beside.outer:
                    estimates.append((-projector * outward(system, stress, patch, side), ds))
        self._estimates = [
            integrals.corners((value[axis], ds) for value, ds in estimates) for axis in range(size)
        ]
        ends = (each for _, tie in model.ties for each in (tie.surface, tie.other_surface))
        self._is_tie = np.isin(integrals.patch, [patch for each in ends for patch in each._patches])
        self._shares = []
        for axis in range(size):
            area = integrals.corners((value[axis, axis], ds) for value, ds in areas)()
            whole = integrals.by_vertex(area)[integrals.vertex]
            self._shares.append(np.divide(area, whole, out=np.zeros_like(area), where=whole > 0))

    def shared(self, exact: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The amounts by corner, and the sizes of their errors."""
        integrals, shares, corners = self._integrals, self._shares[axis], self._estimates[axis]()
        missed = (exact[axis] - integrals.by_vertex(corners))[integrals.vertex]
        errors = shares * (abs(missed) + 1e-12 * abs(missed).max(initial=0) + 1e-100)
        return corners + shares * missed, errors * self._is_tie


def _projector(components: set[str | None], size: int) -> CF:
    """Onto the directions that are held."""
    identity = ngsolve.Id(size)
    if None in components:
        return identity
    normal = ngsolve.specialcf.normal(size)
    across = ngsolve.OuterProduct(normal, normal)
    axes = np.diag([float(axis in components) for axis in AXES[:size]])
    projector = CF(tuple(axes.ravel()), dims=(size, size))
    if "normal" in components:
        projector = projector + across
    return projector + identity - across if "tangential" in components else projector
