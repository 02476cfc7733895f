"""A field of a 2D state in Matplotlib."""

from __future__ import annotations

from typing import Any

import ngsolve
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ngbiot.errors import SetupError, quoted
from ngbiot.measures.cycle import Cycle
from ngbiot.measures.history import components
from ngbiot.measures.source import Quantity, Source
from ngbiot.measures.state import State
from ngbiot.storage.lattice import lattices

_POSITION = ngsolve.CF((ngsolve.x, ngsolve.y))
_ARROWS = 18  # along the longer side
_LONGEST_TO_SCALE = 12


def draw_field(figure: Figure, state: State, key: Any, component: str | None) -> None:
    source = state._source
    quantity, names = _chosen(source, key, component)
    axes, frame = figure.subplots(), _Frame(source)
    with state._present():
        points, triangles = _triangles(source, quantity)
        values = quantity.value(points)
        if component is None and quantity.dims == (2,):
            _arrows(axes, source, quantity, frame.low, frame.high, frame.to_scale)
    if component is not None or not quantity.dims:
        colours = values[:, names.index(component or "")]
        label = f"{quantity.name} {component or ''}".strip()
    else:
        colours = np.linalg.norm(values, axis=1)
        label = f"{quantity.name} ({'magnitude' if len(quantity.dims) == 1 else 'norm'})"
    grid = _grid(points, triangles)
    image = axes.tripcolor(grid, colours, shading="gouraud", rasterized=True, zorder=0)
    if np.ptp(colours) < 1e-9 * abs(colours).max():  # rounding noise is no pattern
        image.set_clim(*sorted(colours.mean() * np.array([0.9, 1.1])))
    frame.finish(axes, image, label)
    axes.set(title=f"t = {state.t:g}")


def draw_harmonic(
    figure: Figure, cycle: Cycle, key: Any, component: str | None, harmonic: int
) -> None:
    """The amplitude and the phase. Of a vector or a tensor, by default its largest component."""
    source = cycle[0]._source
    quantity, names = _chosen(source, key, component)
    _, real, imaginary = cycle._of_field(key, harmonic)
    with source.shape.restored():
        points, triangles = _triangles(source, quantity)
        values = real(points) + 1j * imaginary(points)
    column = abs(values).max(axis=0).argmax() if component is None else names.index(component)
    values, frame = values[:, column], _Frame(source)
    grid = _grid(points, triangles)
    left, right = figure.subplots(*((2, 1) if frame.is_wide else (1, 2)), sharex=True, sharey=True)
    figure.set_figwidth(6.4 if frame.is_wide else 9)
    image = left.tripcolor(grid, abs(values), shading="gouraud", rasterized=True, vmin=0)
    frame.finish(left, image, "amplitude")
    # A phase wraps around, so it is not interpolated. Where nothing moves, there is none.
    means = values[triangles].mean(axis=1)
    phases = np.ma.masked_where(abs(means) <= 1e-6 * abs(means).max(), np.angle(means, deg=True))
    options = {"cmap": "twilight_shifted", "vmin": -180, "vmax": 180, "rasterized": True}
    frame.finish(right, right.tripcolor(grid, facecolors=phases, **options), "phase (degrees)")
    name = f"{quantity.name} {names[column]}".strip()
    left.set_title(f"{name}, harmonic {harmonic}", parse_math=False)


def _chosen(source: Source, key: Any, component: str | None) -> tuple[Quantity, list[str]]:
    """What to draw, and the names of its components."""
    if source.layout.mesh.dim != 2:
        raise SetupError(
            "plot draws fields in 2D. In 3D, take state.sample along a line, or use "
            "simulation.draw() or the ParaView files of output=."
        )
    quantity = source.main() if key is None else source.in_cells(key)
    names = components(quantity.dims)
    if component is not None and (not quantity.dims or component not in names):
        raise SetupError(
            f'plot: {quantity.name} has no component "{component}". '
            f"It has {quoted(filter(None, names))}."
        )
    return quantity, names


class _Frame:
    """The outline of a mesh, and the axes that suit it."""

    def __init__(self, source: Source) -> None:
        self._outline = outline = _outline(source)
        self.low, self.high = outline.min(axis=(0, 1)), outline.max(axis=(0, 1))
        width, height = self.high - self.low
        self.to_scale = max(width / height, height / width) <= _LONGEST_TO_SCALE
        self.is_wide = self.to_scale and width > 2.5 * height

    def finish(self, axes: Any, image: Any, label: str) -> None:
        axes.add_collection(LineCollection(list(self._outline), colors="black", linewidths=0.7))
        bar = axes.figure.colorbar(image, location="bottom" if self.is_wide else "right")
        bar.set_label(label, parse_math=False)
        across, up = zip(self.low, self.high, strict=True)
        axes.set(xlabel="x", ylabel="y", xlim=across, ylim=up)
        axes.set(aspect="equal" if self.to_scale else "auto")


def _triangles(source: Source, quantity: Quantity) -> tuple[np.ndarray, np.ndarray]:
    """Each cell cut into small triangles of its own, so that jumps stay sharp."""
    mesh = source.layout.mesh
    cuts = 2 * source.order if mesh.ne < 5000 else source.order
    points, triangles, start = [], [], 0
    for group in lattices(mesh, source.layout.topology.volume(quantity.materials), cuts):
        local = Triangulation(*group.nodes.T[:2]).triangles
        firsts = start + len(group.nodes) * np.arange(len(group.points))
        triangles.append((firsts[:, None, None] + local).reshape(-1, 3))
        points.append(group.points.ravel())
        start += group.points.size
    return np.concatenate(points), np.concatenate(triangles)


def _grid(points: np.ndarray, triangles: np.ndarray) -> Triangulation:
    x, y = _POSITION(points).T
    return Triangulation(x, y, triangles)


def _outline(source: Source) -> np.ndarray:
    topology = source.layout.topology
    rule = ngsolve.IntegrationRule([(s,) for s in np.linspace(0, 1, 5)], [1] * 5)
    points = topology.mesh.MapToAllElements(rule, topology.surface(topology.patches))
    return np.asarray(_POSITION(points).reshape(-1, 5, 2))


def _arrows(
    axes: Any, source: Source, quantity: Quantity, low: np.ndarray, high: np.ndarray, to_scale: bool
) -> None:
    size = high - low
    counts = np.maximum(6, np.round(_ARROWS * size / (size.max() if to_scale else size)))
    lines = (a + (np.arange(n) + 0.5) / n * s for a, s, n in zip(low, size, counts, strict=True))
    x, y = (each.ravel() for each in np.meshgrid(*lines))
    points = source.layout.mesh(x, y)
    inside = points["nr"] >= 0
    vectors = quantity.value(points[inside])
    lengths = np.linalg.norm(vectors, axis=1)
    if (shown := lengths > 0.02 * lengths.max(initial=0)).any():
        axes.quiver(
            x[inside][shown],
            y[inside][shown],
            *vectors[shown].T,
            angles="xy",
            pivot="middle",
            scale=lengths.max() * counts[0],
            scale_units="width",
            color="white",
            edgecolor="black",
            width=0.005,
            linewidth=0.3,
        )
