"""Totals, flow rates and forces, consistent with the discrete equations."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.assembly.shares import Share
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.measures.balance import Balance
from ngbiot.measures.derived import Derived
from ngbiot.measures.estimates import Estimate, Estimator
from ngbiot.measures.flows import Flows
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.junctions import vertex_values
from ngbiot.measures.reactions import Reactions, measure, outward
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Piece, Quantity
from ngbiot.measures.totals import Totals
from ngbiot.model.data.expressions import FIXED
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field, Names, Outflow, Output, name_list
from ngbiot.model.model import Model


class Measures:
    """Every method must be called inside `Derived.at`, and by all processes alike."""

    def __init__(self, derived: Derived) -> None:
        self._derived, self._system = derived, derived.system
        self._model, self._layout = derived.system.model, derived.layout
        self._integrals = Integrals(self._system)
        self.totals = Totals(derived, self._integrals)
        self._axis = self._model.revolution.patches if self._model.revolution else frozenset()
        self._last: tuple[Snapshot, np.ndarray] | None = None
        # Each form is built when it is first needed, and goes with the simulation.
        self._flows_of = cache(self._new_flows)
        self._reactions = cache(self._new_reactions)
        self._pointwise = cache(self._new_pointwise)
        self._surface_terms = cache(self._new_surface_terms)

    def total(self, snapshot: Snapshot, name: str) -> float:
        return self.totals.value(snapshot, name)

    def flow_rate(
        self, snapshot: Snapshot, boundary: Names, region: Names | None, only: Field | None
    ) -> float:
        leaving = cache(lambda field: self._leaving(snapshot, field))
        crossing = cache(lambda field: self._flows_of(field).crossing(snapshot, leaving(field)))
        rate = 0.0
        among = self._layout.materials[only] if only else None
        for patch, sides in self._sides("flow_rate", boundary, region, among).items():
            fields = [only] if only else list(self._flows)
            fields = [field for field in fields if {*sides} & self._layout.materials[field]]
            if not fields and not self._is_sealed(sides):
                raise SetupError(
                    f"flow_rate: no plugin gives an Outflow for {self._names(sides)}, so nothing "
                    "is known to flow there. Choose another boundary or region."
                )
            for field in fields:
                taken = [side in sides for side in self._flows_of(field).sides[patch]]
                flows = leaving(field) if all(taken) else crossing(field)
                if flows is None:
                    raise SetupError(
                        f'flow_rate: no plugin gives a "velocity" in {self._names(sides)}.'
                    )
                rate += flows[patch, : len(taken)][taken].sum()
        return float(rate)

    def force(self, snapshot: Snapshot, boundary: Names, region: Names | None) -> np.ndarray:
        force = np.zeros(self._layout.topology.dim)
        carried: dict[Field, list[int]] = {}
        for patch, sides in self._sides("force", boundary, region).items():
            for side in sides:
                field = self._carrier(side)
                if (
                    field
                    and snapshot.rates
                    and (len(sides) > 1 or not self._is_inside(patch, field))
                ):
                    carried.setdefault(field, []).append(patch)
                else:
                    force -= [each() for each in self._pointwise(patch, side)]
        for field, listed in carried.items():
            assert snapshot.rates is not None
            patches, reactions = frozenset(listed), self._reactions(field)
            terms = self._surface_terms(field, patches).residual(snapshot.values, snapshot.rates())
            force -= vertex_values(self._system, field, terms).sum(axis=1)
            if patches & reactions.patches:
                held = reactions.by_patch(
                    snapshot.values, self._residual(snapshot), self._reactions
                )
                force += held[sorted(patches)].sum(axis=0)
        if self._model.revolution is not None:
            force[0] = 0  # The radial forces cancel around the axis.
        return force

    def shear(self, boundary: Names, region: Names | None) -> tuple[ngsolve.CF, ngsolve.Region]:
        """The wall shear stress as it is now, and its facets. Of two sides, the fluid's counts."""
        outputs, topology = self._derived.outputs, self._layout.topology
        if (stress := outputs.get("stress")) is None:
            raise SetupError('wall_shear_stress: no plugin gives a "stress".')
        solids = outputs["displacement"].materials if "displacement" in outputs else frozenset()
        materials = stress.materials - (solids if region is None else frozenset())
        if not materials:
            raise SetupError("wall_shear_stress: there is no fluid. For a solid, give its region=.")
        copy = self._derived.copy(stress, FIXED).Reshape(stress.dims)
        frozen, values = Quantity("stress", [Piece(stress.materials, copy)]), {}
        for patch, sides in self._sides("wall_shear_stress", boundary, region, materials).items():
            traction = ngsolve.sum(outward(self._system, frozen, patch, side) for side in sides)
            normal = ngsolve.specialcf.normal(topology.dim)
            values[patch] = (traction * normal) * normal - traction
        surface = topology.surface(values)
        regions = {topology.surface({patch}): value for patch, value in values.items()}
        return topology.mesh.RegionCF(ngsolve.BND, regions), surface

    def balance(self, snapshot: Snapshot, only: Field | None) -> Balance:
        if snapshot.rates is None:
            raise SetupError(
                "The initial state does not solve the equations, so it has no fluid balance. "
                "Take a state after a step, or the steady one."
            )
        outflows: dict[tuple[str, str], float] = {}
        for field, own in ({only: self._flows_of(only)} if only else self._flows).items():
            region = field.label.removesuffix("." + field.name)
            flows = self._leaving(snapshot, field).sum(axis=1)
            for patch in set(own.sides).difference(self._axis):
                if flows[patch] or not self._is_inside(patch, field):
                    key = region, self._layout.topology.patches[patch].name
                    outflows[key] = outflows.get(key, 0.0) + float(flows[patch])
        if only is None:
            source, stored = self.totals.sum(snapshot, "source"), self.totals.storage_rate(snapshot)
        else:
            source, stored = self._flows_of(only).supply(snapshot)
        label = only.label if only else None
        return Balance(snapshot.t, source, stored, dict(sorted(outflows.items())), label)

    def estimate(self, snapshot: Snapshot) -> Estimate:
        (estimator := Estimator(self._system, self._layout.fields)).add(snapshot)
        return estimator.estimate()

    @cached_property
    def _flows(self) -> dict[Field, Flows]:
        given: dict[Field, list[tuple[object, Outflow]]] = {}
        for plugin, item in self._derived.items(Outflow):
            with blaming(plugin):
                if (item.surface is None) != (item.density is None):
                    raise SetupError("an Outflow takes a surface and a density, or neither.")
                given.setdefault(self._model.context._own(item.field), []).append((plugin, item))
        return {field: Flows(self._derived, self._integrals, own) for field, own in given.items()}

    def _new_flows(self, field: Field) -> Flows:
        if field in self._flows:
            return self._flows[field]
        if field.space is not ngsolve.H1 or field.jumps:
            raise SetupError(
                f"{field} has no flows: only a continuous scalar field in H1 has them from its "
                "equation. Leave the field out for the flow of the fluid."
            )
        items = [(self._model.owners[field], Outflow(field))]
        return Flows(self._derived, self._integrals, items, is_fluid=False)

    def _is_sealed(self, sides: list[int]) -> bool:
        """Whether they are a solid with no fluid in it."""
        outputs = self._derived.outputs
        solid, wet = (
            [name in outputs and outputs[name].on(side) for side in sides]
            for name in ("displacement", "pressure")
        )
        return all(solid) and not any(wet)

    def _leaving(self, snapshot: Snapshot, field: Field) -> np.ndarray:
        return self._flows_of(field).leaving(
            snapshot, lambda: self._residual(snapshot), self._flows_of
        )

    def _residual(self, snapshot: Snapshot) -> np.ndarray:
        assert snapshot.rates is not None
        if self._last is None or self._last[0] is not snapshot:
            residual = self._system.residual(snapshot.values, snapshot.rates())
            if snapshot.gain is not None:
                residual = residual - snapshot.gain[: len(residual)]
            self._last = snapshot, residual
        return self._last[1]

    def _new_reactions(self, field: Field) -> Reactions:
        return Reactions(self._system, self._integrals, field, self._derived.outputs.get("stress"))

    def _new_surface_terms(self, field: Field, patches: frozenset[int]) -> Share:
        return self._system.whole.on_patches(self._system.whole.on_surfaces(field), patches)

    def _new_pointwise(self, patch: int, side: int) -> list[Callable[[], float]]:
        value = outward(self._system, self._derived.outputs["stress"], patch, side)
        ds = measure(self._system, patch)
        return [self._integrals.total([value[axis] * ds]) for axis in range(value.dim)]

    def _carrier(self, material: int) -> Field | None:
        """The field whose equation is the balance of a material's momentum, if that is clear."""
        authors = [
            plugin
            for plugin, item in self._derived.items(Output)
            if item.name == "stress" and material in self._layout.topology.regions(item.region, "")
        ]
        if not authors:
            raise SetupError(
                f'force: no plugin gives a "stress" in {self._names({material})}. '
                "Choose the other side with region=, or another boundary."
            )
        fields = [
            field
            for field, owner in self._model.owners.items()
            if any(owner is author for author in authors)
            and field.space is ngsolve.VectorH1
            and material in self._layout.materials[field]
        ]
        return fields[0] if len(fields) == 1 else None

    def _sides(
        self, who: str, boundary: Names, region: Names | None, among: frozenset[int] | None = None
    ) -> dict[int, list[int]]:
        """The materials of the region, `among` some, that lie beside each patch of the boundary."""
        topology = self._layout.topology
        if region is None:
            materials = frozenset().union(*self._layout.materials.values())
        else:
            materials = topology.regions(name_list(region), who)
        if among is not None and not (materials := materials & among):
            raise SetupError(f"{who}: that exists only on {self._names(among)}, not on {region!r}.")
        found = {}
        for index in sorted(topology.boundaries(name_list(boundary), who, touching=materials)):
            patch = topology.patches[index]
            found[index] = sides = [s for s in (patch.inner, patch.outer) if s in materials]
            # Both sides of a held sheet inside one region act on it together.
            if len(sides) > 1 and not self._is_held(index, sides):
                raise SetupError(
                    f'{who}: "{patch.name}" has two sides. Choose one with region=, '
                    f"from {self._names(sides)}."
                )
        return found

    def _is_held(self, patch: int, sides: list[int]) -> bool:
        return any(
            patch in each.surface._patches and {*sides} <= self._layout.materials[each.field]
            for _, each in self._model.constraints
        )

    def _is_inside(self, index: int, field: Field) -> bool:
        patch = self._layout.topology.patches[index]
        return {patch.inner, patch.outer} <= self._layout.materials[field]

    def _names(self, materials: Any) -> str:
        return quoted(self._layout.topology.region_names[index] for index in sorted(materials))


class Measured(Derived):
    """The source of a simulation's own states."""

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self)

    def measures(self, what: str) -> Measures:
        return self._measures

    def _on(self, mesh: ngsolve.Mesh) -> Measured:
        model = self.system.model
        if model.has_data_on_mesh:
            raise SetupError(
                "The mesh has been refined, curved or moved since this state was computed, and its "
                "model has a GridFunction on that mesh. Change a copy of the mesh instead: "
                "ngsolve.Mesh(mesh.ngmesh.Copy())."
            )
        return remade(mesh, model.originals, model.topology.axisymmetric)


def remade(mesh: ngsolve.Mesh, plugins: Iterable[object], axisymmetric: bool) -> Measured:
    """The source of a model that has been checked before."""
    with clock.at(clock.t.Get()), warnings.catch_warnings(action="ignore"):
        return Measured(System(Model(mesh, plugins, axisymmetric)))
