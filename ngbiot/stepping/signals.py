"""The functions of time in a model's data, and the arguments that tell where they change fast."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.assembly.tracking import anywhere, scalars
from ngbiot.kinds import Expression
from ngbiot.model.data.expressions import FIXED, HIDDEN, Node, is_timed, walk
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points

# Data in which time and position are mixed is watched at so many points; its arguments at fewer.
_POINTS, _ARGUMENT_POINTS = 96, 6
_IN_CELLS = frozenset({"time", "parameter", "position", "grid function", FIXED, *HIDDEN})
# The values of its argument between which a function such as exp or erf does all that it does.
_SCALES = np.array([-32, -8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 32])
_MOST_KNOTS = 4000


@dataclass(frozen=True, eq=False)
class Marks:
    """The values of an argument at which something happens: listed ones, or all multiples of one.

    At a `sharp` mark the function may jump. With `peaks`, the argument's extremes matter too.
    """

    listed: np.ndarray | None = None
    spacing: float = 0.0
    sharp: bool = False
    peaks: bool = False

    @property
    def is_smooth(self) -> bool:
        """Whether the function has no kink at them."""
        return self is _SMOOTH or self is _WAVE

    def band(self, values: np.ndarray) -> np.ndarray:
        """The number of the first mark that is not below each value."""
        if self.listed is None:
            return np.ceil((values / self.spacing).clip(-1e15, 1e15)).astype(np.int64)
        return np.searchsorted(self.listed, values)

    def at(self, numbers: np.ndarray) -> np.ndarray:
        return numbers * self.spacing if self.listed is None else self.listed[numbers]


_SIGN = Marks(np.zeros(1), sharp=True, peaks=True)
_WHOLE = Marks(spacing=1.0, sharp=True, peaks=True)
_WAVE = Marks(spacing=np.pi / 2)
_SMOOTH = Marks(_SCALES, peaks=True)


class Signals:
    """A row of numbers for each time: the `uniform` signals, the mixed ones, and the arguments.

    A table's knots are marks if leaving them out would change it, or its integral, by the share
    `detail`. Without
    `pulses`, only what may jump is looked at closely.
    """

    def __init__(self, model: Model, detail: float, *, pulses: bool) -> None:
        self._detail, self._pulses = detail, pulses
        materials = frozenset().union(*model.layout.materials.values())
        nodes = list(walk(model.inputs, lambda node: is_timed(node) and not node.is_uniform))
        conditions = {node.children[0] for node in nodes if node.kind == "choice"}
        others = {child for node in nodes if not node.is_uniform for child in _operands(node)}
        uniform = [
            ngsolve.IfPos(node.cf, 1, 0) if as_condition else part
            for node in nodes
            if is_timed(node) and node.is_uniform
            for as_condition in (False, True)
            if node in (conditions if as_condition else {*others, *model.inputs})
            for part in scalars(node.cf)
        ]
        mixed = [node for node in _mixed(model.inputs) if pulses or node.has_cut]
        if mixed:
            points = sample_points(model.topology.volume(materials))
            self._points = points[np.random.default_rng(0).permutation(len(points))[:_POINTS]]
            mixed = [node for node in mixed if self._can_evaluate(node)]
        inside = set(walk(mixed, is_timed))
        marked = [
            (argument, marks)
            for node in walk(model.inputs, is_timed)
            for argument, marks in self._arguments(node)
            if is_timed(argument) and (argument.is_uniform or node in inside)
        ]
        plain = [(node, marks) for node, marks in marked if node.is_uniform]
        spread = [(node, marks) for node, marks in marked if not node.is_uniform]
        # Where these pass zero, a pulse may be too small in space to show at any of the points.
        hints = [node for node in inside if node.is_uniform and _is_shift(node)]
        self._vector = _stacked([*uniform, *(n.cf for n, _ in plain), *(n.cf for n in hints)])
        self._mixed = _stacked([part for node in mixed for part in scalars(node.cf)])
        self._spread = _stacked([node.cf for node, _ in spread])
        watched = [*mixed, *(node for node in nodes if node.is_uniform and is_timed(node))]
        # Whether the user can change them.
        self.is_controlled = any(n.leaves - {"time", "position", FIXED} for n in watched)
        self.uniform, self.hints = len(uniform), len(hints)
        self.count = self.uniform + (self._mixed.dim * len(self._points) if self._mixed else 0)
        repeats = min(_ARGUMENT_POINTS, len(self._points)) if spread else 0
        # One for each column after the signals; the hints come first.
        self.marks = [_SIGN] * len(hints) + [marks for _, marks in plain + spread * repeats]

    def __call__(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        rows, nothing, point = [], np.zeros(0), anywhere()[1]
        with clock.at(clock.t.Get()):
            for time in times:
                clock.t.Set(time)
                own = np.atleast_1d(self._vector(point)) if self._vector else nothing
                mixed = self._mixed(self._points).ravel() if self._mixed else nothing
                few = self._spread(self._points[:_ARGUMENT_POINTS]) if self._spread else nothing
                first = len(own) - self.hints
                parts = (
                    own[: self.uniform],
                    mixed,
                    own[first:],
                    own[self.uniform : first],
                    few.ravel(),
                )
                rows.append(np.concatenate(parts))
        table = np.array(rows).reshape(len(rows), self.count + len(self.marks))
        return np.nan_to_num(table, nan=0, posinf=0, neginf=0)

    def _can_evaluate(self, node: Node) -> bool:
        with suppress(Exception):  # What is opaque may live on boundaries only.
            return node.cf(self._points[:1]) is not None
        return False

    def _arguments(self, node: Node) -> list[tuple[Node, Marks]]:
        if not node.children or not is_timed(node):
            return []
        first, last = node.children[0], node.children[-1]
        if "BSpline" in node.name:
            found = [(first, Marks(self._knots(node), sharp=node.is_step, peaks=True))]
        elif node.is_step:
            found = [(first, _SIGN if node.kind == "choice" else _WHOLE)]
        elif any(f"Generic{name}>" in node.name for name in ("Sin", "Cos", "Tan")):
            found = [(first, _WAVE)]
        elif node.kind == "quotient":
            found = [(last, _SMOOTH)]
        else:
            found = [(child, _SMOOTH) for child in node.children if node.kind == "nonlinear"]
        return [(own, marks) for own, marks in found if own.cf.dim == 1 and not own.cf.is_complex]

    def _knots(self, spline: Node) -> np.ndarray:
        """Those of a spline that matter. The method is that of Douglas and Peucker."""
        order, knots, values = spline.spline()
        if order != 2:
            return np.unique(knots)
        values = values[: len(knots) - 1]
        knots = knots[1 : len(values) + 1]
        kept = np.diff(knots, prepend=-np.inf, append=np.inf) == 0
        kept = kept[1:] | kept[:-1]
        kept[[0, -1]] = True
        # Its ends are padded, so its own range is that of the inner values.
        inner = slice(3, -3) if len(values) > 7 else slice(None)
        height, area = np.ptp(values[inner]), areas(knots[inner], values[inner, None])[0]
        while self._pulses or kept.sum() < _MOST_KNOTS:
            off = abs(values - np.interp(knots, knots[kept], values[kept])) * ~kept
            widths = np.diff(knots[kept], append=knots[-1])[np.cumsum(kept) - 1]
            least = self._detail * np.minimum(height, area / (widths + 1e-300))
            worst = np.maximum.reduceat(off, np.flatnonzero(kept))[np.cumsum(kept) - 1]
            if not (new := (off == worst) & (off > least + 1e-12 * height)).any():
                break
            kept |= new
        return np.unique(knots[kept])


def areas(times: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each column, the integral of its distance from its usual value."""
    even = np.searchsorted(times, np.linspace(times[0], times[-1], 33)).clip(max=len(times) - 1)
    return np.asarray(np.trapezoid(abs(table - np.median(table[even], axis=0)), times, axis=0))


def _is_shift(node: Node) -> bool:
    """Whether it may be a difference such as `t - start`."""
    is_sum = "GenericMinus" in node.name or "GenericPlus" in node.name
    return is_sum and is_timed(node) and node.cf.dim == 1 and not node.cf.is_complex


def _operands(node: Node) -> Sequence[Node]:
    return node.children[1:] if node.kind == "choice" else node.children


def _mixed(roots: Sequence[Node]) -> list[Node]:
    """The outermost parts in which time and position meet in one nonlinear function."""

    def is_mixed(node: Node) -> bool:
        if node.is_uniform or not is_timed(node) or not node.leaves <= _IN_CELLS:
            return False
        if node.kind in ("choice", "quotient"):
            decider = node.children[0 if node.kind == "choice" else -1]
            return is_timed(decider) and not decider.is_uniform
        return node.kind not in ("sum", "product")

    def enter(node: Node) -> bool:
        is_open = is_timed(node) and not node.is_uniform and "BoundaryFromVolume" not in node.name
        return is_open and not is_mixed(node)

    return [node for node in walk(roots, enter) if is_mixed(node)]


def _stacked(parts: list[Expression]) -> Expression | None:
    return ngsolve.CF(tuple(parts)) if parts else None
