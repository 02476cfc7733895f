"""The plugins that installed distributions name in the entry-point group `ngbiot`.

They are only listed from here. None acts before a user puts it in a simulation.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any


@dataclass(frozen=True)
class Installed:
    """An entry point, with what it loads or why it does not."""

    name: str
    target: str
    distribution: str
    plugin: Any
    failure: str | None

    @property
    def summary(self) -> str:
        """The first line of the plugin's docstring, or why it did not load."""
        if self.failure is not None:
            return f"FAILS TO LOAD ({self.target}): {' '.join(self.failure.split())}"
        text = self.plugin.__doc__
        return text.strip().partition("\n")[0] if isinstance(text, str) else ""


def installed() -> list[Installed]:
    found = []
    for entry in entry_points(group="ngbiot"):
        distribution = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "unknown"
        try:
            plugin, failure = entry.load(), None
        except (Exception, SystemExit) as error:
            plugin, failure = None, f"{type(error).__name__}: {error}"
        found.append(Installed(entry.name, entry.value, distribution, plugin, failure))
    return sorted(found, key=lambda each: (each.distribution, each.name))


def laws_for(role: str, sides: list[list[object]]) -> str:
    """The installed classes with this `role`, unless their `joins` declines the pair."""
    pairs = [(a, b) for one, two in (sides, sides[::-1]) for a in one for b in two]
    return ", ".join(
        each.name
        for each in installed()
        if role in getattr(each.plugin, "roles", [getattr(each.plugin, "role", None)])
        and any(getattr(each.plugin, "joins", lambda a, b: True)(*pair) for pair in pairs)
    )
