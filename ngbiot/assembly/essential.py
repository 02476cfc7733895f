"""Constraints as fixed unknowns, wherever their directions are the axes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import ngsolve
import numpy as np

from ngbiot.assembly.flux_fit import FluxFit
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.kinds import Expression
from ngbiot.model.data.coefficients import as_coefficient
from ngbiot.model.hooks import blaming
from ngbiot.model.items import AXES, ROLES, Constraint
from ngbiot.model.layout import Part, bits
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points
from ngbiot.model.rules import is_zero
from ngbiot.model.surfaces import Surface


@dataclass(frozen=True, eq=False)
class Oblique:
    """A constraint on patches where its directions are not the axes, with its value as a vector."""

    constraint: Constraint
    patches: frozenset[int]
    target: Expression


def precedence(constraint: Constraint) -> tuple[bool, bool, bool]:
    """Where constraints meet, the one that sorts first wins.

    The whole field goes before a component, and then zero before other values, so that a wall
    stays a wall up to its corner.
    """
    component = constraint.component
    return component is not None, not is_zero(constraint.value), component == "tangential"


@dataclass(frozen=True, eq=False)
class _Source:
    """A constraint on the unknowns `local` of one part. Zero has no `data`."""

    part: Part
    surface: Surface
    local: np.ndarray
    data: Expression | None

    @property
    def dofs(self) -> np.ndarray:
        return np.asarray(self.part.dofs.start + self.local)

    @property
    def has_flow(self) -> bool:
        """Whether the field is a vector, and the surface has an outside."""
        patches = [self.surface._topology.patches[index] for index in self.surface._patches]
        inside = any({each.inner, each.outer} <= self.part.materials for each in patches)
        return isinstance(self.part.space, ngsolve.VectorH1) and bool(patches) and not inside

    def interpolate(self, fit: FluxFit | None) -> np.ndarray:
        function = ngsolve.GridFunction(self.part.space, autoupdate=False)
        function.Set(self.data, definedon=self.surface.region, dual=True, bonus_intorder=2)
        values = np.asarray(function.vec.FV().NumPy()[self.local])
        return values + fit.matching(values, self.data) if fit else values


class Essential:
    """The fixed unknowns and their values. Constraints of equal precedence are averaged."""

    def __init__(self, model: Model) -> None:
        self._topology = model.topology
        layout = model.layout
        self.oblique: list[Oblique] = []
        sources = defaultdict(list)
        for plugin, constraint in model.constraints:
            with blaming(plugin):
                target = target_of(model, constraint)
            for axes, patches in self._by_axes(model, constraint).items():
                if axes is None:
                    self.oblique.append(Oblique(constraint, patches, target))
                    continue
                for part in layout.parts[constraint.field]:
                    own = patches & layout.patches(part.materials)
                    surface = Surface(model.data, own, part.materials)
                    data = None if is_zero(constraint.value) else target
                    sources[precedence(constraint)].append(
                        _Source(part, surface, _dofs(part, surface.region, axes), data)
                    )

        counts, wanted, driven = np.zeros((3, layout.size), dtype=int)
        ranked = []
        if model.revolution is not None:
            counts[model.revolution.held] = wanted[model.revolution.held] = 1
        for _, equals in sorted(sources.items()):
            taken = counts > 0
            for source in equals:
                ranked.append((source, ~taken[source.dofs]))
                counts[source.dofs[~taken[source.dofs]]] += 1
                wanted[source.dofs] += 1
                driven[source.dofs] += source.data is not None
        self.dofs = np.flatnonzero(counts)
        self._pieces: list[tuple[np.ndarray, np.ndarray, Tracked]] = []
        self._fits: list[tuple[np.ndarray, FluxFit, Tracked | None]] = []
        for source, wins in ranked:
            dofs, fit, values = source.dofs, None, None
            places = np.searchsorted(self.dofs, dofs)
            contested = ((wanted[dofs] > 1) & (driven[dofs] > 0)).any()
            is_cut = source.data is not None and model.read(source.data).has_cut
            if (contested or is_cut) and source.has_flow:
                fit = FluxFit(source.part, source.surface, source.local, wanted[dofs] == 1)
            if source.data is not None:
                interpolate = partial(source.interpolate, fit if is_cut else None)
                values = Tracked(interpolate, Inputs([source.data], model.read))
                self._pieces.append((places, wins / counts[dofs], values))
            if fit and contested:
                self._fits.append((places, fit, values))

    @property
    def tracked(self) -> list[Tracked]:
        return [values for _, _, values in self._pieces]

    def values(self) -> np.ndarray:
        """The value of each of `dofs`, at the present time."""
        result = np.zeros(len(self.dofs))
        for places, shares, values in self._pieces:
            result[places] += np.where(shares > 0, shares * values(), 0)
        for places, fit, own in self._fits:
            lost = (own() if own else 0) - result[places]
            result[places] += fit.restoring(np.nan_to_num(lost, posinf=0, neginf=0))
        return result

    def _by_axes(
        self, model: Model, constraint: Constraint
    ) -> dict[tuple[int, ...] | None, frozenset[int]]:
        """The constraint's patches, by the components that it fixes there; None if oblique."""
        patches, component = constraint.surface._patches, constraint.component
        every = tuple(range(self._topology.dim if model.layout.is_vector(constraint.field) else 1))
        if constraint.follows is not None:
            return {None: patches}
        if component not in ROLES:
            return {every if component is None else (AXES.index(component),): patches}
        groups: dict[tuple[int, ...] | None, frozenset[int]] = {}
        for index in patches:
            points = sample_points(self._topology.surface({index}))
            across = abs(ngsolve.specialcf.normal(len(every))(points)).max(axis=0) > 1e-11
            axes = tuple(a for a in every if across[a] == (component == "normal"))
            key = axes if across.sum() == 1 else None
            groups[key] = groups.get(key, frozenset()) | {index}
        return groups


def target_of(model: Model, constraint: Constraint) -> Expression:
    """The constraint's value, in the shape of the whole field."""
    surface, component = constraint.surface, constraint.component
    whole = component in (None, "tangential") and model.layout.is_vector(constraint.field)
    value = surface.coefficient(as_coefficient(constraint.value, "vector" if whole else "scalar"))
    if component in AXES:
        return ngsolve.CF(tuple(value if a == component else 0 for a in AXES[: model.topology.dim]))
    return value * surface.normal if component == "normal" else value


def _dofs(part: Part, region: ngsolve.Region, axes: tuple[int, ...]) -> np.ndarray:
    dofs = np.flatnonzero(bits(part.space.GetDofs(region)))
    per_axis = part.space.ndof // part.space.TrialFunction().dim
    return dofs[np.isin(dofs // per_axis, axes)]
