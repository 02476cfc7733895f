"""Steps of the sizes that the user gives."""

from __future__ import annotations

import math

from ngbiot.assembly.system import System
from ngbiot.kinds import Record
from ngbiot.stepping.changes import Changes
from ngbiot.stepping.outlook import Jump, Outlook
from ngbiot.stepping.schedule import Request
from ngbiot.stepping.scheme import Scheme, Step

# A ramp that is shorter than this share of a step is a jump.
_RAMP = 1e-2
# Data with more jumps than this in a step is finer than the steps, and only large ones count.
_MOST_JUMPS = 8


class GivenSteps:
    """Steps to the multiples of `dt` after the start, and to each stop.

    A step in which the data jumps is taken in two parts, and the scheme starts afresh there.
    """

    def __init__(
        self, scheme: Scheme, system: System, request: Request, memory: Record | None = None
    ) -> None:
        self._scheme, self._request, self._first_setting = scheme, request, system.first_setting
        same = memory is not None and memory.get("dt") == request.dt and "origin" in memory
        self._origin: float = memory["origin"] if memory and same else scheme.t
        self._changes = Changes((memory or {}).get("changes"))
        self._has_stepped = memory is not None and memory.get("stepped", scheme.taken > 0)
        span = request.start, request.until
        ramp = _RAMP * request.shortest
        self._outlook = Outlook(system, span, ramp, 1e-2, request.given_steps)
        # From when the data is searched for a pulse that the next step would miss.
        self._since = scheme.t
        self.warning: str | None = None

    @property
    def memory(self) -> Record:
        """What it needs, besides the levels, to go on after an interruption."""
        return {
            "dt": self._request.dt,
            "origin": self._origin,
            "changes": self._changes.recent,
            "stepped": self._has_stepped,
        }

    def advance(self) -> Step | None:
        """Take the next step; None at the end."""
        scheme = self._scheme
        if (target := self._next()) is None:
            return None
        time, length = target
        self._follow_changes(length)
        self._outlook.look(scheme.t, time, scheme.equations.setting())
        close = 1e-6 * length + 16 * math.ulp(max(abs(time), abs(scheme.t)))
        start, last, self._since = scheme.t, None, scheme.t
        for jump in self._jumps(start - close, time + close):
            if jump.before <= scheme.t + close:
                self._since = jump.before
                scheme.restart(max(jump.after, scheme.t))
            elif jump.after >= time - close:
                last = last or jump
            else:
                self._take(jump.middle, jump.middle - scheme.t, length, jump)
        return self._take(time, length if scheme.t == start else time - scheme.t, length, last)

    def _next(self) -> tuple[float, float] | None:
        """The next time, and the length of the step to it."""
        scheme, dt = self._scheme, self._request.dt
        time = self._request.next_stop(scheme.t)
        if time is None:
            return None
        rounding = 16 * math.ulp(max(abs(time), abs(scheme.t)))
        if dt is not None:
            close = 1e-9 * dt + rounding
            regular = self._origin + (math.floor((scheme.t + close - self._origin) / dt) + 1) * dt
            time = regular if regular < time - close else time
        # Equal steps must be exactly equal, to share a factorisation.
        for usual in (dt, *scheme.dts[::-1]):
            if usual is not None and abs(time - scheme.t - usual) <= rounding:
                return time, usual
        return time, time - scheme.t

    def _take(self, time: float, dt: float, usual: float, jump: Jump | None) -> Step:
        scheme, outlook = self._scheme, self._outlook
        since, until = self._since, jump.before if jump else time
        peak = None if self.warning else outlook.skipped(since, until)
        if peak is not None and min(outlook.change(peak, each) for each in (since, until)) > 0.1:
            self.warning = (
                f"The data has a pulse at t = {peak:.6g} that lies between two steps, which "
                "miss it. Take shorter steps, or let tolerance= choose them."
            )
        step = scheme.attempt(time, dt, jump.before if jump else None, usual)
        scheme.accept(step)
        if jump:
            scheme.restart(max(jump.after, time))
            self._since = jump.before
        self._has_stepped = True
        return step

    def _jumps(self, start: float, end: float) -> list[Jump]:
        reach = 4 * _RAMP * self._request.shortest
        found = self._outlook.jumps(start - reach, end + reach)
        if len(found) > _MOST_JUMPS:
            found = [jump for jump in found if jump.size > 0.1]
        sharp = 64 * math.ulp(max(abs(self._request.start), abs(self._request.until)))
        if len(found) > _MOST_JUMPS:
            found = [jump for jump in found if jump.after - jump.before <= sharp]
        found = [j for j in self._with_tails(found, sharp) if j.before <= end and j.after >= start]
        # A jump in one factor need not be one in the product.
        return [jump for jump in found if self._outlook.change(jump.before, jump.after) > 1e-9]

    def _with_tails(self, jumps: list[Jump], sharp: float) -> list[Jump]:
        """Ramps get their tails. Those that then overlap are one jump, or the flanks of a pulse."""
        groups: list[list[Jump]] = []
        for jump in jumps:
            if (width := jump.after - jump.before) > sharp:
                jump = Jump(jump.before - width, jump.after + width, jump.size)
            if groups and jump.before < max(each.after for each in groups[-1]):
                groups[-1].append(jump)
            else:
                groups.append([jump])
        found = []
        for group in groups:
            before, after = min(j.before for j in group), max(j.after for j in group)
            size = max(jump.size for jump in group)
            if len(group) == 1 or self._outlook.rise(before, after) > 0.5 * size:
                found.append(Jump(max(before, self._request.start), after, size))
        return found

    def _follow_changes(self, dt: float) -> None:
        scheme = self._scheme
        if not self._has_stepped:
            return
        last = scheme.levels[-1]
        jumps, jumped = self._changes.note(last.setting, scheme.equations.setting(), dt)
        if jumped and scheme.order > 1 and scheme.taken > 1:
            length = scheme.dts[-1]
            scheme.levels.pop()
            scheme.restart(scheme.t)
            with last.setting.held():
                scheme.accept(scheme.attempt(last.t, length, last.just_before))
        if jumps:
            scheme.restart(scheme.t)
        elif self._changes.is_under_way:
            scheme.reconsider(self._first_setting)
