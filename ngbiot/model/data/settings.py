"""The data that a user can change by hand, and its values at one moment."""

from __future__ import annotations

import gc
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.kinds import Expression, Value
from ngbiot.model.data.expressions import FIXED, HIDDEN, STATE, Node, Reader, walk

_CONTROLS = ("parameter", "grid function", "placeholder")
# The attribute of a stand-in that holds the function whose values it takes; and that which
# works them out, if they are not the same numbers.
ORIGINAL, FOLLOW = "ngbiot_original", "ngbiot_follow"


@dataclass(frozen=True, eq=False)
class Setting:
    """The value of each `Parameter`, `GridFunction` and `PlaceholderCF` of a model."""

    controls: Sequence[Expression] = ()
    values: Sequence[Value] = ()

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Give the controls these values for a while. Call it inside `clock.at`."""
        changed = [
            (control, _copy(control), value)
            for control, value in zip(self.controls, self.values, strict=True)
            if not _has(control, value)
        ]
        try:
            for control, _, value in changed:
                _set(control, value)
            yield
        finally:
            for control, before, _ in changed[::-1]:
                _set(control, before)

    @contextmanager
    def held(self) -> Iterator[None]:
        """`applied`, outside `clock.at`."""
        with clock.at(clock.t.Get()), self.applied():
            yield

    def blended(self, earlier: Sequence[Setting], weights: Sequence[float]) -> Setting:
        """This one plus weighted differences to some earlier ones, the latest first.

        A control that stood still in the last of them stays as it is.
        """
        if any(list(map(id, each.controls)) != list(map(id, self.controls)) for each in earlier):
            return self
        values = list(self.values)
        for place, now in enumerate(self.values if earlier else ()):
            before = [each.values[place] for each in earlier]
            if not (now is before[0] or isinstance(now, ngsolve.CF) or np.all(now == before[0])):
                changes = (w * (then - now) for w, then in zip(weights, before, strict=True))
                values[place] = now + sum(changes)
        return Setting(self.controls, values)

    def distances(self, other: Setting) -> dict[int, float]:
        """How far each control that differs has moved, by its place in the list."""
        if len(self.values) != len(other.values):
            return {-1: np.inf}
        return {
            place: np.inf if isinstance(one, ngsolve.CF) else float(np.max(abs(one - two)))
            for place, (one, two) in enumerate(zip(self.values, other.values, strict=True))
            if one is not two
        }


class Controls:
    """Those of some expressions, in the order in which they occur there.

    What NGSolve does not show may hold any `Parameter`, and then all that exist count. `shown` are
    the others.
    """

    def __init__(self, roots: Iterable[Node]) -> None:
        nodes = list(walk(roots, lambda node: node.varies))
        self.shown = [node.cf for node in nodes if node.kind in _CONTROLS]
        hidden = [node for node in nodes if node.kind in HIDDEN]
        kinds: tuple[type, ...] = (ngsolve.Parameter, ngsolve.ParameterC)
        if any("gridfunction" in str(node.cf).lower() for node in hidden):
            kinds += (ngsolve.GridFunction,)
        self._followers = [each for each in self.shown if hasattr(each, ORIGINAL)]
        originals = [getattr(each, ORIGINAL) for each in self._followers]
        self._all = _distinct([*self.shown, *originals, *(existing(kinds) if hidden else ())])
        self._last = Setting()

    def now(self) -> Setting:
        """The same object for as long as nothing changes. Unchanged values are shared."""
        for each in self._followers:
            if hasattr(each, FOLLOW):
                getattr(each, FOLLOW)()
            else:
                _set(each, _get(getattr(each, ORIGINAL)))
        controls = self._all
        held = [_get(each) for each in controls if isinstance(each, ngsolve.fem.PlaceholderCF)]
        if held:
            controls = _distinct([*controls, *Controls(map(Reader(), held))._all])
        last = dict(zip(map(id, self._last.controls), self._last.values, strict=True))
        values = [
            last[id(each)] if id(each) in last and _has(each, last[id(each)]) else _copy(each)
            for each in controls
        ]
        if list(map(id, values)) != list(map(id, self._last.values)):
            self._last = Setting(controls, values)
        return self._last

    def digest(self, setting: Setting) -> Iterator[int]:
        """Checksums of the values that are known to matter, computed only if they are asked for."""
        for value in setting.values[: len(self.shown)]:
            yield 0 if isinstance(value, ngsolve.CF) else zlib.crc32(np.asarray(value).tobytes())


def numbers_of(function: ngsolve.GridFunction) -> np.ndarray:
    """The unknowns of a function; a row for each of its vectors, if it has several."""
    if len(function.vecs) == 1:
        return np.asarray(function.vec.FV().NumPy())
    return np.array([each.FV().NumPy() for each in function.vecs])


def existing(kinds: tuple[type, ...]) -> list[Expression]:
    """All objects of some classes that the user can still reach."""
    return [
        each
        for each in gc.get_objects()
        if issubclass(type(each), kinds)
        and each is not clock.t
        and not getattr(each, "name", "").startswith((FIXED, STATE))
    ]


def _distinct(controls: list[Expression]) -> list[Expression]:
    return list({id(each): each for each in controls}.values())


def _get(control: Expression) -> Value:
    if isinstance(control, ngsolve.GridFunction):
        return numbers_of(control)
    if isinstance(control, ngsolve.fem.PlaceholderCF):
        return control.data["childs"][0]
    return control.Get()


def _copy(control: Expression) -> Value:
    value = _get(control)
    return value.copy() if isinstance(value, np.ndarray) else value


def _has(control: Expression, value: Value) -> bool:
    present = _get(control)
    if isinstance(present, ngsolve.CF):
        return present is value
    return np.array_equal(present, value) or np.array_equal(present, value, equal_nan=True)


def _set(control: Expression, value: Value) -> None:
    if isinstance(control, ngsolve.GridFunction):
        for vector, row in zip(control.vecs, np.atleast_2d(value), strict=False):
            vector.FV().NumPy()[:] = row
    else:
        control.Set(value)
