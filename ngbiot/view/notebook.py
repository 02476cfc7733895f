"""NGSolve's webgui in a notebook."""

from __future__ import annotations

from importlib.util import find_spec

import ngsolve

from ngbiot.errors import SetupError
from ngbiot.view.scene import Frame, Scene


class Widget:
    is_open = True

    def __init__(self, scene: Scene, first: str, frame: Frame) -> None:
        if find_spec("anywidget") is None:
            raise SetupError("To draw in a notebook: pip install anywidget")
        from IPython.display import display
        from ngsolve import webgui

        self._scene, self._first = scene, first
        scene.apply(frame)
        function = ngsolve.BoundaryFromVolumeCF(scene.functions[first])
        axis = scene.guides.axis
        options = {}
        if axis is not None:
            across = [-int(number == axis) for number in range(3)]
            options["clipping"] = {
                "vec": across,
                "pnt": scene.guides.centre.tolist(),
                "function": True,
            }
        self._drawing = webgui.Draw(
            ngsolve.Norm(function) if function.dim > 1 else function,
            scene.mesh,
            settings={"Objects": {"Wireframe": False}, "Colormap": {"ncolors": 32}},
            **options,
        )
        self._caption = display({"text/plain": self._text(frame)}, raw=True, display_id=True)

    def show(self, frame: Frame) -> None:
        self._scene.apply(frame)
        self._drawing.Redraw()
        self._caption.update({"text/plain": self._text(frame)}, raw=True)

    def wait(self) -> None:
        """A widget stays without that."""

    def _text(self, frame: Frame) -> str:
        return f"{self._first}, {frame.caption}"
