"""The states of a periodic cycle, and its harmonics."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.assembly.levels import Level
from ngbiot.errors import SetupError
from ngbiot.kinds import Expression
from ngbiot.measures.sequence import LazyStates
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Quantity, Source
from ngbiot.measures.state import State
from ngbiot.model.data.expressions import FIXED, piecewise
from ngbiot.model.items import Field
from ngbiot.stepping.periodic.orbit import Orbit

What = Field | str | Callable[[State], Any]


class Cycle(LazyStates):
    """Evenly spaced states over one `period`, without its end, which is its start again.

    A quantity is the sum over the harmonics k of `amplitude * cos(2 pi k t / period + phase)`.
    """

    def __init__(self, source: Source, orbit: Orbit, count: int) -> None:
        self._source, self._orbit, self._count = source, orbit, count

    @property
    def period(self) -> float:
        return self._orbit.period

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self._orbit.start + self.period * np.arange(self._count) / self._count)

    @property
    def cycles(self) -> int:
        """Through how many periods it stepped: none, if it was solved harmonic by harmonic."""
        return self._orbit.cycles

    def amplitude(self, what: What, harmonic: int = 1) -> Any:
        """That of a field or derived field, as a coefficient function with the same components.

        Or that of a function of a state, such as `lambda state: state.flow_rate("outlet")`.
        """
        return self._polar(what, harmonic, np.hypot, lambda a, b: ngsolve.sqrt(a * a + b * b))

    def phase(self, what: What, harmonic: int = 1) -> Any:
        """The same for the phase, from -pi to pi. What lags behind has a smaller one."""
        return self._polar(what, harmonic, np.arctan2, ngsolve.atan2)

    def __len__(self) -> int:
        return self._count

    def _item(self, index: int) -> State:
        return self._state(range(len(self))[index], self._count)

    def __reduce__(self) -> tuple[object, ...]:
        raise SetupError("A cycle does not pickle, but its states do: take list(cycle).")

    def __deepcopy__(self, memo: object = None) -> Cycle:
        return self

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return f"<Cycle of period {self.period:g}: {len(self)} states from t = {self.times[0]:g}>"

    def _state(self, number: int, count: int) -> State:
        return State(self._source, Snapshot.solved(*self._orbit.moment(number, count)))

    def _polar(self, what: What, harmonic: int, of_numbers: Any, of_functions: Any) -> Any:
        if callable(what):
            found = self._of_states(what, harmonic)[0]
            return of_numbers(found.imag, found.real)[()]
        quantity, real, imaginary = self._of_field(what, harmonic)
        dims, size = quantity.dims, real.dim
        pairs = [(imaginary[i], real[i]) for i in range(size)] if dims else [(imaginary, real)]
        value = ngsolve.CF(tuple(of_functions(*pair) for pair in pairs))
        inside = ngsolve.BoundaryFromVolumeCF(piecewise(dict.fromkeys(quantity.materials, value)))
        return inside.Reshape(dims) if len(dims) > 1 else inside

    def _of_field(self, key: Any, harmonic: int) -> tuple[Quantity, Expression, Expression]:
        """The real and the imaginary part of a complex amplitude. Tensors are flattened."""
        source = self._source.intact()
        quantity = source.main() if key is None else source.in_cells(key)

        def numbers(snapshot: Snapshot) -> np.ndarray:
            with source.at(snapshot):
                return np.array(source.copy(quantity).vec.FV().NumPy())

        if all(piece.field for piece in quantity.pieces):
            turned = self._turn(harmonic) * self._series(harmonic)
            levels = (Level(self._orbit.start, part) for part in (turned.real, turned.imag))
            parts = [numbers(Snapshot(level)) for level in levels]
        else:
            found = self._of_states(lambda state: numbers(state._snapshot), harmonic)[0]
            parts = [found.real, found.imag]
        with source.shape.restored():
            space = source.space(quantity.materials, quantity.dims)
            functions = [ngsolve.GridFunction(space, name=FIXED, autoupdate=False) for _ in parts]
        for function, part in zip(functions, parts, strict=True):
            function.vec.FV().NumPy()[:] = part
        return quantity, functions[0], functions[1]

    def _of_states(
        self, take: Callable[[State], Any], harmonic: int, lowest: int | None = None
    ) -> np.ndarray:
        """Complex amplitudes by the discrete Fourier transform: one, or all from the `lowest`."""
        orbit, _ = self._orbit, self._turn(harmonic)
        orders = range(harmonic if lowest is None else lowest, harmonic + 1)
        # Enough for a quantity that is cubic in the fields.
        count = len(self) if orbit.moments else max(32, 3 * max(orbit.series) + harmonic + 1)
        waves = np.exp(-2j * np.pi * np.outer(orders, np.arange(count) / count))
        waves *= np.array([min(order + 1, 2) / count for order in orders])[:, None]
        if orbit.moments:
            self._check_sampling(harmonic, waves[-1])
        total: Any = 0
        for number, wave in enumerate(waves.T * [*map(self._turn, orders)]):
            state = self._state(number, count)
            with clock.at(state.t):
                total = total + np.multiply.outer(wave, np.asarray(take(state), float))
        return np.asarray(total)

    def _check_sampling(self, harmonic: int, waves: np.ndarray) -> None:
        """Warn if the states alone do not give the fields' harmonic, which is known."""
        moments, series = self._orbit.moments, self._orbit.series
        if 2 * harmonic >= len(waves):
            raise SetupError(
                f"{len(waves)} states do not show harmonic {harmonic} of a derived quantity. "
                f"Give periodic a count of {4 * harmonic} or more."
            )
        if harmonic not in series:
            return
        seen: Any = sum(
            wave * level.values for wave, (level, _, _) in zip(waves, moments, strict=True)
        )
        for field, dofs in self._source.layout.dofs.items():
            size = max(abs(each[dofs]).max() * (1 if k else 1e-2) for k, each in series.items())
            if (miss := abs(seen - series[harmonic])[dofs].max()) > 0.01 * size:
                warnings.warn(
                    f"{len(waves)} states are too few for the harmonics of a derived quantity: "
                    f"they miss that of {field} by {miss / size:.0%}. Raise the count.",
                    stacklevel=5,
                )
                return

    def _series(self, harmonic: int) -> np.ndarray:
        series = self._orbit.series
        if self._orbit.moments and harmonic not in series:
            raise SetupError(
                f"This cycle was found by steps, and has harmonics up to {max(series)}. It keeps "
                "half as many as its count of states, from 16 to 64."
            )
        return series.get(harmonic, 0 * series[0]).astype(complex)

    def _turn(self, harmonic: int) -> complex:
        """From phases at the start to phases at t = 0."""
        if not isinstance(harmonic, Integral) or isinstance(harmonic, bool) or harmonic < 0:
            raise SetupError(f"harmonic must be 0 for the mean, or 1, 2, ..., not {harmonic!r}.")
        return complex(np.exp(-2j * np.pi * (harmonic * self._orbit.start / self.period % 1)))
