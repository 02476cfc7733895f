"""The equations of one time level: `N (c U - history) + M U + G(U) = F(t)`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import SolveError, quoted
from ngbiot.runtime import ranks


@dataclass(frozen=True, eq=False)
class Equations:
    """They hold while `ngbiot.t` is at `time`. Later steps will probably have c = `usual_c`.

    Here and in all solvers, a vector has only this process's unknowns.
    """

    system: System
    time: float
    c: float
    usual_c: float
    history: np.ndarray
    load: np.ndarray

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.system.own_residual(values, self.c * values - self.history, self.load)

    def check_finite(self, vector: np.ndarray, what: str) -> None:
        if not ranks.is_finite(vector):
            raise SolveError(
                f"At t = {self.time:g}, the solution is not finite: NaN or infinity in the {what} "
                f"for {self.not_finite(vector)}. Check the loads, boundary values and coefficients "
                "at that time."
            )

    def not_finite(self, vector: np.ndarray) -> str:
        """The names of the fields in which a vector is NaN or infinite."""
        sizes, layout = self.system.partition.magnitudes(vector), self.system.model.layout
        fields = [f for f, size in zip(layout.fields, sizes, strict=False) if not np.isfinite(size)]
        return quoted(fields or dict.fromkeys(field for field, _, _ in self.system.held))
