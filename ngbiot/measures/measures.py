"""Totals, flow rates and forces, consistent with the discrete equations."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.measures.balance import Balance
from ngbiot.measures.derived import Derived
from ngbiot.measures.integrals import Integrals, singles
from ngbiot.measures.reactions import Reactions, measure, outward, vertex_values
from ngbiot.measures.source import Snapshot
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field, Names, Outflow, Output, PointLoad, Total, name_list
from ngbiot.model.points import mesh_point


class Measures:
    """Every method must be called inside `Derived.at`, and by all processes alike."""

    def __init__(self, derived: Derived) -> None:
        self._derived, self._system = derived, derived.system
        self._model, self._layout = derived.system.model, derived.layout
        self._integrals = Integrals(self._layout)
        self._last: tuple[Snapshot, np.ndarray] | None = None
        # Each form is built when it is first needed, and goes with the simulation.
        self._reactions = cache(self._new_reactions)
        self._pointwise = cache(self._new_pointwise)
        self._surface_terms = cache(self._new_surface_terms)

    def total(self, name: str) -> float:
        if not isinstance(name, str) or name not in self._totals:
            raise SetupError(
                f'There is no total "{name}".{did_you_mean(name, self._totals)} '
                f"The totals are {quoted(sorted(self._totals))}."
            )
        return sum(summand() for summand in self._totals[name])

    def flow_rate(self, snapshot: Snapshot, boundary: Names, region: Names | None) -> float:
        rate, flows = 0.0, cache(lambda field: self._flows(snapshot, field))
        for patch, sides in self._sides("flow_rate", boundary, region).items():
            fields = [f for f in self._outflows if {*sides} & self._layout.materials[f]]
            if len(sides) == 1 and any(self._is_inside(patch, field) for field in fields):
                rate += self._pointwise(self._flux_name(*sides), patch, *sides)[0]()
            elif fields:
                rate += sum(flows(field)[patch] for field in fields)
            else:
                raise SetupError(
                    f"flow_rate: no plugin gives an Outflow for {self._names(sides)}, so nothing "
                    "is known to flow there. Choose another boundary or region."
                )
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
                    force -= [each() for each in self._pointwise("stress", patch, side)]
        for field, listed in carried.items():
            patches = frozenset(listed)
            force += vertex_values(self._system, field, self._applied(snapshot, patches)).sum(
                axis=1
            )
            if patches & self._reactions(field).patches:
                force += self._held(snapshot, field)[sorted(patches)].sum(axis=0)
        return force

    def balance(self, snapshot: Snapshot) -> Balance:
        if snapshot.rates is None:
            raise SetupError(
                "The initial state does not solve the equations, so it has no fluid balance. "
                "Take a state after a step, or the steady one."
            )
        outflows: dict[tuple[str, str], float] = {}
        for field in self._outflows:
            region = field.label.removesuffix("." + field.name)
            flows = self._flows(snapshot, field)
            for patch in sorted(self._layout.patches(self._layout.materials[field])):
                if flows[patch] or not self._is_inside(patch, field):
                    key = region, self._layout.topology.patches[patch].name
                    outflows[key] = outflows.get(key, 0.0) + float(flows[patch])
        source, stored = (
            self.total(name) if name in self._totals else 0.0 for name in ("source", "storage_rate")
        )
        return Balance(snapshot.t, source, stored, dict(sorted(outflows.items())))

    @cached_property
    def _totals(self) -> dict[str, list[Callable[[], float]]]:
        found: dict[str, list[Callable[[], float]]] = {}
        for plugin, item in self._derived.items(Total):
            with blaming(plugin):
                found.setdefault(item.name, []).append(self._summand(item))
        return found

    def _summand(self, total: Total) -> Callable[[], float]:
        load = total.integral
        if isinstance(load, PointLoad):
            value = self._model.context.coefficient(load.value, load.field.region)
            cell, reference = self._layout.locate(load.field, load.point)
            point = mesh_point(self._layout.mesh, cell.nr, reference)
            return lambda: float(value(point).item())
        if not isinstance(load, ngsolve.comp.SumOfIntegrals) or any(
            each.coef.dim != 1 for each in singles(load)
        ):
            raise SetupError(
                f'the total "{total.name}" must be a scalar times a measure, or a PointLoad.'
            )
        return self._integrals.total(singles(load))

    @cached_property
    def _outflows(self) -> dict[Field, tuple[Callable[[], np.ndarray], bool]]:
        """For each field: its given flows by corner, and whether its reactions are flows too."""
        given: dict[Field, list[Outflow]] = {}
        for plugin, item in self._derived.items(Outflow):
            with blaming(plugin):
                if (item.surface is None) != (item.density is None):
                    raise SetupError("an Outflow takes a surface and a density, or neither.")
                given.setdefault(self._model.context._own(item.field), []).append(item)
        return {
            field: (
                self._integrals.corners((i.density, i.surface.ds) for i in items if i.surface),
                any(item.surface is None for item in items),
            )
            for field, items in given.items()
        }

    def _flows(self, snapshot: Snapshot, field: Field) -> np.ndarray:
        given, reacts = self._outflows[field]
        flows = self._integrals.by_patch(given())
        if reacts and self._reactions(field).patches:
            flows += self._held(snapshot, field)[:, 0]
        return flows

    def _held(self, snapshot: Snapshot, field: Field) -> np.ndarray:
        if snapshot.rates is None:
            return self._reactions(field).by_patch(snapshot.values, None)
        if self._last is None or self._last[0] is not snapshot:
            self._last = snapshot, self._system.residual(snapshot.values, snapshot.rates())
        return self._reactions(field).by_patch(snapshot.values, self._last[1])

    def _new_reactions(self, field: Field) -> Reactions:
        name, sign = ("stress", -1) if self._layout.is_vector(field) else ("darcy_flux", 1)
        flux = self._derived.outputs.get(name)
        return Reactions(self._system, self._integrals, field, flux, sign)

    def _applied(self, snapshot: Snapshot, patches: frozenset[int]) -> np.ndarray:
        """What the terms on some patches take from each equation."""
        assert snapshot.rates is not None
        load, forms = self._surface_terms(patches)
        result = -np.array(load.Assemble().vec.FV().NumPy())
        argument, image = load.vec.CreateVector(), load.vec.CreateVector()
        for form, vector in zip(forms, (snapshot.rates(), snapshot.values), strict=True):
            argument.FV().NumPy()[:] = vector[: self._layout.size]
            form.Apply(argument, image)
            result += image.FV().NumPy()
        return result

    def _new_surface_terms(self, patches: frozenset[int]) -> tuple[Any, list[Any]]:
        space = self._layout.space
        facets = ngsolve.BitArray(np.isin(self._integrals.facet_patch, list(patches)).tolist())
        load = ngsolve.LinearForm(space)
        forms = [ngsolve.BilinearForm(space, nonassemble=True, check_unused=False) for _ in "NM"]
        for _, term in self._model.terms:
            for each in singles(term.integral):
                tested = len((each.coef * each.symbol).GetProxies(trial=False))
                if tested and self._integrals.is_surface(each.symbol):
                    integrator = each.MakeLFI() if term.kind == "load" else each.MakeBFI()
                    integrator.SetDefinedOnElements(facets)
                    (load if term.kind == "load" else forms[term.kind != "rate"]).Add(integrator)
        return load, forms

    def _new_pointwise(self, name: str, patch: int, side: int) -> list[Callable[[], float]]:
        value = outward(self._system, self._derived.outputs[name], patch, side)
        ds = measure(self._system, patch)
        parts = [value] if value.dim == 1 else [value[axis] for axis in range(value.dim)]
        return [self._integrals.total(singles(part * ds)) for part in parts]

    def _flux_name(self, material: int) -> str:
        for name in ("darcy_flux", "velocity"):
            if name in self._derived.outputs and self._derived.outputs[name].on(material):
                return name
        raise SetupError(f'flow_rate: no plugin gives a "velocity" in {self._names({material})}.')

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

    def _sides(self, who: str, boundary: Names, region: Names | None) -> dict[int, list[int]]:
        """The materials of the region that lie beside each patch of the boundary."""
        topology = self._layout.topology
        if region is None:
            materials = frozenset().union(*self._layout.materials.values())
        else:
            materials = topology.regions(name_list(region), who)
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
