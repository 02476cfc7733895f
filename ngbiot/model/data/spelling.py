"""Numbers, dates and times of day, as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from ngbiot.errors import SetupError

# A cell after the number of its line.
Cell = tuple[int, str]
_MISSING = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#nv"}
_MONTHS = "january february march april may june july august september october november december"
_GROUPS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)([ed][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:^|[t\s,]\s*)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap])?(?(4)\.?m\.?)"
    r"\s*(z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)


def tidy(text: str) -> str:
    """With plain spaces and signs, and without a spreadsheet's marks for text."""
    text = " ".join(text.replace("\u200b", "").replace("\u2212", "-").split())
    return re.sub(r'^="(.*)"$|^\'(.*)$', lambda found: found[1] or found[2] or "", text)


def number(text: str, mark: str) -> float | None:
    """With this decimal mark. The other one may part the thousands."""
    text = _GROUPS.sub("", re.sub(r"^\((.*)\)$", r"-\1", text.lower()))
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace("," if mark == "." else ".", "").replace(",", ".").replace("d", "e"))


def is_number(text: str) -> bool:
    return any(number(text, mark) is not None for mark in ".,")


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def moment(text: str, first: str) -> datetime | timedelta | None:
    """A date, perhaps with a time; or hours, minutes and seconds alone.

    `first` is "day", "month" or "year", for dates that leave it open.
    """
    text, passed, zone = text.lower(), timedelta(0), None
    if compact := re.fullmatch(r"(\d{8})t?(\d\d)(\d\d)?(\d\d)?", text):
        text = "{} {}:{}:{}".format(*compact.groups("00"))
    if clock := _CLOCK.search(text):
        hours, minutes, seconds, half, universal, sign, *offset = clock.groups()
        seconds, text = float((seconds or "0").replace(",", ".")), text[: clock.start()]
        if int(minutes) > 59 or seconds >= 61 or int(hours) > (12 if half else 24 if text else 1e9):
            return None
        hours = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        passed = timedelta(hours=hours, minutes=int(minutes), seconds=seconds)
        if not text:
            return passed
        if sign and int(offset[0]) < 24:
            ahead = timedelta(hours=int(offset[0]), minutes=int(offset[1] or 0))
            zone = timezone(ahead if sign == "+" else -ahead)
        zone = zone or (UTC if universal else None)
    with suppress(ValueError, OverflowError):
        return datetime(*_day(text, first), tzinfo=zone) + passed
    return None


def is_time(text: str) -> bool:
    return is_number(text) or any(moment(text, first) is not None for first in ("day", "month"))


def _day(text: str, leading: str) -> tuple[int, int, int]:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b", "", text)
    text = re.sub(r"^(19\d\d|20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    parts = re.split(r"[-/., ]+", text.strip(" ,."))
    first, second, third = parts
    named = [
        (place, number)
        for place, part in enumerate(parts)
        for number, name in enumerate(_MONTHS.split(), 1)
        if len(part) > 2 and name.startswith(part)
    ]
    if named:
        day, year = (part for place, part in enumerate(parts) if place != named[0][0])
        (day, year), month = (year, day) if len(day) == 4 else (day, year), str(named[0][1])
    elif len(first) == 4 or leading == "year":
        year, month, day = parts
    else:
        year, (day, month) = third, (first, second) if leading == "day" else (second, first)
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        raise ValueError(text)
    return int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900), int(month), int(day)


def decimal_mark(cells: Sequence[Cell], others: Sequence[str], delimiter: str) -> str:
    """That of some numbers. The file's `others` decide where they leave it open."""

    def fitting(texts: Sequence[str]) -> list[str]:
        own = list(filter(is_number, texts))
        return [mark for mark in ".," if all(number(each, mark) is not None for each in own)]

    if not (marks := fitting([text for _, text in cells])):
        line, text = next(c for c in cells if is_number(c[1]) and number(c[1], ".") is None)
        raise SetupError(
            f'Line {line} has "{text}", but other numbers have a decimal point. Use one mark.'
        )
    unsure = [cell for cell in cells if len({number(cell[1], mark) for mark in marks}) > 1]
    if len(marks) == 1 or not unsure:
        return marks[0]
    if len(wider := fitting(others)) == 1:
        return wider[0]
    # Those who part their thousands by points do not part their columns by commas.
    if delimiter != ";" and not any("," in text for _, text in cells):
        return "."
    raise SetupError(
        f'Line {unsure[0][0]} has "{unsure[0][1]}", which may have decimals or thousands. '
        'Give decimal="," or decimal=".".'
    )
