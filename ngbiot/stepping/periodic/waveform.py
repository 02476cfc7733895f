"""The data over one period: whether it repeats, where it has kinks, and its harmonics."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ngbiot import clock
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.runtime import ranks
from ngbiot.runtime.threads import serial_blas
from ngbiot.solvers.pencil import Pencil
from ngbiot.stepping.sampling import sampled
from ngbiot.stepping.signals import Signals

# With more harmonics than this, steps are quicker.
_MOST_HARMONICS = 100
_MOST_SAMPLES, _MOST_KNOTS = 4096, 2000
# So many harmonics make a first guess.
_FEW = 3
# A period has six digits, and so may be off by this share.
_MISS = 6e-6
# These shares of a period do not fall in step with any data.
_GOLDEN = np.arange(1, 9) * 0.6180339887 % 1


@dataclass(frozen=True, eq=False)
class Harmonic:
    """Complex amplitudes: the load on this process's unknowns, and all the fixed values."""

    load: np.ndarray
    fixed: np.ndarray


class Waveform:
    """Times count as shares of the period, from its start.

    Attributes:
        knots: Where the data has a jump, a kink or the flank of a narrow pulse.
    """

    def __init__(self, system: System, start: float, period: float, tolerance: float) -> None:
        self._system, self.start, self.period, self._tolerance = system, start, period, tolerance
        self._blocks = system.partition.block_at(system.essential.dofs)
        random = np.random.default_rng(0).uniform(-1, 1, (system.size, 3))
        self._mixes = system.partition.part(random)
        self.knots, self._tests = np.zeros(0), _GOLDEN
        with self.at(_GOLDEN[0]):
            # A small load in a tight rock does as much as a large one in the sand beside it.
            pencil = Pencil(*system.matrices(), system.partition)
            sums = pencil.own_sums(2 * np.pi / period)
            usual = pencil.block_means(sums)[pencil.block_of]
            self._weights = 1 / np.where(sums > 0, sums, np.where(usual > 0, usual, 1))
        with self.at(0):
            system.prepare((start + period * (np.arange(1, 33) * 0.6180339887 % 1)).tolist())
            for detail in (tolerance / 10, 1e-3, 1e-2):
                if self._look(Signals(system.model, detail, pulses=True)):
                    break

    @contextmanager
    def at(self, share: float) -> Iterator[None]:
        shape, time = self._system.model.shape, self.start + share * self.period
        with clock.at(time), shape.restored(), serial_blas(), np.errstate(all="ignore"):
            yield

    def samples(self) -> Iterator[Harmonic]:
        """The data at a few times, its extremes among them."""
        return map(self._sample, self._tests)

    def check(self, values: np.ndarray | None = None) -> None:
        """Raise unless the data repeats. Nonlinear terms are tried on some `values`."""
        first = self._parts(self._tests[0], values)
        swings, misses, slopes = np.zeros((3, len(first)))
        for share in self._tests:
            now = self._parts(share, values)
            swings = np.maximum(swings, _distances(now, first))
            misses = np.maximum(misses, self._misses(now, share + 1, values))
        rounding = 1e-12 * _distances(first, [0 * each for each in first]) + 1e-9 * swings
        for share in self._tests if (misses > rounding).any() else ():
            for shift in (-_MISS, _MISS):
                slope = self._misses(self._parts(share, values), share + shift, values)
                slopes = np.maximum(slopes, np.minimum(slope, 1e-2 * swings))
        self._refuse(misses > 2 * slopes + rounding, 1)
        for share in [*self._tests[:2], *self._tests[len(_GOLDEN) :][:2]]:
            now = self._parts(share, values)
            for later in (2, 31, 1000):
                allowed = later * rounding + 4 * later**2 * misses * (misses > rounding)
                self._refuse(self._misses(now, share + later, values) > allowed, later)

    def mean(self, ends: np.ndarray) -> Harmonic:
        """That of the data, by Gauss's rule between these times."""
        points, weights = np.polynomial.legendre.leggauss(3)
        load, fixed = np.zeros(self._system.partition.size), np.zeros(len(self._blocks))
        for end, length in zip(ends, np.diff(ends, prepend=0), strict=True):
            for point, weight in zip(points, weights * length / 2, strict=True):
                sample = self._sample(end - length * (1 - point) / 2)
                load, fixed = load + weight * sample.load, fixed + weight * sample.fixed
        return Harmonic(load, fixed)

    def spectrum(self, *, roughly: bool) -> tuple[dict[int, Harmonic], bool]:
        """The mean and the harmonics that matter; and whether those are all."""
        tests = np.array([self._sketch(share) for share in self._tests])
        table = np.array([self._sketch(share) for share in np.arange(16) / 16])
        while True:
            count, both = len(table), np.concatenate([table, tests])
            orders = np.arange(count // 2)
            series = (
                np.fft.rfft(table, axis=0)[:-1] / count * np.minimum(orders + 1, 2)[:, None, None]
            )
            waves = np.exp(2j * np.pi * np.outer(self._tests, orders))
            noise = 1e-13 * abs(both).max(axis=(0, 2))
            swings = np.ptp(both, axis=0).max(axis=1) + noise + 1e-300
            misses = abs(np.tensordot(waves, series, 1).real - tests).max(axis=(0, 2))
            sizes = abs(series).max(axis=2)
            # A pressure may follow the second derivative of a displacement.
            weights = (sizes * (sizes > noise) / swings).max(axis=1) * orders**2
            is_rough = (weights > self._tolerance / 10).sum() > _MOST_HARMONICS
            fits = bool((misses <= 1e-4 * self._tolerance * swings + count * noise).all())
            if roughly or fits or is_rough or count == _MOST_SAMPLES:
                break
            between = [self._sketch(share) for share in (np.arange(count) + 0.5) / count]
            table = np.stack([table, between], axis=1).reshape(2 * count, *table.shape[1:])
        is_whole = fits and not (is_rough or roughly)
        ranked = np.argsort(-weights / np.maximum(orders, 1) ** 2, kind="stable")
        ranked = ranked[weights[ranked] > 1e-3 * self._tolerance]
        kept = [0, *sorted(ranked[: 2 * _MOST_HARMONICS if is_whole else _FEW].tolist())]
        return self._transform(kept, count, sizes > noise), is_whole

    def _transform(self, orders: list[int], count: int, is_real: np.ndarray) -> dict[int, Harmonic]:
        """What is only rounding in a block becomes zero."""
        partition = self._system.partition
        loads = np.zeros((len(orders), partition.size), complex)
        fixed = np.zeros((len(orders), len(self._blocks)), complex)
        for share in np.arange(count) / count:
            sample = self._sample(share)
            for row, order in enumerate(orders):
                weight = min(order + 1, 2) * np.exp(-2j * np.pi * order * share) / count
                loads[row] += weight * sample.load
                fixed[row] += weight * sample.fixed
        flags = is_real[orders].reshape(len(orders), 2, -1)
        loads *= flags[:, 0, partition.block_of]
        fixed *= flags[:, 1, self._blocks]
        return {order: Harmonic(loads[row], fixed[row]) for row, order in enumerate(orders)}

    def _look(self, signals: Signals) -> bool:
        """Find the knots, and the extremes at which to test. Say whether the knots are few."""
        if not signals.count:
            return True
        times, table = sampled(signals, self.start, self.start + self.period, 256, np.inf)
        shares, knots = (times - self.start) / self.period, [np.zeros(0)]
        arguments = list(zip(table[:, signals.count :].T, signals.marks, strict=True))
        for values, marks in arguments[signals.hints :]:
            bands = marks.band(values)
            if (at := np.flatnonzero(np.diff(bands))).size and (marks.sharp or marks.peaks):
                mark = marks.at(np.minimum(bands[at], bands[at + 1]))
                part = (mark - values[at]) / (values[at + 1] - values[at])
                found = shares[at] + part * (shares[at + 1] - shares[at])
                gaps = np.diff(found, prepend=-1, append=2)
                is_narrow = np.minimum(gaps[1:], gaps[:-1]) < 1 / 200
                knots.append(found[is_narrow | (not marks.is_smooth)])
        # Not at a jump itself, where the rounding of a later time would decide.
        is_wide = np.diff(times) > 1e-9 * self.period + 1e4 * np.spacing(abs(times).max())
        middles = (shares[:-1] + np.diff(shares) / 2)[is_wide]
        rows = signals(self.start + self.period * middles)[:, : signals.count]
        extremes = np.column_stack([rows.argmax(axis=0), rows.argmin(axis=0)]).ravel()
        self._tests = np.append(_GOLDEN, middles[list(dict.fromkeys(extremes))[:16]])
        every = np.unique(np.concatenate(knots).round(13))
        self.knots = every[: len(every) * (len(every) <= _MOST_KNOTS)]
        return len(every) <= _MOST_KNOTS

    def _sample(self, share: float) -> Harmonic:
        with self.at(share):
            found = Harmonic(self._system.load(), self._system.essential.values())
            if not (ranks.is_finite(found.load) and np.isfinite(found.fixed).all()):
                raise SetupError(
                    f"At t = {clock.t.Get():g}, a load or a boundary value is NaN or infinite."
                )
        return found

    def _sketch(self, share: float) -> np.ndarray:
        """A few sums over the load of each block, and over its fixed values."""
        partition, sample = self._system.partition, self._sample(share)
        fixed = np.zeros(partition.size)
        partition.put(fixed, self._system.essential.dofs, sample.fixed)
        vectors = sample.load * self._weights, fixed
        return np.vstack([partition.sums(each[:, None] * self._mixes) for each in vectors])

    def _parts(self, share: float, values: np.ndarray | None) -> list[np.ndarray]:
        """All data at one time, as vectors for one block after another."""
        system, partition = self._system, self._system.partition
        with self.at(share):
            if values is not None and system.nonlinear:
                vectors = [system.nonlinear(values) * self._weights]
            else:
                vectors = [system.load() * self._weights, np.zeros(partition.size)]
                partition.put(vectors[1], system.essential.dofs, system.essential.values())
                if system.has_timed_coefficients:
                    probe = partition.part(np.random.default_rng(0).uniform(1, 2, system.size))
                    more = [
                        *(m @ probe for m in system.matrices()),
                        system.own_content()(0 * probe),
                    ]
                    vectors += [each * self._weights for each in more]
        return [vector[block] for vector in vectors for block in partition.blocks]

    def _misses(self, now: list[np.ndarray], share: float, values: np.ndarray | None) -> np.ndarray:
        try:
            return np.nan_to_num(_distances(self._parts(share, values), now), nan=np.inf)
        except SetupError as error:
            raise SetupError(f"The data is not periodic: it leaves its range. {error}") from None

    def _refuse(self, differs: np.ndarray, later: int) -> None:
        if differs.any():
            fields = self._system.fields
            names = dict.fromkeys(fields[i % len(fields)] for i in np.flatnonzero(differs))
            raise SetupError(
                f"The data is not periodic with the period {self.period:.9g}: a load, boundary "
                f"value or coefficient for {quoted(names)} is different {later} "
                f"period{'s' * (later > 1)} after t = {self.start:g}. Check the period, to six "
                "digits. Give a time_series its period=. Remove a ramp at the start, or pass it "
                "with Simulation(..., start=)."
            )


def _distances(one: list[np.ndarray], two: list[np.ndarray]) -> np.ndarray:
    found = [abs(a - b).max(initial=0) for a, b in zip(one, two, strict=True)]
    return np.asarray(ranks.largest(np.array(found)))
