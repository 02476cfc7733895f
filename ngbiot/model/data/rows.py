"""The rows and cells of a table in plain text."""

from __future__ import annotations

import csv
import io
import re

from ngbiot.errors import SetupError
from ngbiot.model.data import spelling

# The number of a line, and its cells.
Row = tuple[int, list[str]]


def split(text: str, decimal: str | None) -> tuple[str, list[Row], dict[int, int]]:
    """The delimiter, the rows that are not empty, and each line's count of cells, empty or not."""
    delimiter = _delimiter(text, decimal)
    found, rows, has_begun = _rows(text, delimiter), [], False
    widths = {line: len(own) for line, own in found}
    last = next((len(own) for _, own in found[::-1] if any(own)), 0)
    for line, own in found:
        is_name = own[:1] == ["#"] and len(own) == last and delimiter != " "  # Of the row's number.
        while own and not own[-1]:
            own.pop()
        is_comment = own and own[0].startswith(("#", "%", "//")) and not is_name
        if is_comment and not spelling.is_missing(own[0]):
            # A header may stand in a comment.
            own[:1] = [first] if (first := own[0].lstrip("#%/ ")) else []
            if has_begun or any(map(spelling.is_time, own[:1])):
                continue
        if own:
            has_begun |= len(own) > 1 and all(map(spelling.is_time, own[:2]))
            rows.append((line, own))
    return delimiter, rows, widths


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # A unit in brackets belongs to the name before it.
        text = re.sub(r"(?<=[^\W\d]) +(?=[(\[])", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [spelling.tidy(each) for each in own]) for own in reader]


def _delimiter(text: str, decimal: str | None) -> str:
    """That with which most cells are times or numbers."""
    end = "\n".join(text.split("\n")[-300:])
    scores = {
        delimiter: sum(
            1 if delimiter in "\t;|" else found / sum(map(bool, row))
            for _, row in _rows(end, delimiter)
            if (found := sum(map(spelling.is_time, row))) > 1
        )
        for delimiter in "\t;|, "
    }
    best = max(scores, key=lambda each: scores[each] if any(scores.values()) else end.count(each))
    if best != "," or scores[" "] < scores[","]:
        return best
    rows = _rows(text, ",")
    unsure = [n for n, row in rows if any(" " in c and spelling.is_number(c) for c in row)]
    has_header = any(len(row) > 1 and not any(map(spelling.is_time, row)) for _, row in rows[:200])
    if not unsure or has_header or decimal == ".":
        return ","
    if decimal is None:
        raise SetupError(
            f"Line {unsure[0]} may have commas or spaces between its columns. "
            'Give decimal="," or decimal=".".'
        )
    return " "
