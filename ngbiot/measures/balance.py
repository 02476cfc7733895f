"""The fluid balance of a state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Balance:
    """Volumes per time. Printing it gives a table.

    `outflows` holds what leaves each region through each boundary, by (region, boundary). The two
    sides of an interface differ by the volume that the moving interface sweeps.
    """

    t: float
    source: float
    storage_rate: float
    outflows: Mapping[tuple[str, str], float]
    # The label of a field, if it is that field's balance alone.
    of: str | None = None

    @property
    def residual(self) -> float:
        """What is injected but neither stored nor let out: zero, to the solver's precision."""
        return math.fsum([self.source, -self.storage_rate, *(-q for q in self.outflows.values())])

    def __repr__(self) -> str:
        rows = [("source", self.source), ("- storage rate", self.storage_rate)]
        rows += [
            (f"- out of {region} through {boundary}", flow)
            for (region, boundary), flow in self.outflows.items()
        ]
        rows.append(("= residual", self.residual))
        width = max(len(label) for label, _ in rows)
        lines = [f"  {label:{width}}  {value + 0.0:13.6e}" for label, value in rows]
        what, unit = (f"Balance of {self.of}", "amount") if self.of else ("Fluid balance", "volume")
        return "\n".join([f"{what} at t = {self.t:g}, in {unit} per time", *lines])
