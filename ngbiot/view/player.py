"""Playing a stored run in the Netgen GUI."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ngbiot.state import State
from ngbiot.view import View
from ngbiot.view.window import Window


class Player:
    """A button and a slider under the picture. It plays in a loop."""

    def __init__(self, view: View, states: Sequence[State], pause: float) -> None:
        from tkinter import ttk

        assert isinstance(view._display, Window)
        self._view, self._states, self._pause = view, states, pause
        self._root = view._display.root
        self._number, self._playing = -1, True
        # One factor on the displacement for the whole run.
        for number in np.unique(np.linspace(0, len(states) - 1, 20).astype(int)):
            view._scene.notice(states[number])
        bar = ttk.Frame(self._root, name="player")
        self._button = ttk.Button(bar, name="button", text="Pause", command=self._toggle)
        self._slider = ttk.Scale(bar, name="slider", to=len(states) - 1, command=self._slide)
        self._button.pack(side="left")
        self._slider.pack(side="left", fill="x", expand=True, padx=8)
        self._root.tk.call("pack", bar, "-side", "bottom", "-fill", "x", "-before", ".ndraw")
        self._root.bind("<space>", lambda _: self._toggle())
        self._button.configure(takefocus=False)
        self._tick()

    def _tick(self) -> None:
        if self._playing:
            number = (self._number + 1) % len(self._states)
            self._slider.configure(value=number)
            self._show(number)
        self._root.after(max(1, round(1000 * self._pause)), self._tick)

    def _toggle(self) -> None:
        self._playing = not self._playing
        self._button.configure(text="Pause" if self._playing else "Play")

    def _slide(self, position: str) -> None:
        if self._playing:
            self._toggle()
        self._show(round(float(position)))

    def _show(self, number: int) -> None:
        if number != self._number:
            self._number = number
            self._view.show(self._states[number])
