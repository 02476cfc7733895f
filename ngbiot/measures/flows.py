"""What leaves the region of a field through each of its patches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import ngsolve
import numpy as np

from ngbiot.assembly.forms import region_of
from ngbiot.assembly.shares import Share
from ngbiot.errors import SetupError
from ngbiot.measures.derived import Derived
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.junctions import vertex_values
from ngbiot.measures.network import balanced
from ngbiot.measures.reactions import inside, measure
from ngbiot.measures.seepage import Seepage
from ngbiot.measures.snapshot import Snapshot
from ngbiot.model.data.expressions import is_on_surface, piecewise, summands
from ngbiot.model.items import Field, Outflow, Total

_BALANCE = {"source": 1, "storage_rate": -1, "fluid_content": 0}


class Flows:
    """Those of one field, from its `Outflow` items, each after its plugin.

    A field that `is_fluid` joins the fluid's balance. Another may have the output `name_flux`.
    """

    def __init__(
        self,
        derived: Derived,
        integrals: Integrals,
        items: Sequence[tuple[object, Outflow]],
        is_fluid: bool = True,
    ) -> None:
        self._is_fluid = is_fluid
        self._derived, self._system, self._integrals = derived, derived.system, integrals
        self._field: Field = items[0][1].field
        self._declared = [(plugin, item.surface) for plugin, item in items if item.surface]
        self._given = integrals.corners((i.density, i.surface.ds) for _, i in items if i.surface)
        materials, patches = derived.layout.materials[self._field], derived.layout.topology.patches
        # The field's one or two materials beside each patch.
        self.sides = {
            index: sorted(materials & {patch.inner, patch.outer})
            for index, patch in sorted(patches.items())
            if materials & {patch.inner, patch.outer}
        }
        self._is_balance = len(self._declared) < len(items)
        self.seepage = None
        if self._is_balance and self._field.space is ngsolve.H1:
            flux = derived.outputs.get("darcy_flux") or derived.outputs.get("velocity")
            flux = flux if is_fluid else derived.outputs.get(f"{self._field.name}_flux")
            self.seepage = Seepage(self._system, integrals, self._field, self.sides, flux)

    def leaving(
        self,
        snapshot: Snapshot,
        residual: Callable[[], np.ndarray],
        peers: Callable[[Field], Flows],
    ) -> np.ndarray:
        """A row for each patch, with what leaves each of its `sides`. Both share what it takes."""
        taken = self._integrals.by_patch(self._given())
        flows = np.zeros((len(taken), 2))
        if self.seepage is not None:
            rates = snapshot.rates() if snapshot.rates else 0 * snapshot.values
            for patch, share in self._undeclared.items():
                terms = share.residual(snapshot.values, rates)
                taken[patch] -= vertex_values(self._system, self._field, terms).sum()
                taken[patch] += self._gained(snapshot, patch, share)
            flows = self.seepage.flows(
                snapshot, residual if snapshot.rates else None, lambda field: peers(field).seepage
            )
        for patch, sides in self.sides.items():
            flows[patch, : len(sides)] += taken[patch] / len(sides)
        return flows

    def supply(self, snapshot: Snapshot) -> tuple[float, float]:
        """The source and the storage rate in the cells, by the field's own equation."""
        system, field = self._system, self._field
        if self.seepage is None or snapshot.rates is None:
            raise SetupError(
                f"The equation of {field} has no balance of its own. Take state.balance() with no "
                "field for that of the fluid."
            )

        def total(vector: np.ndarray) -> float:
            return float(vertex_values(system, field, vector).sum())

        values = snapshot.values
        terms, whole = (
            self._in_cells.residual(values, 0 * values),
            self._in_cells.rate(snapshot.rates()),
        )
        for _, places, load in system.point_loads:
            terms[places] += load()
        stored = total(whole)
        if snapshot.gain is not None:
            linings = system.whole.linings
            tail = snapshot.gain[len(snapshot.gain) - len(linings) :]
            stored += total(snapshot.gain) - float(tail @ [each.field is field for each in linings])
        return total(terms), stored

    @cached_property
    def _in_cells(self) -> Share:
        return self._system.whole.in_cells(self._field)

    def _gained(self, snapshot: Snapshot, patch: int, share: Share) -> float:
        """What changes in the data have put into the contents of some terms on a patch."""
        linings = self._system.whole.linings
        if snapshot.gain is None or not linings:
            return 0.0
        own = [
            each.field is self._field
            and each.patch == patch
            and each.share.pieces[0] in share.pieces
            for each in linings
        ]
        return float(snapshot.gain[-len(linings) :] @ own)

    def crossing(self, snapshot: Snapshot, flows: np.ndarray) -> np.ndarray | None:
        """`leaving`, with what crosses between the field's materials; None if that is unknown."""
        if self.seepage is not None:
            return flows
        if self._between is None:
            return None
        patches, estimates, sizes, supplies = self._between
        across = self._integrals.by_patch(estimates())[patches]
        if snapshot.rates and self._is_incompressible:
            # A continuous pressure keeps the volume of all its materials, but not that of each.
            materials = sorted(supplies)
            supply = np.array([supplies[material]() for material in materials])
            for patch, sides in self.sides.items():
                supply[np.searchsorted(materials, sides)] -= flows[patch, : len(sides)]
            ends = np.searchsorted(materials, [self.sides[patch] for patch in patches]).T
            errors = self._integrals.by_patch(sizes())[patches] + 1e-300
            noise = np.bincount(ends.ravel(), np.tile(errors, 2), minlength=len(materials))
            across = balanced(ends, across, errors, supply, noise)
        flows = flows.copy()
        flows[patches] += np.outer(across, (1, -1))
        return flows

    @cached_property
    def _is_incompressible(self) -> bool:
        """Whether the field is a continuous pressure whose plugin stores no fluid."""
        owner = self._system.model.owners[self._field]
        names = {item.name for plugin, item in self._derived.items(Total) if plugin is owner}
        stores = names & {"fluid_content", "storage_rate"}
        return self._field.space is ngsolve.H1 and not (self._is_balance or stores)

    @cached_property
    def _between(
        self,
    ) -> (
        tuple[
            list[int],
            Callable[[], np.ndarray],
            Callable[[], np.ndarray],
            dict[int, Callable[[], float]],
        ]
        | None
    ):
        """The patches between materials, the flux and its size there, and the sources."""
        derived, integrals = self._derived, self._integrals
        materials = derived.layout.materials[self._field]
        fluxes = (derived.outputs.get(name) for name in ("darcy_flux", "velocity"))
        if not (flux := next((f for f in fluxes if f and materials <= f.materials), None)):
            return None
        patches = [patch for patch, sides in self.sides.items() if len(sides) == 2]
        found = [
            (*inside(self._system, flux, patch, self.sides[patch][0]), measure(self._system, patch))
            for patch in patches
        ]
        sources = [
            (_BALANCE[item.name] * each.coef, each.symbol)
            for _, item in derived.items(Total)
            if _BALANCE.get(item.name) and isinstance(item.integral, ngsolve.comp.SumOfIntegrals)
            for each in summands([item.integral])
            if not is_on_surface(each)
        ]
        return (
            patches,
            integrals.corners((value * normal, ds) for value, normal, ds in found),
            integrals.corners((ngsolve.Norm(value), ds) for value, _, ds in found),
            {
                m: integrals.total(piecewise({m: value}) * dx for value, dx in sources)
                for m in materials
            },
        )

    @cached_property
    def _undeclared(self) -> dict[int, Share]:
        """The terms on each patch that no `Outflow` and no total of the balance accounts for."""
        whole, mesh = self._system.whole, self._derived.layout.mesh
        pieces = whole.on_surfaces(self._field)
        accounted = [(plugin, surface._patches) for plugin, surface in self._declared]
        for plugin, item in self._derived.items(Total) if self._is_fluid else ():
            if item.name in _BALANCE and isinstance(item.integral, ngsolve.comp.SumOfIntegrals):
                regions = (
                    region_of(s, mesh) for s in summands([item.integral]) if is_on_surface(s)
                )
                accounted += [(plugin, _indices(region)) for region in regions]
        authors, found = {id(piece.plugin) for piece in pieces}, {}
        places = [_indices(region_of(piece.integral[0], mesh)) for piece in pieces]
        for patch in self.sides:
            speakers = {id(plugin) for plugin, patches in accounted if patch in patches}
            # A plugin that has no such terms speaks for those of others.
            silent = [
                piece
                for piece, own in zip(pieces, places, strict=True)
                if patch in own and id(piece.plugin) not in speakers and speakers <= authors
            ]
            if silent:
                found[patch] = whole.on_patches(silent, frozenset({patch}))
        return found


def _indices(region: ngsolve.Region) -> frozenset[int]:
    return frozenset(index for index, chosen in enumerate(region.Mask()) if chosen)
