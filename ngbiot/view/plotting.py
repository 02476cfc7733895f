"""Plots of a field, a history or a convergence table. They need no display."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ngbiot.errors import SetupError, quoted
from ngbiot.measures.cycle import Cycle
from ngbiot.measures.history import History, components
from ngbiot.measures.state import State
from ngbiot.model.items import name_list
from ngbiot.runtime import ranks
from ngbiot.runtime.console import in_notebook
from ngbiot.runtime.files import as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    source: Any,
    what: Any = None,
    /,
    *,
    path: str | os.PathLike[str] | None = None,
    component: str | None = None,
    harmonic: int | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
) -> Figure:
    """A Matplotlib figure of one of these:

    - `plot(state, field)`: a field or a derived field in 2D; by default the pressure. Of a vector
      it shows the magnitude and arrows, of a tensor the norm, or else one `component` ("x", "xy").
    - `plot(cycle, field)`: its amplitude and phase in 2D at one `harmonic`, by default the first.
    - `plot(cycle, function)`: those of a function of a state, at each harmonic up to that one.
    - `plot(history)`, or `plot(history, names)`: each quantity over time.
    - `plot(sizes, {name: errors})`: errors over mesh sizes or time steps, with their orders.

    With `path`, the figure is also saved, in the format that its suffix names.
    """
    figure = _new_figure()
    if component is not None and (not isinstance(source, State | Cycle) or callable(what)):
        raise SetupError("plot: component= is for the field of a state or a cycle.")
    if harmonic is not None and not isinstance(source, Cycle):
        raise SetupError("plot: harmonic= is for the cycle that simulation.periodic returns.")
    if isinstance(source, State):
        from ngbiot.view.field_plot import draw_field

        draw_field(figure, source, what, component)
    elif isinstance(source, Cycle) and callable(what):
        _draw_spectrum(figure, source, what, harmonic)
    elif isinstance(source, Cycle):
        from ngbiot.view.field_plot import draw_harmonic

        draw_harmonic(figure, source, what, component, 1 if harmonic is None else harmonic)
    elif isinstance(source, History):
        _draw_history(figure, source, list(source) if what is None else name_list(what))
    elif isinstance(what, Mapping) and what:
        _draw_convergence(figure, source, what)
    else:
        raise SetupError(
            "plot takes a state or a cycle and a field, a history, or sizes and a dict of errors "
            f"by name; not {type(source).__name__} and {type(what).__name__}."
        )
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    if xlabel is not None:
        panels[-1].set_xlabel(xlabel)
    if ylabel is not None:
        panels[0].set_ylabel(ylabel, parse_math=True)
    if title is not None:
        panels[0].set_title(title, parse_math=True)
    if path is not None:
        _save(figure, path)
    return figure


def _new_figure() -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SetupError("plot needs Matplotlib: pip install matplotlib") from None
    if in_notebook():
        from matplotlib import pyplot

        pyplot.close(pyplot.figure())  # teaches the notebook to show figures
    return Figure(figsize=(6.4, 4.4), layout="compressed")


def _save(figure: Figure, path: Any) -> None:
    target, formats = as_path(path, "path"), figure.canvas.get_supported_filetypes()
    if target.suffix[1:].lower() not in formats:
        raise SetupError(f'plot: "{target.name}" must end in one of {quoted(formats)}.')

    def write() -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(target, bbox_inches="tight")

    ranks.on_first(write)


def _draw_history(figure: Figure, history: History, names: list[Any]) -> None:
    series = {name: history[name] for name in names}
    if not series or not len(history.t):
        raise SetupError("plot: the history is empty. Give it to a run first, as history=.")
    figure.set_figheight(1.6 + 1.6 * len(series))
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        labels = components(values.shape[1:])
        for label, column in zip(labels, values.reshape(len(values), -1).T, strict=True):
            axes.plot(history.t, column, ".-" if len(column) < 30 else "-", label=label)
        if len(labels) > 1:
            axes.legend()
        axes.set_ylabel(name, parse_math=False)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("time")


def _draw_spectrum(figure: Figure, cycle: Cycle, take: Any, highest: int | None) -> None:
    if highest is None:
        highest = min(8, (len(cycle) - 1) // 2) if cycle.cycles else 8
    found = cycle._of_states(take, highest, lowest=0)
    upper, lower = figure.subplots(2, sharex=True)
    labels, orders = components(found.shape[1:]), np.arange(len(found))
    for label, column in zip(labels, found.reshape(len(found), -1).T, strict=True):
        upper.plot(orders, abs(column), "o", label=label)
        upper.vlines(orders, 0, abs(column), color="0.7", zorder=0)
        shown = abs(column) > 1e-6 * abs(found).max()
        lower.plot(orders[shown], np.angle(column[shown], deg=True), "o")
    if len(labels) > 1:
        upper.legend()
    upper.set(ylabel="amplitude")
    lower.set(xlabel="harmonic", ylabel="phase (degrees)", ylim=(-195, 195))
    lower.set_yticks(range(-180, 181, 90))
    lower.xaxis.get_major_locator().set_params(integer=True)
    for axes in (upper, lower):
        axes.grid(alpha=0.3)


def _draw_convergence(figure: Figure, sizes: Any, table: Mapping[Any, Any]) -> None:
    steps = _positive("the sizes", sizes)
    if len(np.unique(steps)) < max(2, len(steps)):
        raise SetupError("plot: give two or more sizes, all different.")
    axes, finest, labels = figure.subplots(), np.argsort(steps)[:2], []
    for name, column in table.items():
        errors = _positive(f'the errors of "{name}"', column)
        if len(errors) != len(steps):
            raise SetupError(f'plot: "{name}" has {len(errors)} errors for {len(steps)} sizes.')
        order = np.diff(np.log(errors[finest])) / np.diff(np.log(steps[finest]))
        axes.loglog(steps, errors, "o-")
        labels.append(f"{name} (order {order.item():.2f})")
    for text in axes.legend(axes.lines, labels).get_texts():
        text.set_parse_math(False)
    axes.set_xticks(steps, [f"{step:.3g}" for step in steps])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="mesh size or time step", ylabel="error")
    axes.grid(alpha=0.3)


def _positive(what: str, values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not (np.isfinite(numbers) & (numbers > 0)).all():
        raise SetupError(f"plot: {what} must be a list of positive numbers, not {values!r}.")
    return numbers
