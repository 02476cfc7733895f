"""Numbers that are taken from the state after each step."""

from __future__ import annotations

import csv
import io
import itertools
import math
import os
import pickle
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.measures.cumulative import Cumulative
from ngbiot.measures.state import State
from ngbiot.model.items import AXES
from ngbiot.runtime import ranks
from ngbiot.runtime.files import as_path, replacing

Shapes = dict[str, tuple[int, ...]]


class History:
    """Named quantities over time. Give it to a run as `history=`, or `append` states to it.

    Each quantity is a function that takes a state and returns a number or an array, such as
    `lambda state: state.flow_rate("outlet")`. `history[name]` has a row for each time in `t`.
    """

    def __init__(self, quantities: Mapping[str, Callable[[State], Any]]) -> None:
        if not isinstance(quantities, Mapping) or not all(
            isinstance(name, str) and callable(function) for name, function in quantities.items()
        ):
            raise SetupError(
                "A History takes a dict of functions by name, such as "
                '{"energy": lambda state: state.total("energy")}.'
            )
        if "t" in quantities:
            raise SetupError('"t" is the time in every history. Give the quantity another name.')
        self._quantities = dict(quantities)
        self._shapes: Shapes = {}
        self._numbers = array("d")

    @property
    def t(self) -> np.ndarray:
        return self._columns(0, ())

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "t":
            return self.t
        if name not in self._quantities:
            raise SetupError(
                f'The history has no "{name}".{did_you_mean(name, self)} It has {quoted(self)}.'
            )
        earlier = itertools.takewhile(lambda other: other != name, self._shapes)
        start = 1 + sum(math.prod(self._shapes[other]) for other in earlier)
        return self._columns(start, self._shapes.get(name, ()))

    def __iter__(self) -> Iterator[str]:
        """The names."""
        return iter(self._quantities)

    def append(self, state: State) -> None:
        """Add a row."""
        self._append(state, {})

    def _rates(self) -> dict[str, Callable[[State], np.ndarray]]:
        """Those of the cumulative quantities."""
        own = {n: each for n, each in self._quantities.items() if isinstance(each, Cumulative)}
        return {name: partial(_taken, name, each.rate) for name, each in own.items()}

    def _append(self, state: State, sums: Mapping[str, np.ndarray]) -> None:
        row = {
            name: sums[name] if name in sums else _taken(name, take, state)
            for name, take in self._quantities.items()
        }
        for name, value in row.items():
            if self._shapes.setdefault(name, value.shape) != value.shape:
                raise SetupError(
                    f'History: "{name}" had the shape {self._shapes[name]}, but at t = '
                    f"{state.t:g} it has {value.shape}. Return the same shape every time."
                )
        self._numbers.extend([state.t, *(x for value in row.values() for x in value.flat)])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a table with a column for the time and for each component."""
        target = as_path(path, "path")

        def write() -> None:
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target) as file:
                file.write(self._header())
                file.write(_lines(np.array(self._numbers).reshape(-1, self._width).tolist()))

        ranks.on_first(write)

    def __getstate__(self) -> dict[str, object]:
        """The numbers always pickle. A function that does not, such as a lambda, is left behind."""
        kept = {name: _if_picklable(take) for name, take in self._quantities.items()}
        return {**vars(self), "_quantities": kept}

    def __deepcopy__(self, memo: object = None) -> History:
        duplicate = History(self._quantities)
        duplicate._shapes, duplicate._numbers = dict(self._shapes), self._numbers[:]
        return duplicate

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return f"<History of {quoted(self)} at {len(self._numbers) // self._width} times>"

    @property
    def _width(self) -> int:
        return 1 + sum(map(math.prod, self._shapes.values()))

    def _columns(self, start: int, shape: tuple[int, ...]) -> np.ndarray:
        table = np.frombuffer(self._numbers).reshape(-1, self._width)
        return table[:, start : start + math.prod(shape)].reshape(len(table), *shape).copy()

    def _header(self) -> bytes:
        names = [
            f"{name} {suffix}" if suffix else name
            for name in self
            for suffix in components(self._shapes.get(name, ()))
        ]
        # A spreadsheet would run a cell that starts like a formula.
        return _lines([["t", *("'" * n.lstrip().startswith(tuple("=+-@")) + n for n in names)]])

    def _last_line(self) -> bytes:
        return _lines([self._numbers[-self._width :]])

    def _check_usable(self) -> None:
        if _refuse in self._quantities.values():
            _refuse()

    def _restore(self, shapes: Shapes, text: bytes = b"") -> None:
        """Replace the rows with the complete ones of a CSV file."""
        complete = text[: text.rfind(b"\n") + 1].decode(errors="replace")
        rows = list(csv.reader(io.StringIO(complete, newline="")))[1:]
        self._shapes = {name: shapes[name] for name in self if name in shapes}
        if any(len(row) != self._width for row in rows):
            raise ValueError("a row of the history has the wrong length")
        self._numbers = array("d", (float(cell) for row in rows for cell in row))


def components(shape: tuple[int, ...]) -> list[str]:
    """x, y, z or xx, xy, ... for what looks like a vector or a tensor; otherwise numbers."""
    if all(size in (2, 3) for size in shape):
        return ["".join(AXES[i] for i in index) for index in np.ndindex(shape)]
    return [" ".join(map(str, index)) for index in np.ndindex(shape)]


def _refuse(state: State | None = None) -> None:
    raise SetupError(
        "A history that was loaded, or pickled with a lambda or a local function, has only its "
        "numbers, and cannot take more states. Make a new History where the run is."
    )


def _if_picklable(take: Callable[[State], Any]) -> Callable[[State], Any]:
    try:
        pickle.dumps(take)
    except Exception:
        return _refuse
    return take


def stored_history(shapes: Shapes, text: bytes) -> History:
    history = History(dict.fromkeys(shapes, _refuse))
    history._restore(shapes, text)
    return history


def _taken(name: str, take: Callable[[State], Any], state: State) -> np.ndarray:
    numbers = np.asarray(value := take(state))
    if numbers.dtype.kind not in "fiub":
        raise SetupError(f'History: "{name}" must be real numbers, not {type(value).__name__}.')
    return numbers.astype(float)


def _lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
