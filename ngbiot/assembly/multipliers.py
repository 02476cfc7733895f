"""Normal and tangential constraints on slanted or curved surfaces, by Lagrange multipliers.

The constraint is tested with the traces of the field's own basis functions. On a flat face that is
the same as fixing the unknowns. On a curved one no volume leaks, and a uniform pressure moves
nothing. At a corner each face keeps its own direction; directions that are already held are dropped.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.essential import Oblique
from ngbiot.assembly.forms import bilinear_form, linear_form, matrix_of, vector_of
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points

# Facets that meet at more than 40 degrees form a corner. A direction within 15 degrees of those
# already held at an unknown adds nothing.
_SMOOTH = np.cos(np.radians(40))
_INDEPENDENT = np.sin(np.radians(15))


@dataclass
class _Side:
    """The facets around one basis function that share a direction and a kind of constraint."""

    source: Oblique
    patch: int
    normal: np.ndarray
    rows: list[int] = field(default_factory=list)
    facets: set[int] = field(default_factory=set)
    kept: np.ndarray = field(default_factory=lambda: np.zeros(0))
    dropped: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def kind(self) -> tuple[str, str]:
        follows = self.source.constraint.follows
        return follows.label if follows else "", str(self.source.constraint.component)


class Multipliers:
    """The rows `holds @ field - follows[other] @ d(other)/dt = load()` for one field."""

    def __init__(self, model: Model, own: Field, sources: list[Oblique], fixed: np.ndarray) -> None:
        self._model, self._dim = model, model.topology.dim
        layout = model.layout
        part = layout.parts[own][0]
        self._scalars = part.space.components[0]
        # One test function for each basis function on each facet.
        self._tests = ngsolve.Discontinuous(
            ngsolve.H1(layout.mesh, order=own.order, autoupdate=False), flags={"BND": True}
        )
        self._sources = sources
        self._flat = {index: self._is_flat(index) for source in sources for index in source.patches}
        sides = self._gather()
        held = fixed[part.dofs].reshape(self._dim, -1)
        for dof, around in sides.items():
            _choose_directions(around, np.eye(self._dim)[held[:, dof]])
        self._combine, self.vertices = self._combination(sides)

        self.size = self._combine.shape[0]
        self.holds = self._rows(own, sources)
        others = {source.constraint.follows for source in sources}
        self.follows = {
            other: self._rows(other, [s for s in sources if s.constraint.follows is other])
            for other in others
            if other is not None
        }
        forms = [
            linear_form([integral], self._tests)
            for source in sources
            for integral in self._integrals(source, source.target)
        ]
        self.load = Tracked(partial(self._load, forms), Inputs(s.target for s in sources))

    def _is_flat(self, index: int) -> bool:
        points = sample_points(self._model.topology.surface({index}))
        return bool(np.ptp(ngsolve.specialcf.normal(self._dim)(points), axis=0).max() < 1e-8)

    def _measure(self, source: Oblique) -> Any:
        region = self._model.topology.surface(source.patches)
        return ngsolve.ds(definedon=region, bonus_intorder=self._model.data.extra_order)

    def _integrals(self, source: Oblique, vector: Any) -> list[Any]:
        """One integral for each axis. A normal constraint needs only the first."""
        surface, test = source.constraint.surface, self._tests.TestFunction()
        if source.constraint.component == "normal":
            parts = [vector * surface.normal]
        else:
            parts = [surface.tangential(vector)[axis] for axis in range(self._dim)]
        return [each * test * self._measure(source) for each in parts]

    def _width(self, source: Oblique) -> int:
        return self._tests.ndof * (1 if source.constraint.component == "normal" else self._dim)

    def _rows(self, of: Field, sources: list[Oblique]) -> sparse.csr_array:
        space = self._model.layout.parts[of][0].space
        blocks = []
        for source in self._sources:
            if source in sources:
                integrals = self._integrals(source, space.TrialFunction())
                blocks += [matrix_of(bilinear_form([i], space, self._tests)) for i in integrals]
            else:
                blocks.append(sparse.csr_array((self._width(source), space.ndof)))
        return sparse.csr_array(self._combine @ sparse.vstack(blocks))

    def _load(self, forms: list[ngsolve.LinearForm]) -> np.ndarray:
        return np.asarray(self._combine @ np.concatenate([vector_of(form) for form in forms]))

    def _gather(self) -> dict[int, list[_Side]]:
        sides: dict[int, list[_Side]] = defaultdict(list)
        trial, test = self._tests.TnT()
        offset = 0
        for source in self._sources:
            normal, measure = source.constraint.surface.normal, self._measure(source)
            forms = (
                bilinear_form([normal[axis] * trial * test * measure], self._tests)
                for axis in range(self._dim)
            )
            normals = np.array([matrix_of(form).diagonal() for form in forms]).T
            for facet in self._model.topology.surface(source.patches).Elements():
                element = ngsolve.ElementId(ngsolve.BND, facet.nr)
                dofs, rows = self._scalars.GetDofNrs(element), self._tests.GetDofNrs(element)
                for dof, row in zip(dofs, rows, strict=True):
                    new = _Side(
                        source, facet.index, _unit(normals[row]), [offset + row], {facet.nr}
                    )
                    sides[dof] = self._merged(sides[dof], new)
            offset += self._width(source)
        return sides

    def _merged(self, around: list[_Side], new: _Side) -> list[_Side]:
        """The sides, with all that continue the new one smoothly joined to it."""
        apart = []
        direction = new.normal.copy()
        for side in around:
            faces = side.patch != new.patch and self._flat[side.patch] and self._flat[new.patch]
            limit = 1 - 1e-12 if faces else _SMOOTH
            if side.kind == new.kind and _unit(side.normal) @ direction > limit:
                new.normal = new.normal + side.normal
                new.rows += side.rows
                new.facets |= side.facets
            else:
                apart.append(side)
        return [*apart, new]

    def _combination(self, sides: dict[int, list[_Side]]) -> tuple[sparse.csr_array, np.ndarray]:
        """Each multiplier as a sum of rows, and the vertex of each normal one (else -1).

        A vertex hands its dropped directions to its neighbours, so that the test functions still
        add up to one.
        """
        vertices, stride = self._model.layout.mesh.nv, self._tests.ndof
        corners: dict[int, list[_Side]] = defaultdict(list)
        for dof, around in sides.items():
            for side in around if dof < vertices else ():
                for facet in side.facets:
                    corners[facet].append(side)

        def neighbours(side: _Side) -> list[_Side]:
            found = (other for facet in side.facets for other in corners[facet])
            return list({id(o): o for o in found if o.kind == side.kind and o is not side}.values())

        entries: list[tuple[int, int, float]] = []
        owners: list[int] = []
        for dof in sorted(sides):
            for side in sides[dof]:
                for direction in side.kept:
                    shares = [(side, direction)]
                    for other in (
                        neighbours(side) if dof < vertices and not side.dropped.any() else ()
                    ):
                        if other.dropped.any():
                            heirs = sum(not each.dropped.any() for each in neighbours(other))
                            shares.append((other, other.dropped @ direction / heirs))
                    entries += [
                        (len(owners), row + axis * stride, weight)
                        for each, weights in shares
                        for axis, weight in enumerate(weights)
                        for row in each.rows
                    ]
                    owners.append(dof if dof < vertices and len(direction) == 1 else -1)
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        shape = len(owners), sum(map(self._width, self._sources))
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        return matrix, np.array(owners, dtype=int)


def _unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / np.sqrt(vector @ vector))


def _choose_directions(around: list[_Side], held: np.ndarray) -> None:
    """Give each side the directions that those before it leave free, as weights of its rows."""
    for side in sorted(around, key=lambda side: (side.kind, side.patch)):
        normal = _unit(side.normal)
        is_normal = side.source.constraint.component == "normal"
        wanted = normal[None] if is_normal else np.linalg.svd(normal[None])[2][1:]
        mix, sizes, beyond = np.linalg.svd(wanted - wanted @ held.T @ held, full_matrices=False)
        new = sizes > _INDEPENDENT
        held = np.vstack([held, beyond[new]])
        directions = np.ones((1, 1)) if is_normal else mix.T @ wanted
        side.kept, side.dropped = directions[new], directions[~new].T @ directions[~new]
