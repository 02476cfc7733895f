"""What the plugins derive from the states of a simulation."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from weakref import WeakSet

import numpy as np
from ngsolve import CF

from ngbiot.assembly import contents, signature
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError
from ngbiot.measures.invariants import extra_outputs
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Piece, Quantity, Source
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Output


class Derived(Source):
    """The outputs hook has run once, on functions that take each state's numbers in turn."""

    def __init__(self, system: System) -> None:
        super().__init__(system.model.layout, system.model.values, system.model.shape)
        self.system = system
        self._checked: WeakSet[Snapshot] = WeakSet()

    def items(self, kind: type) -> list[tuple[object, Any]]:
        """The hook's items of one class, each after its plugin."""
        return [
            (plugin, item) for plugin, item in self.system.model.outputs if isinstance(item, kind)
        ]

    @cached_property
    def outputs(self) -> dict[str, Quantity]:
        summands: dict[str, list[tuple[frozenset[int], CF, CF]]] = defaultdict(list)
        for plugin, output in self.items(Output):
            with blaming(plugin):
                value = output.value if isinstance(output.value, CF) else CF(output.value)
                others = summands[output.name]
                if others and others[0][1].dim != value.dim:
                    raise SetupError(
                        f'its output "{output.name}" has {value.dim} components, but another of '
                        f"that name has {others[0][1].dim}. Rename one."
                    )
                materials = self.layout.topology.regions(output.region, "region")
                others.append((materials, value, CF(output.out_of_plane)))
        given = {name: self._sum(name, summands[name]) for name in sorted(summands)}
        taken = {*given, *(field.name for field in self.layout.fields)}
        extras = (
            each for each in extra_outputs(self.system.model, given) if each.name not in taken
        )
        return given | {each.name: each for each in extras}

    def _sum(self, name: str, summands: list[tuple[frozenset[int], CF, CF]]) -> Quantity:
        zones: dict[tuple[int, ...], set[int]] = defaultdict(set)
        for material in sorted(frozenset().union(*(where for where, _, _ in summands))):
            numbers = tuple(i for i, (where, _, _) in enumerate(summands) if material in where)
            zones[numbers].add(material)
        pieces = []
        for numbers, materials in zones.items():
            first, *rest = (summands[number][1] for number in numbers)
            value = sum(rest, first)
            field = next((field for field, own in self.values.of.items() if own is value), None)
            beyond = sum((summands[number][2] for number in numbers), CF(0))
            pieces.append(Piece(frozenset(materials), value, field, beyond))
        # On an interface the first piece counts.
        return Quantity(name, sorted(pieces, key=lambda piece: piece.field is None))

    def _fill(self, snapshot: Snapshot) -> None:
        rates = snapshot.rates() if snapshot.rates else np.zeros(self.layout.size)
        self.system.model.rates.fill(rates)

    def check(self, snapshot: Snapshot) -> None:
        if snapshot.signature is not None and snapshot not in self._checked:
            self._checked.add(snapshot)
            if not signature.fits(self.system, snapshot.values, snapshot.signature):
                warnings.warn(
                    "This state was computed with other data than the simulation has, so its "
                    "fluxes, stresses, forces and totals are not those of its run. Give the "
                    "simulation that made it.",
                    stacklevel=5,
                )

    def contents(self, snapshot: Snapshot) -> Mapping[str, np.ndarray]:
        """A steady state, or a start that the user gave, has none: it stands for its fields."""
        if not (snapshot.past and self.system.has_content):
            return snapshot.contents
        with self.at(snapshot):
            return contents.apart(self.system, self.system.content(snapshot.values))
