"""Boundaries and interfaces as plugins see them: a measure, an oriented normal, and sides."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import ngsolve
from ngsolve import CF

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Measure, Value
from ngbiot.model.data.expressions import piecewise
from ngbiot.model.data.placing import Data


class Surface:
    """Facets that bound a region, with the normal pointing out of it."""

    def __init__(self, data: Data, patches: frozenset[int], materials: frozenset[int]) -> None:
        self._data = data
        self._topology = data.topology
        self._patches = patches
        self._materials = materials

    @cached_property
    def region(self) -> ngsolve.Region:
        """The facets, as an NGSolve region."""
        return self._topology.surface(self._patches)

    @property
    def ds(self) -> Measure:
        """The measure."""
        return ngsolve.ds(definedon=self.region, bonus_intorder=self._data.extra_order)

    @cached_property
    def area(self) -> float:
        """The size of the whole surface; in a plane model, its length."""
        return self._data.area(self._patches)

    @property
    def normal(self) -> CF:
        """The unit normal, out of the region however the mesh orders its facets."""
        return self._data.lifted(self._normal)

    @cached_property
    def _normal(self) -> CF:
        signs = {}
        for index in self._patches:
            patch = self._topology.patches[index]
            if patch.inner in self._materials and patch.outer in self._materials:
                raise SetupError(
                    f'"{patch.name}" lies inside the region, so it has no outward normal. '
                    "Give Cartesian components there."
                )
            signs[index] = patch.sign if patch.inner in self._materials else -patch.sign
        normal = ngsolve.specialcf.normal(self._topology.dim)
        if len(set(signs.values())) == 1:
            return normal if signs.popitem()[1] > 0 else -normal
        return piecewise({index: CF(float(sign)) for index, sign in signs.items()}) * normal

    def tangential(self, vector: CF) -> CF:
        """The part of a vector along the surface."""
        normal = self._data.lifted(ngsolve.specialcf.normal(self._topology.dim))
        return vector - (vector * normal) * normal

    def coefficient(self, value: Value) -> CF:
        """Checked data that lives on the surface itself, such as a traction.

        What lives on cells, such as a function in L2, is taken from the region.
        """
        return self._data.on_surface(value, self._beside(self._materials))

    def from_inside(self, value: Value) -> CF:
        """Any expression of the cells, just inside the region: data, or a whole gradient."""
        return self._data.from_side(value, self._sides(self._materials))

    def _beside(self, first: frozenset[int]) -> Mapping[int, list[int]]:
        """The one or two materials beside each patch, those of a set first."""
        patches = {index: self._topology.patches[index] for index in self._patches}
        sides = {i: {p.inner, p.inner if p.outer is None else p.outer} for i, p in patches.items()}
        return {i: sorted(own, key=lambda s: (s not in first, s)) for i, own in sides.items()}

    def _sides(self, materials: frozenset[int]) -> Mapping[int, int]:
        patches = {index: self._topology.patches[index] for index in self._patches}
        return {
            index: patch.inner if patch.inner in materials or patch.outer is None else patch.outer
            for index, patch in patches.items()
        }

    def __repr__(self) -> str:
        return quoted(self._topology.patches[index].name for index in sorted(self._patches))


class Interface(Surface):
    """Facets between two regions, with the normal pointing from the first into the second."""

    def __init__(
        self, data: Data, patches: frozenset[int], first: frozenset[int], second: frozenset[int]
    ) -> None:
        super().__init__(data, patches, first)
        self._second = second

    def coefficient(self, value: Value) -> CF:
        """Checked data that lives on the interface itself, such as a resistance.

        What lives on cells is taken from the second region, or else from the first. Of a dict that
        names both, the first region's value counts.
        """
        by_region = isinstance(getattr(value, "value", value), Mapping)
        first = self._materials if by_region else self._second
        return self._data.on_surface(value, self._beside(first))

    def from_outside(self, value: Value) -> CF:
        """Any expression of the cells, just inside the second region."""
        return self._data.from_side(value, self._sides(self._second))
