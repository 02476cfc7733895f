"""Numbers from text, read in bulk. No count that a file states is trusted."""

from __future__ import annotations

import codecs
import re
import warnings
from collections.abc import Iterator

import numpy as np

from ngbiot.errors import SetupError

_MARKS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def plain(data: bytes) -> bytes:
    """Text as 8-bit characters with no byte-order mark, whose lines end in a line feed."""
    if data[:2] in _MARKS:
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def name_of(raw: bytes) -> str:
    """A name in UTF-8, or else in Windows' Western code page."""
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace").strip()


def was_guessed(name: str, data: bytes) -> bool:
    """Whether `name_of` had to take this name of the file as something other than UTF-8."""
    return not name.isascii() and name.encode() not in plain(data)


def numbers(text: bytes, dtype: type, where: str) -> np.ndarray:
    """All the numbers in the text, which must hold nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older NumPy only warns of what it cannot read
            return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        pass
    for word in re.finditer(rb"\S+", text):
        try:
            dtype(word[0].replace(b"_", b"?"))
        except (ValueError, OverflowError):
            break
    kind = "whole number" if dtype is int else "number"
    raise SetupError(f'It is damaged: "{name_of(word[0][:30])}" in {where} is no {kind}.')


def whole(values: np.ndarray, where: str) -> np.ndarray:
    """The values as integers, which they must be."""
    if (
        values.dtype.kind == "f"
        and not ((abs(values) < 2**53) & (values == np.round(values))).all()
    ):
        raise SetupError(f"It is damaged: {where} has a fraction where a whole number belongs.")
    return values.astype(np.int64, copy=False)


def wrong_count(where: str) -> SetupError:
    return SetupError(
        f"It is incomplete or damaged: {where} does not hold as many entries as it announces."
    )


class Lines:
    """The numbers of a text whose lines differ in length. Empty lines do not count."""

    def __init__(self, text: bytes, dtype: type, where: str) -> None:
        self.values, self.where = numbers(text, dtype, where), where
        letters = np.frombuffer(b" " + text + b"\n", dtype=np.uint8)
        blank = letters <= 32
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        if len(words) != len(self.values):
            raise SetupError(f"It is damaged: {where} has numbers that run together.")
        ends = np.r_[0, np.searchsorted(words, np.flatnonzero(letters == 10))]
        lengths = np.diff(ends)
        self.starts, self.lengths = ends[:-1][lengths > 0], lengths[lengths > 0]

    def counted(self) -> Lines:
        """Drop the first line, which must be the number of the others."""
        if not len(self.starts) or (self.lengths[0], self.values[0]) != (1, len(self.starts) - 1):
            raise wrong_count(self.where)
        self.starts, self.lengths = self.starts[1:], self.lengths[1:]
        return self

    def columns(self, first: int, count: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        if first < 0 or (self.lengths[rows] < first + count).any():
            raise SetupError(f"It is incomplete or damaged: a line of {self.where} is too short.")
        return self.values[self.starts[rows, None] + np.arange(first, first + count)]

    def column(self, number: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return whole(self.columns(number, 1, rows)[:, 0], self.where)


def sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each word that begins a line, with the text up to the next one. `#` begins a comment line."""
    data = re.sub(rb"\n[ \t]*#[^\n]*", b"", b"\n" + data)
    heads = list(re.finditer(rb"\n[ \t]*([A-Za-z]\w*)", data))
    for head, stop in zip(heads, [*(h.start() for h in heads[1:]), len(data)], strict=False):
        yield head[1].decode(), data[head.end() : stop]
