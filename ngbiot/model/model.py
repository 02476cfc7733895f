"""Collecting a model from its plugins."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any

import ngsolve

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Expression
from ngbiot.mesh.topology import Topology
from ngbiot.model.context import Context, StateContext
from ngbiot.model.data import Data
from ngbiot.model.hooks import Plugins, blaming, describe
from ngbiot.model.items import (
    Claim,
    Constraint,
    Diffusion,
    Field,
    NaturalCondition,
    PointLoad,
    Term,
)
from ngbiot.model.layout import Layout


class Model:
    """The fields, terms and conditions, for `rules.check`. Each list holds (plugin, item) pairs."""

    def __init__(self, mesh: ngsolve.Mesh, plugins: Iterable[object]) -> None:
        self.topology = Topology(mesh)
        self.plugins = Plugins(plugins)
        fields = self.plugins.collect("ngbiot_fields")
        if not fields:
            raise SetupError(
                "No plugin has a field. Add equations to the list, such as Stokes or Biot."
            )
        for plugin, field in fields:
            with blaming(plugin):
                self.topology.regions(field.region, "region")
        _check_names(self.topology, fields)
        self.owners: dict[Field, object] = {field: plugin for plugin, field in fields}
        self.layout = Layout(self.topology, self.owners)
        self.data = Data(self.topology)
        self.read = self.data.read
        self.context = Context(self.layout, self.data, self.plugins.instances)

        terms = self.plugins.collect("ngbiot_terms", context=self.context)
        self.terms: list[tuple[object, Term]] = _only(Term, terms)
        self.point_loads: list[tuple[object, PointLoad]] = _only(PointLoad, terms)
        self.constraints: list[tuple[object, Constraint]] = self.plugins.collect(
            "ngbiot_constraints", context=self.context
        )
        checks = self.plugins.collect("ngbiot_checks", context=self.context)
        self.claims: list[tuple[object, Claim]] = _only(Claim, checks)
        self.natural: list[tuple[object, NaturalCondition]] = _only(NaturalCondition, checks)
        self.diffusion: list[tuple[object, Diffusion]] = _only(Diffusion, checks)
        for plugin, item in self.point_loads + self.constraints + self.natural + self.diffusion:
            with blaming(plugin):
                self.context._own(item.field)

    def derive(
        self, hook: str, value: Callable[[Field], Expression], rate: Callable[[Field], Expression]
    ) -> list[tuple[object, Any]]:
        """The items of a hook that looks at a state, given each field's value and rate."""
        context = StateContext(self.layout, self.data, self.plugins.instances, value, rate)
        return self.plugins.collect(hook, context=context)


def _only(kind: type, found: list[tuple[object, Any]]) -> list[tuple[object, Any]]:
    return [(plugin, item) for plugin, item in found if isinstance(item, kind)]


def _check_names(topology: Topology, fields: list[tuple[object, Field]]) -> None:
    """No two fields of one name share a cell."""
    for (one, a), (two, b) in combinations(fields, 2):
        shared = topology.regions(a.region, a.label) & topology.regions(b.region, b.label)
        if (a.name == b.name and shared) or a.label == b.label:
            where = quoted(topology.region_names[index] for index in sorted(shared))
            raise SetupError(
                f'{describe(one)} and {describe(two)} both have a field "{a.name}" on {where}. '
                "Give them different regions, or rename one field."
            )
