"""A line that says how far a run is, and how long it still needs."""

from __future__ import annotations

import sys
from collections import deque
from time import monotonic
from typing import Any

from ngbiot.runtime.console import in_notebook

_PATIENCE = 1.0  # seconds before the line appears unasked
_REFRESH = 0.2
_BAR = 20


class Progress:
    """On a terminal the line stands only while a step is taken, so that the script can print."""

    def __init__(self, start: float, until: float, *, at_once: bool) -> None:
        self._start, self._until = start, until
        self._began = monotonic()
        self._due = self._began + (0 if at_once else _PATIENCE)
        self._recent: deque[tuple[float, float]] = deque(maxlen=50)
        self._text, self._t, self._steps = "", start, 0
        self._notebook, self._terminal = in_notebook(), sys.stderr.isatty()
        self._display: Any = None
        self._standing = False

    def hide(self) -> None:
        if self._standing:
            self._write("\r" + " " * len(self._text) + "\r")
            self._standing = False

    def reached(self, t: float) -> None:
        """Count a step, and show the line."""
        self._t, self._steps, now = t, self._steps + 1, monotonic()
        if now >= self._due or not self._recent:
            # The pace is taken from the first step's end, since that step also factorises.
            self._recent.append((now, t))
        if now >= self._due:
            then, before = self._recent[0]
            left = (now - then) * (self._until - t) / (t - before) if t > before else None
            self._set("" if left is None else f", {_duration(left)} left")
            self._due = now + (_REFRESH if self._terminal or self._notebook else 10)
        if self._terminal and self._text and not self._notebook:
            self._write("\r" + self._text)
            self._standing = True

    def close(self) -> None:
        self.hide()
        if self._text:
            self._set(f", {self._steps} steps in {_duration(monotonic() - self._began)}")
            if self._terminal and not self._notebook:
                self._write(self._text + "\n")

    def _set(self, ending: str) -> None:
        share = (self._t - self._start) / (self._until - self._start)
        bar = "#" * round(share * _BAR)
        self._text = f"[{bar:{_BAR}}] {share:4.0%} t = {self._t:.4g} of {self._until:.4g}{ending}"
        if self._notebook:
            from IPython.display import display

            self._display = self._display or display(display_id=True)
            self._display.update({"text/plain": self._text}, raw=True)
        elif not self._terminal:
            self._write(self._text + "\n")

    def _write(self, text: str) -> None:
        print(text, end="", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    if seconds >= 100 * 3600:
        return "days"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
