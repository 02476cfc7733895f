"""Placing users' data on regions and surfaces, and checking it there."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

import ngsolve
from ngsolve import CF

from ngbiot.errors import SetupError
from ngbiot.kinds import Codimension, Value
from ngbiot.mesh.topology import Topology
from ngbiot.model.coefficients import (
    Coefficient,
    as_coefficient,
    by_material,
    check_on,
    is_bounded,
    piecewise,
)
from ngbiot.model.expressions import Reader, in_material


class Data:
    """Resolves coefficients on one mesh, and remembers those that must be checked as time goes."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        # On curved cells the Jacobian raises the degree. With this many more orders the divergence
        # theorem holds exactly, and with it the conservation of volume.
        self.extra_order = (topology.dim - 1) * (max(topology.mesh.GetCurveOrder(), 1) - 1)
        # It keeps all that it reads, so it is for what lasts as long as the model.
        self.read = Reader()
        self._checked: set[tuple[Coefficient, object]] = set()
        self._varying: list[tuple[Coefficient, CF, ngsolve.Region, bool]] = []

    def on_cells(self, value: Value, materials: frozenset[int]) -> CF:
        coefficient = _wrap(value)
        cf = piecewise(by_material(coefficient, self.topology, materials), everywhere=True)
        if coefficient is value:
            self._check(coefficient, cf, ngsolve.VOL, materials)
        return cf

    def on_surface(self, value: Value, patches: frozenset[int], materials: frozenset[int]) -> CF:
        """A dict goes by the names of the regions beside the surface."""
        coefficient = _wrap(value)
        if isinstance(coefficient.value, Mapping):
            keys = [self.topology.regions(key, coefficient.name) for key in coefficient.value]
            named = frozenset().union(*keys)
            sides = {}
            for index in patches:
                patch = self.topology.patches[index]
                beside = [side for side in (patch.inner, patch.outer) if side is not None]
                sides[index] = max(beside, key=lambda side: (side in named, side in materials))
            cfs = by_material(coefficient, self.topology, frozenset(sides.values()))
            pieces = {index: cfs[side] for index, side in sides.items()}
        else:
            pieces = by_material(coefficient, self.topology, patches)
        cf = piecewise(pieces, everywhere=True)
        if coefficient is value:
            self._check(coefficient, cf, ngsolve.BND, patches)
        return cf

    def from_side(self, value: Value, sides: Mapping[int, int]) -> CF:
        """The value that the material `sides[index]` has on each boundary index."""
        materials = frozenset(sides.values())
        self.on_cells(value, materials)
        cfs = by_material(_wrap(value), self.topology, materials)
        read = Reader()
        for material, cf in cfs.items():
            cfs[material] = cf = in_material(cf, material)
            if not read(cf).leaves <= {"parameter", "position"}:
                # NGSolve takes the first neighbour on which the function is defined.
                cfs[material] = ngsolve.BoundaryFromVolumeCF(piecewise({material: cf}))
                if len(cf.dims) > 1:
                    cfs[material] = cfs[material].Reshape(tuple(cf.dims))
        return piecewise({index: cfs[side] for index, side in sides.items()}, everywhere=True)

    def area(self, patches: frozenset[int]) -> float:
        region, order = self.topology.surface(patches), 8 + self.extra_order
        return float(ngsolve.Integrate(1, self.topology.mesh, definedon=region, order=order))

    def check_varying(self, time: float) -> None:
        """Check the material data that changes, as it is now."""
        for coefficient, cf, region, uniform in self._varying:
            try:
                check_on(coefficient, cf, region, uniform=uniform)
            except SetupError as error:
                raise SetupError(f"At t = {time:g}, {error}") from None

    def _check(
        self, coefficient: Coefficient, cf: CF, kind: Codimension, indices: frozenset[int]
    ) -> None:
        if isinstance(coefficient.value, Real) or (coefficient, (kind, indices)) in self._checked:
            return
        place = self.topology.volume if kind == ngsolve.VOL else self.topology.surface
        node = self.read(cf)
        if "parameter" not in node.leaves:
            check_on(coefficient, cf, place(indices), uniform=node.is_uniform)
        if node.varies and is_bounded(coefficient):
            self._varying.append((coefficient, cf, place(indices), node.is_uniform))
        self._checked.add((coefficient, (kind, indices)))


def _wrap(value: Value) -> Coefficient:
    """Plain values keep whatever shape they have."""
    if isinstance(value, Coefficient):
        return value
    sample = next(iter(value.values()), 0) if isinstance(value, Mapping) else value
    cf = Coefficient("the value", 0)._convert(sample)
    rank = len(cf.dims) if cf.dim > 1 else 0
    return as_coefficient(value, ("scalar", "vector", "tensor")[min(rank, 2)])
