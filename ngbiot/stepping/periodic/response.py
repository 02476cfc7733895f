"""What linear equations make of one harmonic of the data, and of its mean."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.runtime import ranks
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.singular.levels import Bordered, Law
from ngbiot.solvers.tools import NewSolver, Tools
from ngbiot.stepping.periodic.waveform import Harmonic

# In periods: a step that is as good as endless; and those to take if the model allows no such one.
_ENDLESS, _LONG = 1e20, (1e3, 1.0)
# A net inflow below this share of all that flows in and out is put down to interpolation.
_IMBALANCE = 1e-5


def oscillation(
    system: System,
    pencil: Pencil,
    tools: Tools,
    c: complex,
    data: Harmonic,
    others: np.ndarray,
    *,
    check: bool,
) -> np.ndarray:
    """The amplitude at the frequency `c / i`. Its error is small beside the `others` too."""

    def of_law(law: Law, values: np.ndarray) -> complex:
        held = ranks.dot(c * law.rate + law.stiffness, values)
        return complex(ranks.dot(law.sum, data.load) - held)

    return _solved(system, pencil, tools, tools.complex, c, data, of_law, others, check=check)


def _solved(
    system: System,
    pencil: Pencil,
    tools: Tools,
    linear: Bordered,
    c: complex,
    data: Harmonic,
    of_law: Callable[[Law, np.ndarray], complex],
    others: np.ndarray | float = 0.0,
    *,
    check: bool,
) -> np.ndarray:
    nullspace, values = tools.nullspace, np.zeros_like(data.load)
    system.partition.put(values, system.essential.dofs, data.fixed)
    # What an enclosed region lacks shows only once the other equations hold.
    for sweep in range(2 if nullspace.enclosures else 1):
        residual = data.load - pencil.apply(c, values)
        if sweep and check:
            nullspace.check_balance(pencil, c, values, residual, data.load)
        residual = nullspace.replaced(residual, [of_law(law, values) for law in nullspace.laws])
        values += linear.correction(pencil, c, c, values + others, residual)
    nullspace.settle(values)
    return values


class Settling:
    """Where equations with constant data end up: a step of backward Euler without end.

    Unlike a steady state, it keeps what the equations conserve. If more than such `laws` is open,
    as for a body that floats, the step is only long, and `is_endless` is false.
    """

    def __init__(
        self, system: System, pencil: Pencil, period: float, new_solver: NewSolver, enclosures: int
    ) -> None:
        self._system, self._pencil, self._period = system, pencil, period
        for length in (_ENDLESS, *_LONG):
            self._c, self.is_endless = 1 / (length * period), length == _ENDLESS
            with suppress(*([] if length == _LONG[-1] else [SetupError])):
                self._tools = Tools(system, pencil, self._c, new_solver, in_limit=self.is_endless)
                if self._tools.nullspace.enclosures <= enclosures:
                    break
        self.laws = self._tools.nullspace.laws

    def mean(
        self, data: Harmonic, start: np.ndarray, gain: np.ndarray, *, check: bool
    ) -> np.ndarray:
        """From a start whose content is `gain` more than it should be."""
        c = self._c
        load = data.load.real + c * (self._pencil.rate @ start - gain)

        def of_law(law: Law, values: np.ndarray) -> float:
            return float(c * (ranks.dot(law.rate, start - values) - ranks.dot(law.sum, gain)))

        return self._solved(Harmonic(load, data.fixed.real), of_law, check)

    def remaining(self, change: np.ndarray) -> np.ndarray:
        """About how far a state is from the cycle, if one period changes it by this much.

        A mode that decays as exp(-x) in a period has 1 / (1 - exp(-x)) of its change still to go.
        That is within 30% of 1 + 1 / x for all x, and one solve gives this for all modes at once.
        """

        def of_law(law: Law, values: np.ndarray) -> float:
            return float(-self._c * ranks.dot(law.rate, change + values))

        fixed = np.zeros(len(self._system.essential.dofs))
        data = Harmonic(self._pencil.rate @ change / self._period, fixed)
        return np.asarray(change + self._solved(data, of_law, False))

    def inflows(self, data: Harmonic) -> np.ndarray:
        """For each law: what the data brings in, and the sum of the sizes of its terms."""
        fixed = np.zeros(self._pencil.size)
        self._system.partition.put(fixed, self._system.essential.dofs, data.fixed.real)
        terms = [np.append(law.sum * data.load.real, -law.stiffness * fixed) for law in self.laws]
        sums = np.array([(each.sum(), abs(each).sum()) for each in terms]).reshape(-1, 2)
        return np.asarray(ranks.total(sums.T))

    def stored(self, change: np.ndarray) -> np.ndarray:
        """For each law, the net inflow that causes this change in a period."""
        return np.array([ranks.dot(law.rate, change) / self._period for law in self.laws])

    def refuse(
        self, inflows: np.ndarray, samples: Iterable[Harmonic], values: np.ndarray | float = 0.0
    ) -> None:
        """Raise if a sealed region has a net inflow. It may have been measured on some `values`."""
        if not self.laws:
            return
        gross = np.max([self.inflows(each)[1] for each in samples], axis=0)
        for law, net, size in zip(self.laws, inflows, gross, strict=True):
            rounding = 1e-7 * ranks.total(abs(law.rate * values).sum()) / self._period
            if abs(net) > _IMBALANCE * size + rounding:
                sizes = self._pencil.magnitudes(law.sum)
                fields = [
                    f for f, s in zip(self._system.model.layout.fields, sizes, strict=False) if s
                ]
                raise SetupError(
                    f"There is no periodic cycle: the system around {quoted(fields)} is sealed, "
                    "and has a net inflow or outflow of "
                    f"{abs(net) * self._period / ranks.peak(law.sum):.3g} in each period, so its "
                    "level drifts without end. Give the sources and inflows a mean of zero, or "
                    "open a boundary."
                )

    def _solved(
        self, data: Harmonic, of_law: Callable[[Law, np.ndarray], float], check: bool
    ) -> np.ndarray:
        tools = self._tools
        if not (check and self.is_endless):
            # It is only a guess, which steps will correct.
            with warnings.catch_warnings(action="ignore"):
                arguments = self._system, self._pencil, tools, tools.linear, self._c, data, of_law
                return _solved(*arguments, check=check)
        return _solved(
            self._system, self._pencil, tools, tools.linear, self._c, data, of_law, check=check
        )
