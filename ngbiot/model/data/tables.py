"""`read_series`: a time series from a table in a text file."""

from __future__ import annotations

import csv
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh.formats.text import name_of, plain
from ngbiot.model.data import spelling
from ngbiot.model.data.rows import Row, split
from ngbiot.model.data.series import time_series
from ngbiot.model.data.spelling import Cell
from ngbiot.runtime.files import as_path

Column = str | int
# The numbers by which a spreadsheet counts the days of the years 1990 to 2050.
_SERIALS = 32_874, 55_154
_TIME = re.compile(r"(t|time|date|datetime|timestamp)\b", re.IGNORECASE)


def read_series(
    path: str | os.PathLike[str],
    *,
    time: Column | Sequence[Column] = 0,
    value: Column | Sequence[Column] = 1,
    period: float | None = None,
    interpolation: str = "linear",
    time_unit: float = 1.0,
    origin: date | np.datetime64 | str | float | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> ngsolve.CoefficientFunction:
    """A `time_series` from a CSV file, or another table in plain text.

    Args:
        time, value: Columns, by their name in the header or by their number from 0. Several
            values make a vector. Two times are a date and a time of day.
        period, interpolation: As for `time_series`.
        time_unit: A factor for the times: 3600 if they are hours and the model counts seconds.
        origin: The date at which the model's time is zero; by default the first. From there, dates
            count in seconds. If the times are numbers, it is a number too, and by default zero.
        decimal, day_first: The decimal mark, and whether 01/02 is in February. A file that leaves
            either open is refused without it.
    """
    if decimal not in (None, ".", ",") or day_first not in (None, True, False):
        raise SetupError('read_series: decimal is "." or ",", and day_first is True or False.')
    if isinstance(time_unit, bool) or not isinstance(time_unit, Real) or not float(time_unit) > 0:
        raise SetupError(f"read_series: time_unit must be a positive number, not {time_unit!r}.")
    file = as_path(path, "path")
    try:
        table = _Table(file.read_bytes(), _listed(time), _listed(value), decimal)
        mark = decimal or table.decimal_mark()
        times, values = table.times(mark, day_first, origin), table.values(mark)
        order = _order(table.column(table.time), times)
    except OSError as error:
        raise SetupError(f'Cannot read the series "{file}": {error.strerror}.') from None
    except (SetupError, csv.Error) as error:
        raise SetupError(f'Cannot read the series "{file}". {error}') from None
    for note in table.notes:
        warnings.warn(f'"{file}": {note}', stacklevel=2)
    values = values[order, 0] if isinstance(value, str | Integral) else values[order]
    return time_series(time_unit * times[order], values, period=period, interpolation=interpolation)


def _listed(columns: Any) -> list[Column]:
    found = list(columns) if isinstance(columns, list | tuple) else [columns]
    if not found or not all(isinstance(c, str | Integral) and c is not True for c in found):
        raise SetupError(f"A column is a name or a number from 0, not {columns!r}.")
    return found


class _Table:
    """The rows that have a time and values. Titles, units and remarks around them are left out."""

    def __init__(
        self, data: bytes, time: list[Column], value: list[Column], decimal: str | None
    ) -> None:
        if data[:4] in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
            raise SetupError("It is a workbook. Save it as CSV.")
        self._delimiter, rows, self._widths = split(name_of(b"|" + plain(data))[1:], decimal)
        self.notes: list[str] = []
        header = _header(rows, [each for each in time + value if isinstance(each, str)])
        rows = rows if header is None else [row for row in rows if row[0] >= header[0]]
        width = max((len(own) for _, own in rows), default=0)
        used = [i for i in range(width) if any(_at(own, i) for _, own in rows)]
        self.time, self.value = ([_place(c, header, used) for c in own] for own in (time, value))
        if set(self.time) & set(self.value):
            raise SetupError("The time and the value are the same column. Give time= and value=.")
        self.rows, self._gaps = self._body(rows[1:] if header else rows, header)

    def column(self, places: list[int]) -> list[Cell]:
        return [(line, _joined(own, places)) for line, own in self.rows]

    def decimal_mark(self) -> str:
        own = [
            cell
            for places in (self.time, *([p] for p in self.value))
            for cell in self.column(places)
        ]
        return spelling.decimal_mark(own, [c for _, row in self.rows for c in row], self._delimiter)

    def values(self, mark: str) -> np.ndarray:
        return np.array([_numbers(self.column([place]), mark) for place in self.value]).T

    def times(self, mark: str, day_first: bool | None, origin: Any) -> np.ndarray:
        column = self.column(self.time)
        are_dates = all(spelling.moment(text, "day") for _, text in column)  # Such as 20261224.
        if spelling.is_number(column[0][1]) and isinstance(origin, Real):
            return _numbers(column, mark) - float(origin)
        if spelling.is_number(column[0][1]) and origin is None and not are_dates:
            numbers = _numbers(column, mark)
            if _SERIALS[0] < numbers.min() and numbers.max() < _SERIALS[1]:
                self.notes.append(
                    f"Its times may be a spreadsheet's dates. If so, give time_unit=86400 and "
                    f"origin={numbers.min():.0f}. If not, give origin=0."
                )
            return numbers
        found = _moments(
            column + [(n, _joined(row, self.time)) for n, row in self._gaps], day_first
        )
        if origin is not None and not isinstance(origin, datetime):
            origin = _moments([(0, spelling.tidy(str(origin)))], day_first)[0]
        try:
            zero = origin or (min(found) if isinstance(found[0], datetime) else timedelta(0))
            return np.array([(each - zero).total_seconds() for each in found[: len(column)]])
        except TypeError:
            raise SetupError(
                "Its times and origin= must all be dates, and all or none must have a time zone."
            ) from None

    def _body(self, rows: list[Row], header: Row | None) -> tuple[list[Row], list[Row]]:
        """The rows with values, and those without."""

        def has_time(row: Row) -> bool:
            return spelling.is_time(_joined(row[1], self.time))

        def has_value(row: Row) -> bool:
            return any(spelling.is_number(_at(row[1], place)) for place in self.value)

        whole = [i for i, row in enumerate(rows) if has_time(row) and has_value(row)]
        if len(whole) < 2:
            line, shown = rows[-1] if rows else (1, [])
            raise SetupError(
                f"Fewer than two rows have a time and a number in those columns: line {line} "
                f"has {quoted(shown) or 'nothing'}. Choose the columns with time= and value=."
            )
        first, last = whole[0], max(i for i, row in enumerate(rows) if has_time(row))
        while first and has_time(rows[first - 1]) and self._widths[rows[first - 1][0]] > 1:
            first -= 1
        names = header or (rows[first - 1] if first else None)
        for line, own in (row for row in (*rows[:first][-1:], *rows[last + 1 :]) if has_value(row)):
            self.notes.append(f'Line {line} is left out: "{_joined(own, self.time)}" is no time.')
        kept, gaps = list[Row](), list[Row]()
        for line, own in rows[first : last + 1]:
            if names and own == names[1]:
                continue
            if not has_time((line, own)):
                raise SetupError(f'Line {line} has "{_joined(own, self.time)}" for its time.')
            is_gap = any(spelling.is_missing(_at(own, place)) for place in self.value)
            (gaps if is_gap else kept).append((line, own))
        if gaps:
            self.notes.append(
                f"{len(gaps)} rows have no value, the first in line {gaps[0][0]}. The series "
                "goes from the sample before each gap to that after it."
            )
        self._check_widths(kept + gaps, names, is_named=header is not None)
        return kept, gaps

    def _check_widths(self, rows: list[Row], names: Row | None, *, is_named: bool) -> None:
        """A cell too many or too few would put each value under its neighbour's name."""
        usual = Counter(self._widths[line] for line, _ in rows).most_common(1)[0][0]
        heads = names[1] if names and len(names[1]) > 1 else []
        for line, own in rows:
            if self._delimiter == "," and len(own) > (len(heads) or usual):
                raise SetupError(
                    f"Line {line} has more cells than the {'header' if heads else 'others'}. If "
                    "its numbers have commas, save it with semicolons between the columns."
                )
            if self._delimiter == " " and len(own) != len(rows[0][1]):
                raise SetupError(f"Line {line} has another number of cells than the first row.")
        least = min(len(own) for _, own in rows)
        if (
            names
            and is_named
            and (least > len(heads) or (self._delimiter == " " and least != len(heads)))
        ):
            raise SetupError(
                f"Line {names[0]} has {len(heads)} names, for rows of {least} cells. Give time= "
                "and value= as numbers of columns, from 0."
            )
        timely = [name for name in heads if _TIME.match(name) and name != "T"]
        if self.time == [0] and not is_named and timely and heads[0] not in timely:
            self.notes.append(
                f'The time is taken from the first column, "{heads[0]}", and not from '
                f'"{timely[0]}". Name it with time=.'
            )
        is_counted = [own[0] for _, own in rows[:2]] in (["0", "1"], ["1", "2"])
        is_nameless = heads and (not heads[0] or len(heads) == least - 1)
        if self.time == [0] and least > 2 and is_counted and is_nameless:
            self.notes.append(
                "The time is taken from the first column, which has no name and may only count "
                "the rows. If so, give time=1 and value=2."
            )


def _header(rows: list[Row], names: list[str]) -> Row | None:
    """The first row that has all these names; None if none are asked for."""
    for line, own in rows[:200] if names else ():
        if all(_matches(name, own) for name in names):
            return line, own
    if not names:
        return None
    above = [own for _, own in rows[:200] if not any(map(spelling.is_time, own))]
    best = max(
        above, key=lambda own: (sum(bool(_matches(n, own)) for n in names), len(own)), default=[]
    )
    name = next(name for name in names if not _matches(name, best))
    raise SetupError(
        f'It has no column "{name}".{did_you_mean(name, best)} '
        + (f"Its columns are {quoted(best)}." if best else "It has no header: give numbers.")
    )


def _matches(name: str, header: list[str]) -> list[int]:
    """The columns of that name, or else those that only add a unit, or else in another case."""
    name = spelling.tidy(name)
    bare = [re.sub(r"\s*(\(.*\)|\[.*\]|/.*)$", "", each) for each in header]
    found = (
        [i for i, each in enumerate(own) if form(each) == form(name)]
        for form in (str, str.lower)
        for own in (header, bare)
    )
    return next(filter(None, found), [])


def _place(column: Column, header: Row | None, used: list[int]) -> int:
    """Empty columns at the left do not count."""
    if not isinstance(column, str):
        first, end = (used[0], used[-1] + 1) if used else (0, 0)
        if not first - end <= column < end - first:
            raise SetupError(f"It has {end - first} columns, counted from 0, so none is {column}.")
        return range(first, end)[column]
    assert header is not None
    if len(found := _matches(column, header[1])) > 1:
        raise SetupError(f'Line {header[0]} has two columns "{column}". Give its number, from 0.')
    return found[0]


def _at(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _joined(row: list[str], places: list[int]) -> str:
    return " ".join(_at(row, place) for place in places)


def _numbers(column: list[Cell], mark: str) -> np.ndarray:
    found = [spelling.number(text, mark) for _, text in column]
    if None in found:
        line, text = column[found.index(None)]
        raise SetupError(f'Line {line} has "{text}", which is no number.')
    return np.array(found)


def _moments(column: list[Cell], day_first: bool | None) -> list[Any]:
    def reading(first: str) -> list[Any]:
        return [spelling.moment(text, first) for _, text in column]

    if day_first is None and re.match(r"\d+\. ?\d+\.", column[0][1]):
        readings = [reading("day")]
    else:
        orders = {None: ("day", "month"), True: ("day",), False: ("month",)}
        readings = list(map(reading, orders[day_first]))
    whole = [each for each in readings if None not in each]
    if not whole:
        line, text = column[max(each.index(None) for each in readings)]
        raise SetupError(f'{_where(line)} has "{text}", which is no date like the others.')
    if len(whole) > 1 and whole[0] != whole[1]:
        line, text = next(cell for cell, a, b in zip(column, *whole, strict=True) if a != b)
        raise SetupError(
            f'{_where(line)} has "{text}", which may have the day or the '
            "month first. Give day_first=True or False."
        )
    if day_first is None and None not in (other := reading("year")):
        with suppress(TypeError):  # The caller says that they are not all of one kind.
            if max(other) - min(other) < max(whole[0]) - min(whole[0]):
                raise SetupError(
                    f'{_where(column[0][0])} has "{column[0][1]}", which may have the year first. '
                    "If so, save it with four digits. If not, give day_first=True or False."
                )
    return whole[0]


def _where(line: int) -> str:
    return f"Line {line}" if line else "origin="


def _order(column: list[Cell], times: np.ndarray) -> slice:
    """Loggers may list the newest first."""
    sign = 1 if 2 * (np.diff(times) > 0).sum() >= len(times) - 1 else -1
    for (before, (line, text)), step in zip(pairwise(column), np.diff(times), strict=True):
        if sign * step <= 0:
            raise SetupError(
                f'Line {line} has the time "{text}", after "{before[1]}". Sort the rows, and give '
                'each time once. For jumps, take interpolation="step".'
            )
    return slice(None, None, sign)
