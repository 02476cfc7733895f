"""The Netgen GUI's window.

Under `netgen script.py` the window has the main thread and the script another. Under `python` both
share one, and the window answers whenever it is redrawn.
"""

from __future__ import annotations

import math
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ngsolve

from ngbiot.errors import SetupError
from ngbiot.view.scene import Frame, Scene

_OPTIONS = {
    "selectvisual": "solution",
    "viewoptions.drawoutline": 0,
    "viewoptions.drawedges": 1,
    "viewoptions.drawnetgenlogo": 0,
    "viewoptions.usecentercoords": 1,
    "viewoptions.light.amb": 0.55,
    "viewoptions.light.diff": 0.5,
    "viewoptions.light.spec": 0,
    "visoptions.autoscale": 0,
    "visoptions.deformation": 0,
    "visoptions.scaledeform1": 0,  # Netgen would lift the edges by the scalar's value
    "visoptions.numtexturecols": 32,
    "visoptions.vecfunction": "none",
}


def open_gui() -> Any:
    """Netgen's Tk root, started if need be."""
    remedy = "Run without drawing, store the run with output=, and use `ngbiot view` elsewhere."
    if "netgen.gui" not in sys.modules and sys.platform == "linux" and not os.getenv("DISPLAY"):
        raise SetupError(f"There is no display for the Netgen GUI: DISPLAY is not set. {remedy}")
    try:
        import netgen.gui
    except Exception as error:  # Tk's error class is unknown if Tk itself is missing
        raise SetupError(
            f"The Netgen GUI cannot start: {error}. It needs a display, OpenGL, and Python's "
            f"tkinter. {remedy}"
        ) from error
    return netgen.gui.win


def _shares_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def in_gui(work: Callable[[], None]) -> None:
    """Work in the window's thread, so that it never draws what is half made."""
    tk = open_gui().tk
    if _shares_thread():
        work()
        return
    errors: list[Exception] = []

    def guarded() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    tk.createcommand("ngbiot_work", guarded)
    tk.call("ngbiot_work")
    if errors:
        raise errors[0]


class Window:
    """Netgen has one window, so the newest of these takes it from the others."""

    _newest: Window | None = None

    def __init__(self, scene: Scene, first: str, frame: Frame) -> None:
        self.root, self._scene, self._frame = open_gui(), scene, frame
        self._has_loop = bool(self.root.tk.call("info", "commands", "ngbiot_work"))
        self._names = _tcl_names(list(scene.quantities))
        self._range: tuple[str, ...] | None = None
        self._closed = False
        Window._newest = self
        self._set_up(first)
        self.show(frame)

    @property
    def is_open(self) -> bool:
        return not self._closed and Window._newest is self

    def show(self, frame: Frame) -> None:
        in_gui(lambda: self._redraw(frame))

    def wait(self) -> None:
        # Returning to Python now and then lets Ctrl-C through.
        while not self._has_loop and self.is_open:
            self.root.tk.dooneevent()

    def _set_up(self, first: str) -> None:
        root, scene = self.root, self._scene
        call = root.tk.call
        self._add_visual_dialog()
        if not self._has_loop:
            # Netgen's own Quit would end the process, and the run with it.
            call(".ngmenu.file", "entryconfigure", "Quit", "-command", root.register(self._close))
            root.deiconify()
        root.tk.eval(
            "destroy .statbar.caption; pack [ttk::label .statbar.caption] -side right -padx 8"
        )
        scene.apply(self._frame)
        ngsolve.Draw(scene.mesh)
        for name, shown in self._names.items():
            function = scene.functions[name]
            if scene.mesh.dim == 3:
                function = ngsolve.BoundaryFromVolumeCF(function)
            title = name.encode("ascii", "replace").decode()
            ngsolve.Draw(function, scene.regions[name], shown, title=title, number_format="%.3g")
        call("Ng_ReadStatus")  # runs the commands that Draw has queued
        axis, centre = scene.guides.axis, [*scene.guides.centre.tolist(), 0]
        component = 0 if scene.quantities[first].dims else 1  # 0 is the norm
        options = {
            **_OPTIONS,
            "visoptions.subdivisions": 2 if scene.mesh.ne < 5000 else 1,
            "visoptions.scalfunction": f"{self._names[first]}:{component}",
            "visoptions.clipsolution": "none" if axis is None else "scal",
            "viewoptions.clipping.enable": int(axis is not None),
            # The cut lies just behind the guides, and the clipping begins just before them.
            "viewoptions.clipping.dist": -0.002,
            "viewoptions.clipping.dist2": 0.003,
        }
        for number, letter in enumerate("xyz"):
            options[f"viewoptions.center{letter}"] = centre[number]
            options[f"viewoptions.clipping.n{letter}"] = (1, 1, -1)[number] * (number == axis)
        for name, value in options.items():
            call("set", f"::{name}", value)
        root.tk.createcommand("ngbiot_range", self._choose_anew)
        call("trace", "remove", "variable", "::visoptions.scalfunction", "write", "ngbiot_range")
        call("trace", "add", "variable", "::visoptions.scalfunction", "write", "ngbiot_range")
        root.tk.eval("Ng_SetVisParameters; Ng_Vis_Set parameters; update; Ng_ZoomAll; redraw")
        plane = ("zy", "xz", "xy")[2 if axis is None else axis]
        call("Ng_StandardRotation", plane)
        if axis is not None:
            call("Ng_MouseMove", 0, 0, 25, 30, "rotate")
        # Fill the room under the colour bar. A hundred steps of the mouse zoom by a factor e.
        width, height = (scene.size["xyz".index(letter)] for letter in plane)
        room = math.hypot(*scene.size) * min(1.15 / width, 0.64 / height)
        steps = round(100 * math.log(room * (1 if axis is None else 0.85)))
        call("Ng_MouseMove", 0, 0, 0, -steps, "zoom")

    def _add_visual_dialog(self) -> None:
        """The wheel keeps NGSolve's menus where the GUI does not look."""
        script = Path(ngsolve.__file__).parent.parent / "bin" / "ngsolve.tcl"
        tk = self.root.tk
        if not tk.getboolean(tk.call("winfo", "exists", ".bubar.visualize")) and script.is_file():
            tk.call("catch", ("uplevel", "#0", ("source", str(script))))
        if not tk.getboolean(tk.call("winfo", "exists", ".bubar.visualize")):
            tk.eval("ttk::button .bubar.visualize -text Visual -command visual_dialog")
            tk.eval("pack .bubar.visualize -side right")

    def _redraw(self, frame: Frame) -> None:
        self._frame = frame
        self._scene.apply(frame)
        self._reclaim()
        self._fit_range()
        self.root.title(f"ngbiot: {frame.caption}")
        self.root.tk.call(".statbar.caption", "configure", "-text", frame.caption)
        self.root.tk.eval("Ng_Vis_Set parameters; redraw")
        if not self._has_loop:
            self.root.update()

    def _reclaim(self) -> None:
        """Netgen turns to every mesh that is made, even a hidden one."""
        tk, mesh = self.root.tk, self._scene.mesh
        tk.call("Ng_ReadStatus")
        if str(tk.call("set", "::status_np")) != str(len(mesh.ngmesh.Points())):
            ngsolve.Draw(mesh)
            tk.eval("Ng_ReadStatus; set ::selectvisual solution; Ng_SetVisParameters")

    def _choose_anew(self, *_: object) -> None:
        self._range = None
        self._fit_range()

    def _fit_range(self) -> None:
        """Netgen's own scaling looks only at the middle of each cell. A typed range stays."""
        call, limits = self.root.tk.call, ("::visoptions.mminval", "::visoptions.mmaxval")
        if self._range not in (None, tuple(str(call("set", name)) for name in limits)):
            return
        shown, _, component = str(call("set", "::visoptions.scalfunction")).rpartition(":")
        for name, own in self._names.items():
            if own == shown and component.isdigit():
                ranges = self._frame.ranges[name]
                low, high = ranges[min(int(component), len(ranges) - 1)]
                if high - low <= 1e-9 * abs(high):  # rounding noise is no pattern
                    low, high = low - (0.1 * abs(low) or 1), high + (0.1 * abs(high) or 1)
                self._range = tuple(f"{value:.12g}" for value in (low, high))
                for variable, text in zip(limits, self._range, strict=True):
                    call("set", variable, text)

    def _close(self) -> None:
        self._closed = True
        self.root.withdraw()
        self.root.update_idletasks()


def _tcl_names(names: list[str]) -> dict[str, str]:
    """NGSolve pastes names into Tcl commands, so they keep only harmless characters."""
    found: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^\w.]|^$", "_", name)
        while plain in (*found.values(), "none"):
            plain += "_"
        found[name] = plain
    return found
