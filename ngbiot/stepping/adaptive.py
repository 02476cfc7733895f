"""Steps chosen from an error tolerance.

The step only doubles or halves, so that few different matrices occur. The error of each field is
measured against that field's own size, so the steps are the same in all units.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Protocol

import numpy as np

from ngbiot.errors import SetupError, SolveError
from ngbiot.kinds import Record
from ngbiot.solvers.linear import Unsolved
from ngbiot.stepping.bdf import Bdf, Step
from ngbiot.stepping.schedule import Request
from ngbiot.stepping.signals import Signals

# As powers of two of the run's length: the first step, the longest and the shortest.
_FIRST, _LONGEST, _SHORTEST = -27, -5, -42
# The first steps after a sudden load hold impulses, and give no error estimate. They are tiny.
_BLIND = 5
_MOST_RESTARTS = 20


class Measures(Protocol):
    """What the controller needs to know of the equations."""

    def signals(self, time: float) -> np.ndarray: ...

    def magnitudes(self, vector: np.ndarray) -> np.ndarray: ...

    def sizes(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class AdaptiveSteps:
    """Lands on each stop and on each jump in the data, and starts afresh after a jump."""

    def __init__(
        self, bdf: Bdf, measures: Measures, request: Request, memory: Record | None = None
    ) -> None:
        self._bdf, self._measures, self._request = bdf, measures, request
        span = request.until - request.start
        self._longest = min(request.dt or math.inf, span * 2.0**_LONGEST)
        self._shortest = span * 2.0**_SHORTEST
        self._signals = Signals(measures.signals, request.start, request.until)
        self._restarts = 0
        # "integral" is that of each field's size over the time "elapsed". "foreseen" are the sizes
        # that trial steps reached, which count up to the time "foreseen_until".
        self.memory: Record = {
            "integral": 0.0,
            "elapsed": 0.0,
            "foreseen": 0.0,
            "foreseen_until": None,
        }
        if memory is not None and "integral" in memory:
            self.memory = dict(memory)
        else:
            self.memory["step"] = self._longest
            self._start_afresh(span * 2.0**_FIRST)

    def advance(self) -> Step | None:
        """Take the next step; None at the end."""
        bdf, memory = self._bdf, self.memory
        if (stop := self._request.next_stop(bdf.t)) is None:
            return None
        if memory["foreseen_until"] is None:
            self._look_ahead(stop)
        while True:
            time, dt, data_time = self._propose(stop)
            shortest = max(self._shortest, 64 * math.ulp(time))
            try:
                step = bdf.attempt(time, dt, data_time)
            except Unsolved:
                if dt <= shortest or dt < 1e-12 * self._longest:
                    raise
                self._shorten(dt / 4)
                continue
            if bdf.taken < _BLIND:
                error = 0.0 if bdf.taken else 1.0
                break
            error, magnitudes = self._error(step)
            if error <= 1:
                memory["integral"] = (memory["integral"] + dt * magnitudes).tolist()
                memory["elapsed"] += dt
                break
            if time > memory["foreseen_until"]:
                memory["foreseen"], memory["foreseen_until"] = magnitudes.tolist(), time
            if dt > shortest:
                self._shorten(dt * max(0.1, 0.9 * error ** (-1 / (bdf.order + 1))))
            else:
                self._give_up_history()
        bdf.accept(step)
        if data_time is not None:
            self._start_afresh(memory["step"] / 1024)
        elif (
            error * (2 * memory["step"] / dt) ** (bdf.order + 1) < 0.7
            and dt > 0.49 * memory["step"]
        ):
            memory["step"] *= 2 if 2 * memory["step"] <= self._longest * (1 + 1e-9) else 1
        return step

    def _look_ahead(self, stop: float) -> None:
        """Learn from one long trial step how large the fields are about to become."""
        time = min(stop, self._bdf.t + self._longest)
        self.memory["foreseen_until"] = self._bdf.t
        with suppress(SolveError, SetupError):  # The true steps will meet it, if it is real.
            sizes = self._measures.magnitudes(self._bdf.attempt(time, time - self._bdf.t).values)
            self.memory["foreseen"], self.memory["foreseen_until"] = sizes.tolist(), time

    def _propose(self, stop: float) -> tuple[float, float, float | None]:
        """The next time and step, and the time just before a jump if the step ends at one."""
        bdf, memory = self._bdf, self.memory
        while True:
            now = bdf.t
            dt = min(memory["step"], self._longest * (1 + 1e-9))
            # After a short step to a stop, grow no faster than BDF2 and the guess allow.
            while bdf.dts and dt > 2.01 * bdf.dts[-1]:
                dt /= 2
            close = max(1e-6 * dt, 8 * math.ulp(now))
            end, data_time = stop, None
            jump = self._signals.jump(
                now + (0 if bdf.taken else close), min(stop, now + 2 * dt) + close
            )
            if jump is not None and jump[0] <= now + close:
                self._start_afresh(memory["step"] / 1024)
                continue
            if jump is not None:
                end, data_time = (stop if jump[0] > stop - close else jump[0]), jump[0]
            if end - now <= dt + close:
                time, dt = end, dt if abs(end - now - dt) <= 16 * math.ulp(end) else end - now
            else:
                dt = dt if end - now >= 2 * dt - close else (end - now) / 2
                time, data_time = now + dt, None
            if self._signals.is_resolved(now + close, time if data_time is None else data_time):
                return time, dt, data_time
            self._shorten(dt / 2)

    def _error(self, step: Step) -> tuple[float, np.ndarray]:
        """The error of a step over what is allowed, and the size of each field."""
        memory = self.memory
        magnitudes, noise = self._measures.sizes(step.c, step.values)
        scale = np.maximum(magnitudes, np.divide(memory["integral"], memory["elapsed"] or 1))
        # A field that starts from rest has no size yet by which to judge its error.
        if self._bdf.t < memory["foreseen_until"]:
            scale = np.maximum(scale, 0.1 * np.array(memory["foreseen"]))
        errors = self._measures.magnitudes(self._bdf.local_error(step))
        return float(
            (errors / (self._request.tolerance * scale + noise + 1e-300)).max()
        ), magnitudes

    def _shorten(self, limit: float) -> None:
        while self.memory["step"] > limit:
            self.memory["step"] /= 2

    def _start_afresh(self, limit: float) -> None:
        self._bdf.restart()
        now = self._bdf.t
        if (stop := self._request.next_stop(now)) is not None:
            limit = min(limit, (stop - now) / 1024)
        self._shorten(max(limit, 256 * math.ulp(now), self._shortest))

    def _give_up_history(self) -> None:
        """Treat an error that no step reduces as a jump that the signals did not show."""
        self._restarts += 1
        if self._restarts > _MOST_RESTARTS:
            raise SolveError(
                f"At t = {self._bdf.t:g}, no step is short enough for the tolerance. The solution "
                "may blow up there; if not, raise the tolerance or give fixed steps with dt= alone."
            )
        self._bdf.restart()
