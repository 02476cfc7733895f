"""Watching states in the Netgen GUI or in a notebook."""

from __future__ import annotations

from ngbiot.errors import SetupError
from ngbiot.measures.state import State
from ngbiot.model.items import Field
from ngbiot.runtime import ranks
from ngbiot.runtime.console import in_notebook
from ngbiot.stepping.schedule import is_number
from ngbiot.view.notebook import Widget
from ngbiot.view.scene import Scene
from ngbiot.view.window import Window, in_gui


class View:
    """A picture that follows a run. Closing its window lets the run go on without it."""

    def __init__(self, state: State, field: Field | str | None, deformation: float | None) -> None:
        if deformation is not None and not is_number(deformation):
            raise SetupError(f"deformation is a factor such as 0, 1 or 100, not {deformation!r}.")
        self._source = source = state._source
        first = source.main() if field is None else source.in_cells(field)
        self._display: Widget | Window | None = None

        def start() -> None:
            self._scene = scene = Scene(state, deformation)
            self._display = (Widget if in_notebook() else Window)(
                scene, first.name, scene.frame(state)
            )

        ranks.on_first(start if in_notebook() else lambda: in_gui(start))

    def show(self, state: State) -> None:
        """Show another state of the same simulation or stored run."""
        if not isinstance(state, State) or state._source is not self._source:
            raise SetupError("A view shows only states of the simulation or run that opened it.")

        def redraw() -> None:
            if self._display is not None and self._display.is_open:
                self._display.show(self._scene.frame(state))

        ranks.on_first(redraw)

    def wait(self) -> None:
        """Keep the window until the user closes it. Under `netgen` it stays anyway."""
        if self._display is not None:
            self._display.wait()

    def _ipython_display_(self) -> None:
        """The notebook has the picture already."""
