"""The plugins' totals, and the rate at which they store fluid."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import ngsolve
import numpy as np

from ngbiot.assembly.levels import Level
from ngbiot.assembly.rims import Rim
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.measures.derived import Derived
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.reactions import vertex_values
from ngbiot.measures.snapshot import Snapshot
from ngbiot.model.data.expressions import summands
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Outflow, PointLoad, RimPenalty, Total
from ngbiot.model.points import mesh_point

Summand = Callable[[Snapshot], float]


class Totals:
    """Every method must be called inside `Derived.at`."""

    def __init__(self, derived: Derived, integrals: Integrals) -> None:
        self._derived, self._integrals, self._model = derived, integrals, derived.system.model

    def value(self, snapshot: Snapshot, name: str) -> float:
        names = {*self.summands, *(["storage_rate"] * ("fluid_content" in self.summands))}
        if not isinstance(name, str) or name not in names:
            raise SetupError(
                f'There is no total "{name}".{did_you_mean(name, names)} '
                f"The totals are {quoted(sorted(names))}."
            )
        return self.storage_rate(snapshot) if name == "storage_rate" else self.sum(snapshot, name)

    def sum(self, snapshot: Snapshot, name: str) -> float:
        return sum((summand(snapshot) for _, summand in self.summands.get(name, ())), 0.0)

    def storage_rate(self, snapshot: Snapshot) -> float:
        """From the contents at the levels of the step, each with the data that it had."""
        if snapshot.storage_rate is not None:
            return snapshot.storage_rate
        if not snapshot.past:
            return self.sum(snapshot, "storage_rate")
        rates = self.summands.get("storage_rate", ())
        given = sum(summand(snapshot) for plugin, summand in rates if id(plugin) in self._by_rate)
        now = self._content(snapshot.level)
        return given + sum(weight * (now - self._content(then)) for weight, then in snapshot.past)

    @cached_property
    def summands(self) -> dict[str, list[tuple[object, Summand]]]:
        """Those of each total, after their plugins."""
        found: dict[str, list[tuple[object, Summand]]] = {}
        fluids = {item.field for _, item in self._derived.items(Outflow)}
        for plugin, item in self._derived.items(Total):
            # A point source of a solute adds no fluid.
            is_point = item.name == "source" and isinstance(item.integral, PointLoad)
            if is_point and fluids and item.integral.field not in fluids:
                continue
            with blaming(plugin):
                found.setdefault(item.name, []).append((plugin, self._summand(item)))
        return found

    @cached_property
    def _by_rate(self) -> set[int]:
        """The plugins that give the rate of some fluid whose content they do not give."""
        rates, contents = (
            [id(plugin) for plugin, _ in self.summands.get(name, ())]
            for name in ("storage_rate", "fluid_content")
        )
        return {plugin for plugin in rates if rates.count(plugin) > contents.count(plugin)}

    def _content(self, level: Level) -> float:
        if "fluid" not in level.amounts:
            snapshot, system = Snapshot(level), self._derived.system
            with self._derived.at(snapshot):
                parts = self.summands.get("fluid_content", ())
                amount = sum(each(snapshot) for by, each in parts if id(by) not in self._by_rate)
                if level.content is not None:
                    # A level that another model has computed brings that model's content.
                    brought = level.content - system.content(level.values)
                    fields = {i.field for _, i in self._derived.items(Outflow) if i.surface is None}
                    for field in (each for each in fields if each.space is ngsolve.H1):
                        amount += vertex_values(system, field, brought).sum()
            level.amounts["fluid"] = float(amount)
        return level.amounts["fluid"]

    def _summand(self, total: Total) -> Summand:
        model, what = self._model, total.integral
        if isinstance(what, PointLoad):
            value = model.context.coefficient(what.value, what.field.region)
            cell, reference = model.layout.locate(what.field, what.point)
            point = mesh_point(model.layout.mesh, cell.nr, reference)
            return lambda _: float(np.asarray(value(point)).item())
        if isinstance(what, RimPenalty):
            rim = Rim(model, what)
            return lambda snapshot: rim.power(snapshot.values)
        if not isinstance(what, ngsolve.comp.SumOfIntegrals) or any(
            each.coef.dim != 1 for each in summands([what])
        ):
            raise SetupError(
                f'the total "{total.name}" must be a scalar times a measure, or a PointLoad.'
            )
        integral = self._integrals.total([what])
        return lambda _: integral()
