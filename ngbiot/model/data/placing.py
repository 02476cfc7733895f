"""Placing users' data on regions and surfaces, and checking it there."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from numbers import Real

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.errors import SetupError
from ngbiot.kinds import Codimension, Expression, Value
from ngbiot.mesh.archive import same_mesh, to_arrays
from ngbiot.mesh.curvature import curve_order
from ngbiot.mesh.refine.subdivision import family
from ngbiot.mesh.topology import Topology
from ngbiot.model.data import copying, sides
from ngbiot.model.data.carrying import carried
from ngbiot.model.data.coefficients import (
    Coefficient,
    as_coefficient,
    by_material,
    check_on,
    is_bounded,
)
from ngbiot.model.data.expressions import (
    FIXED,
    STATE,
    Node,
    NotRebuilt,
    Reader,
    piecewise,
    rewritten,
    walk,
)
from ngbiot.model.data.lifting import Revolved, lifted
from ngbiot.model.data.settings import ORIGINAL
from ngbiot.model.data.traces import Traces
from ngbiot.model.points import home_of, lie_outside, sample_points


class Data:
    """Resolves coefficients on one mesh, and remembers those that must be checked as time goes."""

    def __init__(self, topology: Topology) -> None:
        self.topology, mesh = topology, topology.mesh
        self.curve_order = curve_order(mesh)
        if mesh.deformation is not None:
            self.curve_order = max(self.curve_order, mesh.deformation.space.globalorder)
        # On curved cells the Jacobian raises the degree. With this many more orders the divergence
        # theorem holds exactly, and with it the conservation of volume.
        self.extra_order = (topology.dim - 1) * (self.curve_order - 1)
        self.extra_order += self.curve_order * topology.axisymmetric  # for the radius
        # That of vectors: three for the hooks of an axisymmetric model.
        self.dim = topology.dim
        # It keeps all that it reads, so it is for what lasts as long as the model.
        self.read = Reader()
        self.traces = Traces()
        self.varying: list[tuple[Coefficient, CF, ngsolve.Region, bool]] = []
        self._stand_ins: dict[Node, Expression] = {}
        self._bulges: dict[int, Expression] = {}
        self._checked: set[tuple[Coefficient, object]] = set()

    @contextmanager
    def in_dimensions(self, dim: int) -> Iterator[None]:
        before, self.dim = self.dim, dim
        try:
            yield
        finally:
            self.dim = before

    def lifted(self, value: Expression) -> Expression:
        """A plane vector, in the present dimensions."""
        return lifted(value) if self.dim > self.topology.dim else value

    def as_field(self, function: Expression) -> Expression:
        """The same for a function of which derivatives may be taken."""
        return Revolved(function, self.core) if self.dim > self.topology.dim else function

    @cached_property
    def core(self) -> float:
        """A radius within which a point counts as on the axis."""
        radius = float(np.array(self.topology.mesh.ngmesh.Coordinates())[:, 0].max())
        return 1e-9 * radius + self.topology.rounding

    def on_cells(self, value: Value, materials: frozenset[int]) -> CF:
        coefficient = _wrap(value)
        pieces = self._by_material(coefficient, materials)
        first, *others = pieces.values()
        cf = first
        if any(other is not first for other in others):
            # This kind of choice says that it goes by materials, which a surface must know.
            by_region = {self.topology.volume({index}): own for index, own in pieces.items()}
            cf = self.topology.mesh.RegionCF(ngsolve.VOL, by_region)
        if coefficient is value:
            self._check(coefficient, cf, ngsolve.VOL, materials)
        return cf

    def on_surface(self, value: Value, beside: Mapping[int, Sequence[int]]) -> CF:
        """Data on patches, given the materials beside each. What lives on cells prefers the first.

        A dict goes by the names of those materials.
        """
        coefficient, topology = _wrap(value), self.topology
        if isinstance(coefficient.value, Mapping):
            keys = [topology.regions(key, coefficient.name) for key in coefficient.value]
            named = frozenset().union(*keys)
            beside = {index: [max(own, key=named.__contains__)] for index, own in beside.items()}
        cfs = self._by_material(coefficient, frozenset(own[0] for own in beside.values()))
        placed = {
            own: sides.on_facets(self.read(cfs[own[0]]), topology, own)
            for own in set(map(tuple, beside.values()))
        }
        cf = piecewise({i: placed[tuple(own)] for i, own in beside.items()}, everywhere=True)
        if coefficient is value:
            self._check(coefficient, cf, ngsolve.BND, frozenset(beside))
        return cf

    def from_side(self, value: Value, beside: Mapping[int, int]) -> CF:
        """The value that the material `beside[index]` has on each boundary index."""
        value = _unwrapped(value)
        if isinstance(value, CF) and self.read(value).leaves & {"trial", "test"}:
            return self._with_traces(self.read(value), beside)
        materials = frozenset(beside.values())
        self.on_cells(value, materials)
        cfs = self._by_material(_wrap(value), materials)
        cfs = {
            side: sides.from_cells(self.read(cf), self.topology, side) for side, cf in cfs.items()
        }
        return piecewise({index: cfs[side] for index, side in beside.items()}, everywhere=True)

    def area(self, patches: frozenset[int]) -> float:
        region, order = self.topology.surface(patches), 8 + self.extra_order
        one = self.topology.weighted(CF(1))
        return float(ngsolve.Integrate(one, self.topology.mesh, definedon=region, order=order))

    def bulge(self, order: int) -> Expression | None:
        if order >= self.curve_order:
            return None
        if order not in self._bulges:
            mesh = self.topology.mesh
            whole, part, bulge = (
                ngsolve.GridFunction(
                    ngsolve.VectorH1(mesh, order=each, autoupdate=False), FIXED, autoupdate=False
                )
                for each in (self.curve_order, max(order, 1), self.curve_order)
            )
            whole.Set(CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim]), dual=True)
            part.Set(whole, dual=True)
            bulge.Set(whole - part, dual=True)
            self._bulges[order] = bulge
        return self._bulges[order]

    def check_varying(self, time: float) -> None:
        """Check the material data that changes, as it is now."""
        for coefficient, cf, region, uniform in self.varying:
            try:
                check_on(coefficient, cf, region, uniform=uniform)
            except SetupError as error:
                raise SetupError(f"At t = {time:g}, {error}") from None

    def _by_material(self, coefficient: Coefficient, materials: frozenset[int]) -> dict[int, CF]:
        pieces = by_material(coefficient, self.topology, materials, self.dim)
        moved = {
            id(cf): self._at_home(cf) for cf in {id(cf): cf for cf in pieces.values()}.values()
        }
        return {index: moved[id(cf)] for index, cf in pieces.items()}

    def _at_home(self, cf: Expression) -> Expression:
        """With stand-ins for functions on a coarser mesh, or on a copy as a pickled plugin has.

        NGSolve would search for each point, find either cell for one on a facet, and none for one
        in a thin layer.
        """

        def rule(node: Node) -> Expression | None:
            if (function := sides.function_of(node)) is None:
                return None if "grid function" in node.leaves else node.cf
            if node not in self._stand_ins:
                home = function.space.mesh
                own = _stand_in(function, mesh)
                if own is function and home is not mesh and family(home) == family(mesh):
                    self._stand_ins[node] = carried(node.cf, function, mesh)
                elif node.cf is function:
                    self._stand_ins[node] = own
            found = self._stand_ins.get(node)
            if found is not None and len(found.dims) < len(node.cf.dims) > 1:
                return found.Reshape(tuple(node.cf.dims))
            return found

        root, mesh = self.read(cf), self.topology.mesh
        nodes = walk([root], lambda node: "grid function" in node.leaves)
        if any(node.kind == "grid function" and node.cf.space.mesh is not mesh for node in nodes):
            with suppress(NotRebuilt, RecursionError):
                return rewritten(root, rule)
        return cf

    def _with_traces(self, root: Node, beside: Mapping[int, int]) -> CF:
        def rule(node: Node) -> Expression | None:
            if node.kind in ("trial", "test"):
                return self.traces.stand_in(node.cf, node.kind == "test", beside)
            if node.leaves & {"trial", "test"}:
                return None
            with self.in_dimensions(3 if 3 in tuple(node.cf.dims) else self.topology.dim):
                return node.cf if node.is_uniform else self.from_side(node.cf, beside)

        try:
            return rewritten(root, rule)
        except NotRebuilt:
            raise SetupError(
                "NGSolve cannot take this expression apart. Give from_inside or from_outside each "
                "trial or test function, or its gradient, alone, and combine the results."
            ) from None

    def _check(
        self, coefficient: Coefficient, cf: CF, kind: Codimension, indices: frozenset[int]
    ) -> None:
        if isinstance(coefficient.value, Real) or (coefficient, (kind, indices)) in self._checked:
            return
        place = self.topology.volume if kind == ngsolve.VOL else self.topology.surface
        node = self.read(cf)
        if STATE not in node.leaves:
            sides.check_current(node, coefficient.name)
        if kind == ngsolve.VOL:
            self._check_foreign(coefficient, node, place(indices))
        if STATE in node.leaves:
            return
        if not node.leaves & {"time", "parameter"}:
            check_on(coefficient, cf, place(indices), uniform=node.is_uniform)
        if node.varies and is_bounded(coefficient):
            self.varying.append((coefficient, cf, place(indices), node.is_uniform))
        self._checked.add((coefficient, (kind, indices)))

    def _check_foreign(self, coefficient: Coefficient, root: Node, cells: ngsolve.Region) -> None:
        for node in walk([root], lambda node: "grid function" in node.leaves):
            if node.kind == "grid function" and node.cf.space.mesh is not self.topology.mesh:
                home = home_of(node.cf.space)
                if lie_outside(home, sample_points(cells), cells.mesh).any():
                    warnings.warn(
                        f"{coefficient.name} holds a GridFunction on another mesh, which does not "
                        "cover this region, and counts as zero in the gaps. Give it on this mesh.",
                        stacklevel=2,
                    )


def _stand_in(function: ngsolve.GridFunction, mesh: ngsolve.Mesh) -> ngsolve.GridFunction:
    """For a function on a copy of a mesh, one on that mesh which `Controls` keep equal to it."""
    other = function.space.mesh
    with suppress(Exception):  # Not every mesh can be compared, nor every space pickled.
        if other is not mesh and other.ne == mesh.ne and same_mesh(to_arrays(other), mesh):
            data, aside = copying.dumps(function, lambda each: each is other)
            twin = copying.loads(data, [mesh] * len(aside))
            setattr(twin, ORIGINAL, function)
            return twin
    return function


def _unwrapped(value: Value) -> Value:
    """A scalar field as the reader knows it."""
    return value.plane if isinstance(value, Revolved) and value.dim == 1 else value


def _wrap(value: Value) -> Coefficient:
    """Plain values keep whatever shape they have."""
    if isinstance(value, Coefficient):
        return value
    value = _unwrapped(value)
    sample = next(iter(value.values()), 0) if isinstance(value, Mapping) else value
    cf = Coefficient("the value", 0)._convert(sample)
    rank = len(cf.dims) if cf.dim > 1 else 0
    return as_coefficient(value, ("scalar", "vector", "tensor")[min(rank, 2)])


def expressions_in(value: Value) -> list[Expression]:
    """All coefficient functions in a user's value."""
    if isinstance(value, Coefficient | Mapping):
        value = list(value.values()) if isinstance(value, Mapping) else [value.value]
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [cf for part in value for cf in expressions_in(part)]
    return [value] if isinstance(value, CF) else []
