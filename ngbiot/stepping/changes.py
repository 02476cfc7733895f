"""Telling a jump from a smooth course, in data that the user changes between steps."""

from __future__ import annotations

from ngbiot.kinds import Record
from ngbiot.model.data.settings import Setting

# A change is a jump if its rate is this many times that of the changes before it.
_SUDDEN = 8


class Changes:
    """`recent` has the rate at which each control moved in the last three steps, by its number."""

    def __init__(self, recent: list[Record] | None = None) -> None:
        self.recent: list[Record] = list(recent or [])

    @property
    def is_under_way(self) -> bool:
        """Whether the data has changed before the second step already."""
        return len(self.recent) == 1 and bool(self.recent[0])

    def note(self, before: Setting, now: Setting, dt: float) -> tuple[bool, bool]:
        """Whether the data jumps now, and whether it turns out to have jumped a step ago.

        The first change that is seen could be either, and counts as smooth until it proves alone.
        """
        rates = {str(place): size / dt for place, size in now.distances(before).items() if size}
        earlier, self.recent = self.recent, [*self.recent[-2:], rates]
        if not earlier:
            return False, False

        def was_moving(key: str) -> bool:
            # A smooth course may stand still for one step, at its peak.
            return key in earlier[-1] or sum(key in old for old in earlier) == 2

        jumps = any(
            not was_moving(key) or not rate < _SUDDEN * max(old.get(key, 0) for old in earlier[-2:])
            for key, rate in rates.items()
        )
        return jumps, len(earlier) == 1 and any(key not in rates for key in earlier[0])
