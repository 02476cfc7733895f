"""The solution at one time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import ngsolve
import numpy as np

from ngbiot.model.items import Field
from ngbiot.model.layout import Layout


class State:
    """All fields at the time `t`. A state never changes.

    A field is named by its object (`fluid.velocity`), its label (`"fluid.velocity"`), or its bare
    name if no other field has it.
    """

    def __init__(
        self,
        layout: Layout,
        t: float,
        values: np.ndarray,
        rates: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._layout, self._t, self._values = layout, float(t), values
        self._rates = rates or (lambda: np.zeros_like(values))
        self._functions: dict[Field, ngsolve.GridFunction] = {}

    @property
    def t(self) -> float:
        return self._t

    @property
    def mesh(self) -> ngsolve.Mesh:
        return self._layout.mesh

    @property
    def fields(self) -> tuple[Field, ...]:
        return self._layout.fields

    def __getitem__(self, field: Field | str) -> ngsolve.GridFunction:
        """The field, which is zero outside its region. Changing it does not affect the run."""
        field = self._layout.find(field)
        if field not in self._functions:
            self._functions[field] = self._layout.function(field, self._values)
        return self._functions[field]

    def probe(self, field: Field | str, point: Sequence[float]) -> float | np.ndarray:
        """The field's value at a point of its region; on an interface, from its own side."""
        field = self._layout.find(field)
        cell, reference = self._layout.locate(field, point)
        value = self[field](self.mesh.GetTrafo(cell)(*reference))
        return np.array(value) if self._layout.is_vector(field) else float(value)

    def __repr__(self) -> str:
        return f"<State at t = {self.t:g}: {', '.join(field.label for field in self.fields)}>"
