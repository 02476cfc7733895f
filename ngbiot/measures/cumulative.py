"""Integrals over time, taken by the scheme itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ngbiot import clock
from ngbiot.assembly.levels import Level, Past
from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.measures.derived import Derived
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.state import State


@dataclass(frozen=True)
class Cumulative:
    rate: Callable[[State], Any]

    def __call__(self, state: State) -> Any:
        raise SetupError(
            "A cumulative quantity needs every stage of every step. Put it in a History, and give "
            "that to run or steps as history=."
        )


def cumulative(rate: Callable[[State], Any]) -> Callable[[State], Any]:
    """For a `History`: the integral over time of a function of the state, from the run's start.

    It follows the scheme, so the volume that a flow rate adds up to is exactly what was lost.
    """
    if not callable(rate):
        raise SetupError(
            'cumulative takes a function such as lambda state: state.flow_rate("top").'
        )
    return Cumulative(rate)


class Sums:
    """Each is one more unknown, whose rate is that function. It is zero at an unknown level."""

    def __init__(self, source: Derived, rates: Mapping[str, Callable[[State], np.ndarray]]) -> None:
        self._source, self._rates = source, rates
        self._known: WeakKeyDictionary[Level, dict[str, np.ndarray]] = WeakKeyDictionary()

    def at(self, level: Level) -> dict[str, np.ndarray]:
        return self._known.get(level, {})

    def add(self, group: Sequence[tuple[Level, Past]]) -> None:
        """Take in some levels whose rates depend on each other."""
        places = {level: place for place, (level, _) in enumerate(group)}
        matrix, rows = np.zeros((len(group),) * 2), []
        for row, (level, past) in enumerate(group):
            with self._source.at(Snapshot(level)):
                gain = self._source.system.gain(past)
            state = State(self._source, Snapshot.solved(level, past, gain))
            clock.move_to(state.t)
            rows.append({name: take(state) for name, take in self._rates.items()})
            for weight, then in past:
                matrix[row, row] += weight
                if then in places:
                    matrix[row, places[then]] -= weight
                for name, amount in self.at(then).items():
                    rows[-1][name] = rows[-1][name] + weight * amount
        for level, weights in zip(places, np.linalg.inv(matrix), strict=True):
            self._known[level] = {
                name: np.tensordot(weights, [each[name] for each in rows], 1)
                for name in self._rates
            }

    def record(self, levels: Sequence[Level]) -> list[Record]:
        return [{name: each.tolist() for name, each in self.at(level).items()} for level in levels]

    def restore(self, levels: Sequence[Level], records: Sequence[Record]) -> None:
        for level, record in zip(levels[::-1], records[::-1], strict=False):
            self._known[level] = {name: np.array(each) for name, each in record.items()}
