"""Solving with a rough inverse, such as a multigrid cycle, until each field's error is small."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ngbiot.runtime import memory, ranks
from ngbiot.runtime.algebra import in_halves
from ngbiot.solvers.accuracy import ERROR, TOLERANCE, Gauge
from ngbiot.solvers.krylov import Mixing
from ngbiot.solvers.pencil import Pencil

_MOST_ITERATIONS = 400
# If so many iterations do not reduce the error tenfold, the inverse is made stronger;
_SLOW = 5
# and if so many do not, the iteration has stalled.
_STALLED = 40


class Inverse(Protocol):
    """A linear map from a residual to a rough change. `probe` is an error that it might miss."""

    probe: np.ndarray

    def __call__(self, residual: np.ndarray) -> np.ndarray: ...

    def strengthen(self) -> bool:
        """Spend more work on each call from now on; or say that it cannot."""


class Iteration:
    """It takes the place of a `Factor`. `solves` counts the applications of the inverse.

    For a complex c, the inverse is that of a real matrix nearby.
    """

    is_symmetric = has_modes = False

    def __init__(
        self, name: str, inverse: Inverse, pencil: Pencil, c: complex, free: np.ndarray
    ) -> None:
        self.name, self.pencil, self.c = name, pencil, c
        self._inverse, self._free = inverse, free
        self.solves = self.wasted = 0
        # An error has been up to this many times what the inverse made of its residual.
        self.amplification = 1.0
        # The iterations for each tenfold reduction, on the matrix for which it was made.
        self._pace = 2.0
        self._mixed: tuple[Pencil, complex, Mixing] | None = None

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        self.solves += 1
        return in_halves(self._inverse, residual)

    def examine(self) -> bool:
        """Try it on its probe, as no residual shows a mode that it misses. Say if it can serve."""
        error, pencil = self._inverse.probe, self.pencil
        peaks, mixing = pencil.magnitudes(error), Mixing(pencil.blocks)
        judged = peaks > 0
        for _ in range(_STALLED + 2 * _SLOW):
            sizes = pencil.magnitudes(error)
            if not (left := judged & ~(sizes < 1e-4 * peaks)).any():
                return self.amplification < 1e4
            step = self(-pencil.apply(abs(self.c), error) * self._free)
            steps = pencil.magnitudes(step) + 1e-300
            self.amplification = max(self.amplification, float((sizes / steps)[left].max()))
            peaks = np.maximum(peaks, steps)
            mixing.add(error, step)
            error = mixing.best(1 / peaks)
        return False

    def solve(
        self,
        pencil: Pencil,
        c: complex,
        guess: np.ndarray,
        start: np.ndarray,
        reduction: float,
        gauge: Gauge | None,
        measure: Callable[[np.ndarray], Gauge],
    ) -> np.ndarray | None:
        """As `LinearSolver.correction`; None if it stalls. `measure` gauges a solution anew."""
        kind = complex if c.imag else float
        if self._mixed is None or self._mixed[:2] != (pencil, c):
            self._mixed = pencil, c, Mixing(pencil.blocks, kind)
        mixing, change, residual = self._mixed[2], np.zeros(len(guess), kind), start
        is_own, progress = pencil is self.pencil and c == self.c, _Progress(c)
        peaks = np.zeros(len(pencil.blocks))
        mixing.begin()
        for count in range(1, _MOST_ITERATIONS):
            if ranks.count() > 1 and count % 4 == 1:  # Vectors of the whole model leave gaps.
                memory.release_freed()
            step = self(residual)
            if not np.isfinite(ranks.dot(step, step)):
                break
            mixing.add(change, step)
            sizes = pencil.magnitudes(guess + (change if count > 1 else step))
            # A field that is zero would outweigh all others, were it judged by its own size.
            peaks = np.maximum(peaks, pencil.magnitudes(step))
            old, change = change, mixing.best(1 / (_allowed(gauge, sizes) + ERROR * peaks))
            residual = (start - pencil.apply(c, change)) * self._free
            sizes, changes, steps, moves = map(
                pencil.magnitudes, (guess + change, change, step, change - old)
            )
            # The noise of another iterate must not excuse this one.
            is_due = count == 4 or (count > 4 and gauge is not None and gauge.is_noisy(sizes))
            is_due = is_due or (progress.is_slow and count % 10 == 0)
            is_near = (steps <= 40 * _allowed(gauge, sizes)).all()
            if (is_due or is_near) and not (gauge and gauge.fits(sizes)):
                gauge = measure(guess + change)

            allowed = _allowed(gauge, sizes)
            noise = allowed - ERROR * sizes
            wanted = ERROR * sizes + noise / 100 + 10 * reduction * changes + 1e-290
            progress.add(float((np.maximum(steps, moves) / allowed).max()))
            if count > 3 and (steps > 1e3 * noise).any():
                ratio = (moves / allowed).max() / (steps / allowed).max()
                self.amplification = max(self.amplification, float(ratio))
            # The step and the move tell the error of the iterate before this one.
            error = progress.gain * np.maximum(self.amplification * steps, moves)
            fits = _fits(
                pencil.row_sums(c), residual, start, reduction, np.maximum(sizes, changes), noise
            )
            # The noise is a bound, so it excuses only an error that no iteration reduces.
            is_noise = bool((error <= 4 * (wanted + noise)).all())
            if fits and ((error <= wanted).all() or (is_noise and progress.has_settled)):
                self._pace = count / progress.digits if is_own and count > 5 else self._pace
                self.wasted += (
                    0 if is_own else max(0, round(count - self._pace * progress.digits - 1))
                )
                return change
            is_weak = progress.is_slow and not is_noise and (is_own or count > 4 * _SLOW)
            if is_weak and self._inverse.strengthen():
                mixing, progress = Mixing(pencil.blocks, kind), _Progress(c)
                self._mixed = pencil, c, mixing
            elif progress.is_stalled:
                break
        return None


class _Progress:
    """The estimated errors of an iteration so far, over what is allowed."""

    def __init__(self, c: complex) -> None:
        # No smoothing brings a real inverse nearer to a complex matrix.
        self._slow = _SLOW * (3 if c.imag else 1)
        self._errors: list[float] = []
        self.add = self._errors.append

    @property
    def gain(self) -> float:
        """What the next iteration will leave of the error, on the safe side."""
        *before, last = self._errors
        return min(max(last / (before[-1] + 1e-300), 0.25), 1) if before else 1

    @property
    def digits(self) -> float:
        return float(np.log10(max(self._errors[0], 1) / max(self._errors[-1], 0.1) + 10))

    @property
    def is_slow(self) -> bool:
        errors = self._errors
        return len(errors) > self._slow and min(errors[-2:]) > errors[-self._slow] / 10

    @property
    def has_settled(self) -> bool:
        return len(self._errors) > 3 and min(self._errors[-3:]) > min(self._errors[:-3]) / 2

    @property
    def is_stalled(self) -> bool:
        early, late = self._errors[:-_STALLED], self._errors[-_STALLED:]
        return bool(early) and min(late) > min(early) / 10


def _fits(
    sums: np.ndarray,
    residual: np.ndarray,
    start: np.ndarray,
    reduction: float,
    sizes: np.ndarray,
    noise: np.ndarray,
) -> bool:
    """Whether the residual is small. A field that is all noise has no size by which to judge it."""
    yardstick = sums @ sizes + 1e-300
    target = max(TOLERANCE, reduction * ranks.peak(start / yardstick))
    return ranks.every(abs(residual) <= target * yardstick + sums @ noise)


def _allowed(gauge: Gauge | None, sizes: np.ndarray) -> np.ndarray:
    return (gauge or Gauge(sizes, 0 * sizes)).allowed(sizes)
