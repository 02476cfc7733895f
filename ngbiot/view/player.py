"""Playing a stored run in the Netgen GUI."""

from __future__ import annotations

from collections.abc import Sequence
from time import monotonic

import numpy as np

from ngbiot.measures.state import State
from ngbiot.view import View
from ngbiot.view.window import Window


def play(view: View, states: Sequence[State], pause: float) -> None:
    """Show the states in a loop, with a button and a slider, until the window is closed."""
    from tkinter import BooleanVar, DoubleVar, ttk

    window = view._display
    assert isinstance(window, Window)
    root = window.root
    # One factor on the displacement for the whole run.
    for number in np.unique(np.linspace(0, len(states) - 1, 20).astype(int)):
        view._scene.notice(states[number])
    playing, position = BooleanVar(root, True), DoubleVar(root, 0)
    bar = ttk.Frame(root)
    button = ttk.Checkbutton(bar, text="Play", variable=playing, takefocus=False)
    button.pack(side="left", padx=8)
    slider = ttk.Scale(bar, to=len(states) - 1, variable=position)
    slider.configure(command=lambda _: playing.set(False))
    slider.pack(side="left", fill="x", expand=True, padx=8)
    root.tk.call("pack", bar, "-side", "bottom", "-fill", "x", "-before", ".ndraw")
    root.bind("<space>", lambda _: button.invoke())
    shown, due = 0, monotonic() + pause
    while window.is_open:
        root.tk.dooneevent()
        if playing.get() and monotonic() >= due:
            position.set((shown + 1) % len(states))
        if (number := round(position.get())) != shown:
            shown, due = number, monotonic() + pause
            view.show(states[shown])
