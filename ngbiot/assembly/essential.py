"""Constraints as fixed unknowns, wherever their directions are the axes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import ngsolve
import numpy as np

from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.kinds import Expression
from ngbiot.model.coefficients import as_coefficient
from ngbiot.model.hooks import blaming
from ngbiot.model.items import AXES, ROLES, Constraint
from ngbiot.model.layout import Part
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points
from ngbiot.model.rules import is_zero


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


class Essential:
    """The fixed unknowns and their values. Constraints of equal precedence are averaged."""

    def __init__(self, model: Model) -> None:
        self._topology = model.topology
        layout = model.layout
        self.oblique: list[Oblique] = []
        sources = defaultdict(list)
        for plugin, constraint in model.constraints:
            with blaming(plugin):
                target = _target(model, constraint)
            for axes, patches in self._by_axes(model, constraint).items():
                if axes is None:
                    self.oblique.append(Oblique(constraint, patches, target))
                    continue
                for part in layout.parts[constraint.field]:
                    region = self._topology.surface(patches & layout.patches(part.materials))
                    data = None if is_zero(constraint.value) else target
                    sources[precedence(constraint)].append(
                        (part, region, _dofs(part, region, axes), data)
                    )

        counts = np.zeros(layout.size, dtype=int)
        found = []
        for _, equals in sorted(sources.items()):
            taken = counts > 0
            for part, region, local, data in equals:
                local = local[~taken[part.dofs.start + local]]
                counts[part.dofs.start + local] += 1
                if data is not None:
                    values = Tracked(
                        partial(_interpolate, part, region, local, data), Inputs([data], model.read)
                    )
                    found.append((part.dofs.start + local, values))
        self.dofs = np.flatnonzero(counts)
        self._pieces = [
            (np.searchsorted(self.dofs, dofs), 1 / counts[dofs], values) for dofs, values in found
        ]

    @property
    def tracked(self) -> list[Tracked]:
        return [values for _, _, values in self._pieces]

    def values(self) -> np.ndarray:
        """The value of each of `dofs`, at the present time."""
        result = np.zeros(len(self.dofs))
        for places, shares, values in self._pieces:
            result[places] += shares * values()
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


def _target(model: Model, constraint: Constraint) -> Expression:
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


def bits(array: ngsolve.BitArray) -> np.ndarray:
    """A bit array as booleans, without a loop in Python."""
    ones = ngsolve.BaseVector(len(array))
    ones[:] = 1
    ngsolve.Projector(array, True).Project(ones)
    return np.asarray(ones.FV().NumPy() != 0)


def _interpolate(
    part: Part, region: ngsolve.Region, dofs: np.ndarray, target: Expression
) -> np.ndarray:
    function = ngsolve.GridFunction(part.space, autoupdate=False)
    function.Set(target, definedon=region, dual=True, bonus_intorder=2)
    return np.asarray(function.vec.FV().NumPy()[dofs])
