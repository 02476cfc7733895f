"""Collecting a model from its plugins."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import ngsolve

from ngbiot.errors import SetupError
from ngbiot.mesh.topology import Topology
from ngbiot.model import rules
from ngbiot.model.context import Context, StateContext
from ngbiot.model.data import Data
from ngbiot.model.hooks import Plugins, blaming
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
    """The checked fields, terms and conditions. Each list holds (plugin, item) pairs."""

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
        rules.check_names(self.topology, fields)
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
        rules.check_terms(self)
        rules.check_interfaces(self)
        rules.check_conditions(self)

    def derive(
        self, hook: str, value: Callable[[Field], Any], rate: Callable[[Field], Any]
    ) -> list[tuple[object, Any]]:
        """The items of a hook that looks at a state, given each field's value and rate."""
        context = StateContext(self.layout, self.data, self.plugins.instances, value, rate)
        return self.plugins.collect(hook, context=context)


def _only(kind: type, found: list[tuple[object, Any]]) -> list[tuple[object, Any]]:
    return [(plugin, item) for plugin, item in found if isinstance(item, kind)]
