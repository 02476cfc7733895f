"""Normal and tangential constraints on slanted or curved surfaces, by Lagrange multipliers.

On flat faces each multiplier holds one direction of one unknown, just as if the faces lay along
the axes. Otherwise the constraint is tested with the traces of the field's basis functions: then
no volume leaks through a curved wall, and a uniform pressure moves nothing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.directions import Side, choose_directions, merged, unit
from ngbiot.assembly.essential import Oblique, precedence
from ngbiot.assembly.forms import LoadForm, bilinear_form, matrix_of, vector_of
from ngbiot.assembly.heirs import inheritances
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.kinds import Expression, Integral, Measure
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points


@dataclass(frozen=True, eq=False)
class _Facet:
    """A flat facet with a normal constraint: `duals` combine its `rows` into each unknown."""

    number: int
    kind: tuple[object, ...]
    dofs: Sequence[int]
    rows: np.ndarray
    duals: np.ndarray
    integrals: np.ndarray


class Multipliers:
    """The rows `holds @ field - follows[other] @ d(other)/dt = load()` for one field.

    `uniform` are the multipliers that stand for a unit normal force, and `vertices` has a mesh
    vertex beside each multiplier.
    """

    def __init__(self, model: Model, own: Field, sources: list[Oblique], fixed: np.ndarray) -> None:
        self._model, self._dim, self._sources = model, model.topology.dim, sources
        part = model.layout.parts[own][0]
        self._scalars = part.space.components[0]
        self._tests = facet_functions(model.layout.mesh, own.order)
        self._flat = {
            index for source in sources for index in source.patches if self._is_flat(index)
        }
        self._pointwise = all(
            s.patches <= self._flat for s in sources if s.constraint.follows is None
        )
        self._facets: list[_Facet] = []
        sides = self._gather()
        held = fixed[part.dofs].reshape(self._dim, -1)
        for dof, around in sides.items():
            choose_directions(around, np.eye(self._dim)[held[:, dof]])
        self._combine, self.uniform, self.vertices = self._combination(sides)

        self.size = self._combine.shape[0]
        self.holds = self._rows(own, sources)
        self.follows = {
            other: self._rows(other, [s for s in sources if s.constraint.follows is other])
            for other in model.layout.fields
            if any(source.constraint.follows is other for source in sources)
        }
        forms = [
            LoadForm([integral], self._tests, shared=())
            for source in sources
            for integral in self._integrals(source, source.target)
        ]
        self.load = Tracked(partial(self._load, forms), Inputs(s.target for s in sources))

    def _is_flat(self, index: int) -> bool:
        points = sample_points(self._model.topology.surface({index}))
        return bool(np.ptp(ngsolve.specialcf.normal(self._dim)(points), axis=0).max() < 1e-8)

    def _measure(self, source: Oblique) -> Measure:
        region = self._model.topology.surface(source.patches)
        return ngsolve.ds(definedon=region, bonus_intorder=self._model.data.extra_order)

    def _integrals(self, source: Oblique, vector: Expression) -> list[Integral]:
        """One integral for a normal constraint, and one for each axis for a tangential one."""
        surface = source.constraint.surface
        test = self._model.topology.weighted(self._tests.TestFunction())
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

    def _load(self, forms: list[LoadForm]) -> np.ndarray:
        return np.asarray(self._combine @ np.concatenate([vector_of(form) for form in forms]))

    def _gather(self) -> dict[int, list[Side]]:
        """The sides around each scalar unknown."""
        sides: dict[int, list[Side]] = defaultdict(list)
        trial, test = self._tests.TnT()
        test = self._model.topology.weighted(test)
        offset = 0
        for source in self._sources:
            constraint, measure = source.constraint, self._measure(source)
            weights = [*(constraint.surface.normal[axis] for axis in range(self._dim)), 1]
            *moments, mass = (
                matrix_of(bilinear_form([w * trial * test * measure], self._tests)) for w in weights
            )
            normals = np.array([matrix.diagonal() for matrix in moments]).T
            follows = constraint.follows.label if constraint.follows else ""
            kind = (follows, *precedence(constraint))
            for facet in self._model.topology.surface(source.patches).Elements():
                element = ngsolve.ElementId(ngsolve.BND, facet.nr)
                dofs, rows = self._scalars.GetDofNrs(element), self._tests.GetDofNrs(element)
                is_vertex = np.arange(len(dofs)) < len(facet.vertices)
                tests, force, area = np.eye(len(dofs)), is_vertex.astype(float), 1.0
                if self._pointwise and not follows:
                    local = mass[rows[0] : rows[-1] + 1, rows[0] : rows[-1] + 1].toarray()
                    force = local @ is_vertex
                    area = force[is_vertex].sum()
                    tests = area * np.linalg.inv(local)
                    if constraint.component == "normal":
                        own = offset + np.array(rows)
                        self._facets.append(_Facet(facet.nr, kind, dofs, own, tests / area, force))
                for i, (dof, row) in enumerate(zip(dofs, rows, strict=True)):
                    new = Side(
                        kind=kind,
                        is_normal=constraint.component == "normal",
                        face=facet.index if facet.index in self._flat else None,
                        normal=unit(normals[row]),
                        rows=[(offset + r, w) for r, w in zip(rows, tests[i], strict=True) if w],
                        facets={facet.nr},
                        force=np.array([force[i], area]),
                        vertex=dofs[0],
                    )
                    sides[dof] = merged(sides[dof], new)
            offset += self._width(source)
        return sides

    def _keep_flows(self, sides: dict[int, list[Side]]) -> None:
        """Let edges make up for the flow that a flat facet loses to a wall, as in `FluxFit`."""
        first_edge = self._model.layout.mesh.nv
        for facet in self._facets:
            own = [
                next(s for s in sides[dof] if s.kind == facet.kind and facet.number in s.facets)
                for dof in facet.dofs
            ]
            lost = (facet.integrals * [not len(side.kept) for side in own]) @ facet.duals
            takers = [
                side
                for dof, side in zip(facet.dofs, own, strict=True)
                if dof >= first_edge and len(side.kept) and len(sides[dof]) == 1
            ]
            size = sum(side.force[0] ** 2 for side in takers)
            for side in takers if lost.any() and size else ():
                side.rows += zip(facet.rows, side.force.prod() / size * lost, strict=True)

    def _combination(
        self, sides: dict[int, list[Side]]
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Each multiplier as a sum of rows, with `uniform` and `vertices`.

        In a tested constraint, dropped directions are handed to the neighbours, so that the test
        functions still add up to one.
        """
        is_tested = {
            side: dof
            for dof in sorted(sides)
            for side in sides[dof]
            if side.kind[0] or not self._pointwise
        }
        handed = inheritances(is_tested, self._scalars)
        self._keep_flows(sides)
        entries: list[tuple[int, int, float]] = []
        uniform: list[float] = []
        vertices: list[int] = []
        for side in (side for dof in sorted(sides) for side in sides[dof]):
            for direction in side.kept:
                shares = [(side, direction)]
                shares += [(old, share * old.dropped @ direction) for old, share in handed[side]]
                entries += [
                    (len(uniform), row + axis * self._tests.ndof, share * weight)
                    for each, along in shares
                    for axis, share in enumerate(along)
                    for row, weight in each.rows
                ]
                uniform.append(side.force[0] / side.force[1] if side.is_normal else 0.0)
                vertices.append(side.vertex)
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        shape = len(uniform), sum(map(self._width, self._sources))
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
        return matrix, np.array(uniform), np.array(vertices, dtype=int)


def facet_functions(mesh: ngsolve.Mesh, order: int) -> ngsolve.FESpace:
    """One function for each basis function of H1 on each facet."""
    space, documented = ngsolve.Discontinuous, ngsolve.Discontinuous.__flags_doc__
    # NGSolve forgets to list this option, and would print a warning about it.
    space.__flags_doc__ = staticmethod(lambda: {**documented(), "BND": ""})
    try:
        return space(ngsolve.H1(mesh, order=order, autoupdate=False), BND=True)
    finally:
        space.__flags_doc__ = staticmethod(documented)
