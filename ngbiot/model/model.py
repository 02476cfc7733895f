"""Collecting a model from its plugins."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import is_dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import ngsolve

from ngbiot.errors import NgbiotError, SetupError, quoted
from ngbiot.kinds import Expression, Integral, Value
from ngbiot.mesh.refine.subdivision import family
from ngbiot.mesh.remembered import Remembered
from ngbiot.mesh.topology import Topology
from ngbiot.model.context import Context, StateContext
from ngbiot.model.data.copying import frozen, is_plain
from ngbiot.model.data.expressions import Node, is_on_skeleton, is_on_surface, summands, walk
from ngbiot.model.data.placing import Data, expressions_in
from ngbiot.model.data.traces import Trace, Traces, facet_space
from ngbiot.model.hooks import Plugins, blaming, describe
from ngbiot.model.items import (
    Claim,
    Constraint,
    Diffusion,
    Field,
    InitialValue,
    NaturalCondition,
    PointLoad,
    RimPenalty,
    Term,
    Tie,
)
from ngbiot.model.layout import Functions, Layout
from ngbiot.model.revolution import Revolution


class Model:
    """The fields, terms and conditions, for `rules.check`. Each list holds (plugin, item) pairs."""

    def __init__(
        self, mesh: ngsolve.Mesh, plugins: Iterable[object], axisymmetric: bool = False
    ) -> None:
        self.topology = Topology(mesh, axisymmetric)
        self.plugins = Plugins(plugins)
        # The plugins as they are now, from which to make the same model again.
        self.originals: tuple[object, ...] = self.plugins.instances
        if all(map(is_plain, self.originals)):  # They know each other by identity.
            self.originals = frozen(self.originals)
        fields = self.plugins.collect("ngbiot_fields")
        if not fields:
            raise SetupError(
                "No plugin has a field. Add equations to the list, such as Stokes or Biot."
            )
        for plugin, field in fields:
            with blaming(plugin):
                materials = self.topology.regions(field.region, "region")
                if field.boundary is not None:
                    self.topology.boundaries(field.boundary, "boundary", touching=materials)
        _check_names(self.topology, fields)
        self.owners: dict[Field, object] = {field: plugin for plugin, field in fields}
        self.shape = Remembered(self.topology.mesh)
        self.layout = Layout(self.topology, self.owners)
        self.data = Data(self.topology)
        self.read = self.data.read
        self.revolution = Revolution(self.layout, self.data) if axisymmetric else None
        # The space of the terms: that of the fields, and those of any `traces` after it.
        self.space, self.traces = self.layout.space, list[Trace]()
        self.context = Context(self.layout, self.data, self.plugins.instances)
        terms = self._collect("ngbiot_terms", self.context)
        self.couples_neighbours = any(map(self._couples_neighbours, _only(Term, terms)))
        if self.topology.dim == 2 and any(map(self._may_jump, _only(Term, terms))):
            # The rule of order 2 has its points on the edges, where data may be either side's.
            self.data.extra_order = max(self.data.extra_order, 3)
            terms = self._collect("ngbiot_terms", self.context)
        if self.couples_neighbours or self.data.traces.wanted:
            terms = self._collect_on_larger_space()
        self.rims: list[tuple[object, RimPenalty]] = _only(RimPenalty, terms)
        self.terms: list[tuple[object, Term]] = _only(Term, terms)
        self.point_loads: list[tuple[object, PointLoad]] = _only(PointLoad, terms)
        held = self._collect("ngbiot_constraints", self.context)
        self.ties: list[tuple[object, Tie]] = _only(Tie, held)
        self.constraints: list[tuple[object, Constraint]] = [
            (plugin, item)
            for plugin, item in _only(Constraint, held)
            if getattr(item.surface, "_patches", True)
        ]
        checks = self._collect("ngbiot_checks", self.context)
        self.claims: list[tuple[object, Claim]] = _only(Claim, checks)
        self.natural: list[tuple[object, NaturalCondition]] = _only(NaturalCondition, checks)
        self.diffusion: list[tuple[object, Diffusion]] = _only(Diffusion, checks)
        for plugin, item in self.point_loads + self.rims + held + self.natural + self.diffusion:
            with blaming(plugin):
                self.context._own(item.field)

        # All hooks run now, so that nothing that the user does to a plugin later can matter.
        self.values, self.rates = Functions(self.layout), Functions(self.layout)
        # The fields whose rates the outputs use.
        self.rated: set[Field] = set()
        self.starts: list[tuple[object, InitialValue]] = self._derive("ngbiot_initial_values")
        self._outputs: list[tuple[object, Any]] | NgbiotError
        try:
            self._outputs = self._derive("ngbiot_outputs")
        except NgbiotError as error:
            self._outputs = error  # It concerns only those who ask for an output.

    @property
    def outputs(self) -> list[tuple[object, Any]]:
        """The items of the outputs hook, which are functions of `values` and `rates`."""
        if isinstance(self._outputs, NgbiotError):
            raise self._outputs
        return self._outputs

    @cached_property
    def inputs(self) -> list[Node]:
        """All expressions that enter the equations."""
        return self._expressions(
            self.terms + self.point_loads + self.rims + self.constraints + self.ties
        )

    @cached_property
    def derived(self) -> list[Node]:
        """All expressions that enter the start and the outputs."""
        outputs = [] if isinstance(self._outputs, NgbiotError) else self._outputs
        return self._expressions(self.starts + outputs)

    @property
    def has_data_on_mesh(self) -> bool:
        nodes = walk(self.inputs + self.derived, lambda node: "grid function" in node.leaves)
        mesh = self.topology.mesh
        return any(n.kind == "grid function" and n.cf.space.mesh is mesh for n in nodes)

    def refuse_data_of_relatives(self) -> None:
        """Raise if a function on a coarser mesh has not been carried over."""
        mesh = self.topology.mesh
        for plugin, item in self.terms + self.rims + self.starts:
            roots = map(self.read, _expressions_of(item))
            for node in walk(roots, lambda node: "grid function" in node.leaves):
                home = node.cf.space.mesh if node.kind == "grid function" else mesh
                if home is not mesh and family(home) == family(mesh):
                    raise SetupError(
                        f"{describe(plugin)} uses a GridFunction on the old mesh, which cannot be "
                        "carried over. It must not be compiled, and must go through "
                        "context.coefficient. Or make it on a mesh from ngbiot.mesh.with_layers."
                    )

    @cached_property
    def scalars(self) -> tuple[Expression, Expression]:
        """A trial and a test function with which to learn about a measure."""
        self._numbers = ngsolve.NumberSpace(self.topology.mesh, autoupdate=False)
        trial, test = self._numbers.TnT()
        return trial, test

    def tested(self, integral: Integral) -> set[Field]:
        """The fields whose equations an integral may enter."""
        tests = self.context._parts[1]
        owners = [field for field in self.layout.fields for _ in self.layout.parts[field]]
        by_proxy = dict(zip(map(id, tests), owners, strict=False))
        found = [by_proxy.get(id(_primary(each))) for each in integral.GetProxies(trial=False)]
        return set(self.layout.fields) if None in found else set(filter(None, found))

    def held(self, field: Field) -> list[tuple[frozenset[int], str | None, bool]]:
        """Where constraints act on a field: the patches, the component, and if it is tied."""
        found = [
            (item.surface._patches, item.component, item.follows is not None)
            for _, item in self.constraints
            if field in (item.field, item.follows)
        ]
        for _, tie in self.ties:
            ends = [(tie.field, tie.surface), *[(tie.to, tie.other_surface)] * (not tie.one_way)]
            component = tie.component if self.layout.is_vector(field) else None
            found += [(surface._patches, component, True) for own, surface in ends if own is field]
        return found

    def _collect(self, hook: str, context: Context | StateContext) -> list[tuple[object, Any]]:
        if self.revolution is None:
            return self.plugins.collect(hook, context=context)
        found = []
        with self.data.in_dimensions(3):
            for plugin, item in self.plugins.collect(hook, context=context):
                with blaming(plugin):
                    found.append((plugin, self.revolution.in_plane(item)))
        return found

    def _expressions(self, items: list[tuple[object, Any]]) -> list[Node]:
        """In an order that does not depend on that of the plugins."""
        ordered = sorted(items, key=lambda pair: describe(pair[0]))
        return [self.read(cf) for _, item in ordered for cf in _expressions_of(item)]

    def _derive(self, hook: str) -> list[tuple[object, Any]]:
        def rate(field: Field) -> Expression:
            self.rated.add(field)
            return self.rates.of[field]

        value = self.values.of.__getitem__
        context = StateContext(self.layout, self.data, self.plugins.instances, value, rate)
        return self._collect(hook, context)

    def _couples_neighbours(self, found: tuple[object, Term]) -> bool:
        """Whether a term may join the unknowns of two cells. `.Other()` loses its origin."""
        trials, tests = self.context._parts
        own = set(map(id, trials + tests))
        for each in summands([found[1].integral]):
            if is_on_skeleton(each, *self.scalars):
                return True
            integral = each.coef * each.symbol
            proxies = [*integral.GetProxies(trial=True), *integral.GetProxies(trial=False)]
            if any(id(_primary(p)) not in own for p in proxies) and not is_on_surface(each):
                return True
        return False

    def _may_jump(self, found: tuple[object, Term]) -> bool:
        """Whether the material data of a term is decided point by point."""
        own = summands([found[1].integral] * (found[1].kind in ("content", "rate", "stiffness")))
        roots = [self.read(each.coef) for each in own if not is_on_surface(each)]
        return any(
            node.kind == "image"
            or (node.is_cut and "position" in node.children[0].leaves)
            or (node.kind == "grid function" and node.cf.space.mesh is not self.topology.mesh)
            for node in walk(roots, lambda node: node.has_cut or "grid function" in node.leaves)
        )

    def _collect_on_larger_space(self) -> list[tuple[object, Any]]:
        layout = self.layout
        spaces = [part.space for field in layout.fields for part in layout.parts[field]]
        first, order = len(spaces), max(int(field.order) for field in layout.fields)
        for trace in self.data.traces.wanted:
            spaces += [facet_space(self.topology.surface(trace.sides), order)] * trace.proxy.dim
        self.space = ngsolve.FESpace(spaces, dgjumps=self.couples_neighbours)
        self.context = Context(layout, self.data, self.plugins.instances, self.space)
        self.traces = self.data.traces.wanted
        self.data.traces = Traces([proxies[first:] for proxies in self.context._parts])
        return self._collect("ngbiot_terms", self.context)


def _primary(proxy: Expression) -> Expression:
    """The trial or test function of which this one is a derivative."""
    while proxy.primary is not None:
        proxy = proxy.primary
    return proxy


def _expressions_of(value: Value) -> list[Expression]:
    """Those in an item, or in one of its members."""
    if isinstance(value, ngsolve.comp.SumOfIntegrals):
        return [each.coef for each in summands([value])]
    if is_dataclass(value) and not isinstance(value, Field):
        return [cf for member in vars(value).values() for cf in _expressions_of(member)]
    return expressions_in(value)


def _only(kind: type, found: list[tuple[object, Any]]) -> list[tuple[object, Any]]:
    return [(plugin, item) for plugin, item in found if isinstance(item, kind)]


def _check_names(topology: Topology, fields: list[tuple[object, Field]]) -> None:
    """No two fields of one name share a cell."""
    for (one, a), (two, b) in combinations(fields, 2):
        shared = topology.regions(a.region, a.label) & topology.regions(b.region, b.label)
        if (a.name == b.name and shared and a.boundary is b.boundary is None) or a.label == b.label:
            where = quoted(topology.region_names[index] for index in sorted(shared))
            raise SetupError(
                f'{describe(one)} and {describe(two)} both have a field "{a.name}" on {where}. '
                "Give them different regions, or rename one field."
            )
