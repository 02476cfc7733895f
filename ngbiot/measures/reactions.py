"""The forces on the boundaries on which a vector field is constrained.

The residual at a vertex is the exact discrete force against that vertex's hat function. Where
several facets share the vertex, each gets its own pointwise estimate, and what the estimates miss
is shared by area. So the sum is exact, and so is each part if the pointwise stress is.
"""

from __future__ import annotations

from collections import defaultdict

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.assembly.system import System
from ngbiot.kinds import Measure
from ngbiot.measures.integrals import Integrals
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

    def by_patch(self, values: np.ndarray, residual: np.ndarray | None) -> np.ndarray:
        """A row for each patch. Without a residual, the estimates alone."""
        if residual is None:
            return np.asarray(self._fixed.by_patch(None) + self._tied.by_patch(None))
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
        return np.asarray(
            self._fixed.by_patch(vertex_values(system, field, fixed))
            + self._tied.by_patch(vertex_values(system, field, tied))
        )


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
        self._shares = []
        for axis in range(size):
            area = integrals.corners((value[axis, axis], ds) for value, ds in areas)()
            whole = integrals.by_vertex(area)[integrals.vertex]
            self._shares.append(np.divide(area, whole, out=np.zeros_like(area), where=whole > 0))

    def by_patch(self, exact: np.ndarray | None) -> np.ndarray:
        integrals, columns = self._integrals, []
        for axis, estimate in enumerate(self._estimates):
            corners = estimate()
            if exact is not None:
                missed = exact[axis] - integrals.by_vertex(corners)
                corners = corners + self._shares[axis] * missed[integrals.vertex]
            columns.append(integrals.by_patch(corners))
        return np.array(columns).T


def vertex_values(system: System, field: Field, vector: np.ndarray) -> np.ndarray:
    """A vector of the equations, tested with each vertex's hat function: a row for each axis."""
    layout = system.model.layout
    size = layout.topology.dim if layout.is_vector(field) else 1
    parts = [vector[p.dofs].reshape(size, -1)[:, : layout.mesh.nv] for p in layout.parts[field]]
    return np.asarray(np.sum(parts, axis=0))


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
