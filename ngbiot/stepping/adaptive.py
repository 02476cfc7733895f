"""Steps chosen from an error tolerance.

The step only doubles or halves, so that few different matrices occur. The error of each field is
measured against that field's own size, so the steps are the same in all units.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Protocol

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, SolveError
from ngbiot.kinds import Record
from ngbiot.solvers.linear import Unsolved
from ngbiot.stepping.changes import Changes
from ngbiot.stepping.outlook import Jump, Outlook
from ngbiot.stepping.schedule import Request
from ngbiot.stepping.scheme import Scheme, Step

# As powers of two of the run's length: the first step, the longest, the shortest, and a ramp in the
# data that counts as a jump.
_FIRST, _LONGEST, _SHORTEST, _RAMP = -27, -5, -42, -30
# The first steps after a sudden load hold impulses, and give no error estimate. They are tiny.
_BLIND = 5
_MOST_RESTARTS = 20


class Measures(Protocol):
    """What the controller needs to know of the equations."""

    def magnitudes(self, vector: np.ndarray) -> np.ndarray: ...

    def sizes(self, c: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class AdaptiveSteps:
    """Lands on each stop and on each jump in the data, and starts afresh after a jump."""

    def __init__(
        self,
        scheme: Scheme,
        system: System,
        measures: Measures,
        request: Request,
        memory: Record | None = None,
    ) -> None:
        self._scheme, self._measures, self._request = scheme, measures, request
        span = request.until - request.start
        self._longest = min(request.dt or math.inf, span * 2.0**_LONGEST)
        self._shortest = span * 2.0**_SHORTEST
        detail = min(0.05, 2 * (request.tolerance or 1))
        ends = request.start, request.until
        self._outlook = Outlook(system, ends, span * 2.0**_RAMP, detail)
        self._changes = Changes((memory or {}).get("changes", [{}, {}]))
        # How often the history was given up since the steps were last long.
        self._restarts = 0
        self.warning: str | None = None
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
            self._start_afresh(span * 2.0**_FIRST, scheme.t)

    def advance(self) -> Step | None:
        """Take the next step; None at the end."""
        scheme, memory = self._scheme, self.memory
        if (stop := self._request.next_stop(scheme.t)) is None:
            return None
        setting = scheme.equations.setting()
        if memory["foreseen_until"] is None:
            self._look_ahead(stop)
        elif self._changes.note(
            scheme.levels[-1].setting, setting, (scheme.dts or [memory["step"]])[-1]
        )[0]:
            self._start_afresh(memory["step"] / 1024, scheme.t)
        memory["changes"] = self._changes.recent
        self._outlook.look(scheme.t, scheme.t + 2.1 * memory["step"], setting)
        while True:
            time, dt, jump = self._propose(stop)
            shortest = max(self._shortest, 64 * math.ulp(time))
            try:
                step = scheme.attempt(time, dt, jump.before if jump else None)
            except Unsolved:
                if dt <= shortest or dt < 1e-12 * self._longest:
                    raise
                self._shorten(dt / 4)
                continue
            if scheme.taken < _BLIND:
                error = 0.0 if scheme.taken else 1.0
                break
            error, magnitudes = self._error(step)
            if error <= 1:
                memory["integral"] = (memory["integral"] + dt * magnitudes).tolist()
                memory["elapsed"] += dt
                break
            if time > memory["foreseen_until"]:
                memory["foreseen"], memory["foreseen_until"] = magnitudes.tolist(), time
            if dt > shortest:
                self._shorten(dt * max(0.1, 0.9 * error ** (-1 / (scheme.order + 1))))
            else:
                self._give_up_history()
        scheme.accept(step)
        if dt > 1e6 * self._shortest:
            self._restarts = 0
        if jump is not None:
            self._start_afresh(memory["step"] / 1024, max(jump.after, time))
        elif (
            error * (2 * memory["step"] / dt) ** (scheme.order + 1) < 0.7
            and dt > 0.49 * memory["step"]
        ):
            memory["step"] *= 2 if 2 * memory["step"] <= self._longest * (1 + 1e-9) else 1
        return step

    def _look_ahead(self, stop: float) -> None:
        """Learn from one long trial step how large the fields are about to become."""
        time = min(stop, self._scheme.t + self._longest)
        self.memory["foreseen_until"] = self._scheme.t
        with suppress(SolveError, SetupError):  # The true steps will meet it, if it is real.
            sizes = self._measures.magnitudes(self._scheme.attempt(time, time - self._scheme.t).own)
            self.memory["foreseen"], self.memory["foreseen_until"] = sizes.tolist(), time

    def _propose(self, stop: float) -> tuple[float, float, Jump | None]:
        """The next time and step, and the jump at which the step ends, if any."""
        scheme, memory, outlook, now = self._scheme, self.memory, self._outlook, self._scheme.t
        while True:
            dt = min(memory["step"], self._longest * (1 + 1e-9))
            # After a short step to a stop, grow no faster than BDF2 and the guess allow.
            while scheme.dts and dt > 2.01 * scheme.dts[-1]:
                dt /= 2
            close = max(1e-6 * dt, 8 * math.ulp(now))
            jumps = outlook.jumps(now, min(stop, now + 2 * dt) + close)
            here = [jump for jump in jumps if jump.before <= now + close]
            if here and here[-1].after > memory.get("fresh_at", -math.inf):
                self._start_afresh(memory["step"] / 1024, here[-1].after)
                continue
            since = max(now + close, here[-1].after if here else now)
            jump = next(iter(jumps[len(here) :]), None)
            end = stop if jump is None or jump.after > stop - close else jump.middle
            if (visit := outlook.visit(since)) < end - close:
                end, jump = visit, None
            if end - now <= dt + close:
                time, dt = end, dt if abs(end - now - dt) <= 16 * math.ulp(end) else end - now
            else:
                dt = dt if end - now >= 2 * dt - close else (end - now) / 2
                time, jump = now + dt, None
            until = jump.before if jump else time
            if dt <= 64 * self._shortest or outlook.is_resolved(since, until):
                return time, dt, jump
            self._shorten(dt / 2)

    def _error(self, step: Step) -> tuple[float, np.ndarray]:
        """The error of a step over what is allowed, and the size of each field."""
        memory = self.memory
        magnitudes, noise = self._measures.sizes(step.c, step.own)
        scale = np.maximum(magnitudes, np.divide(memory["integral"], memory["elapsed"] or 1))
        # A field that starts from rest has no size yet by which to judge its error.
        if self._scheme.t < memory["foreseen_until"]:
            scale = np.maximum(scale, 0.1 * np.array(memory["foreseen"]))
        errors = self._measures.magnitudes(self._scheme.local_error(step))
        return float(
            (errors / (self._request.tolerance * scale + noise + 1e-300)).max()
        ), magnitudes

    def _shorten(self, limit: float) -> None:
        while self.memory["step"] > limit:
            self.memory["step"] /= 2

    def _start_afresh(self, limit: float, fresh_at: float) -> None:
        self._scheme.restart(fresh_at)
        self.memory["fresh_at"] = fresh_at
        now = self._scheme.t
        if (stop := self._request.next_stop(now)) is not None:
            limit = min(limit, (stop - now) / 1024)
        self._shorten(max(limit, 256 * math.ulp(now), self._shortest))

    def _give_up_history(self) -> None:
        """Treat an error that no step reduces as a jump that the signals did not show."""
        self._restarts += 1
        if self._restarts > _MOST_RESTARTS:
            raise SolveError(
                f"At t = {self._scheme.t:g}, no step is short enough for the tolerance. The "
                "solution may blow up there; if not, raise the tolerance or give fixed steps with "
                "dt= alone."
            )
        self._scheme.restart(None)
