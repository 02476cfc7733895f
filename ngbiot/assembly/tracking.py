"""Assembling again only what has changed.

Most data is a sum of products g(t) f(x). Its vector is then a fixed linear function of the numbers
g(t), so a few assembled snapshots give it at every time. The structure is read from the expression
tree, and is never assumed: whatever is not recognised is assembled anew.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import compress
from typing import Any

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot import clock
from ngbiot.kinds import Expression
from ngbiot.model.data.expressions import HIDDEN, Node, Reader
from ngbiot.model.data.settings import numbers_of
from ngbiot.runtime import shortcuts

Product = tuple[int, ...]

_MOST_PRODUCTS = 2000
_MOST_SNAPSHOTS = 24
# A combination of snapshots may amplify their rounding errors by this much.
_AMPLIFICATION = 100.0


@cache
def anywhere() -> tuple[ngsolve.Mesh, Any]:
    """A point at which to evaluate functions of time, and the mesh that it needs."""
    line = meshing.Mesh(dim=1)
    ends = [line.Add(meshing.MeshPoint(meshing.Pnt(x, 0, 0))) for x in (0, 1)]
    line.Add(meshing.Element1D(ends, index=line.AddRegion("line", dim=1)))
    mesh = ngsolve.Mesh(line)
    return mesh, mesh(0.5)


def scalars(cf: Expression) -> list[Expression]:
    """The real numbers that make up a value."""
    parts = [cf] if cf.dim == 1 else [cf.Reshape((cf.dim,))[i] for i in range(cf.dim)]
    return [half for part in parts for half in (part.real, part.imag)] if cf.is_complex else parts


class Inputs:
    """The changing numbers on which some coefficient functions depend."""

    def __init__(self, functions: Iterable[Expression], read: Reader | None = None) -> None:
        read = read or Reader()
        self._factors: list[Expression] = []
        self._grid_functions: list[ngsolve.GridFunction] = []
        self.is_opaque = not shortcuts.allowed()
        self._found: dict[Node, frozenset[Product] | None] = {}
        found = [self._separate(read(function)) for function in functions]
        self.varies = bool(self._factors or self._grid_functions or self.is_opaque)
        self.separable = None not in found and not self.is_opaque
        products = sorted(frozenset().union(*(each for each in found if each is not None))) or [()]
        width = max(map(len, products))
        self._table = np.array([p + (-1,) * (width - len(p)) for p in products], dtype=int)
        self._vector = ngsolve.CF(tuple(self._factors)) if self._factors else None
        if self._vector is not None and all(node.is_real for node in self._found):
            self._vector = self._vector.Compile()

    def factors(self) -> np.ndarray:
        """The parts that are the same everywhere, as they are now."""
        return np.zeros(0) if self._vector is None else np.atleast_1d(self._vector(anywhere()[1]))

    def products(self, factors: np.ndarray) -> np.ndarray:
        """The numbers in which separable functions are linear."""
        return np.append(factors, 1.0)[self._table].prod(axis=1)

    def fingerprint(self, factors: np.ndarray | None = None) -> object:
        """A value that stays equal only while the functions stay the same."""
        if self.is_opaque:
            return clock.moment()
        sums = [zlib.crc32(numbers_of(each).tobytes()) for each in self._grid_functions]
        return (self.factors() if factors is None else factors).tobytes(), sums

    def _register(self, cf: Expression) -> frozenset[Product]:
        start = len(self._factors)
        self._factors += scalars(cf)
        return frozenset((index,) for index in range(start, len(self._factors)))

    def _separate(self, root: Node) -> frozenset[Product] | None:
        """The products of factors in which a node is linear; None if there are none such."""
        stack = [root]
        while stack:
            node = stack.pop()
            mixed = node.varies and not node.is_uniform
            if waiting := [child for child in node.children if mixed and child not in self._found]:
                stack += [node, *waiting]
            elif node not in self._found:
                found = self._expand(node)
                self._found[node] = found if len(found or ()) <= _MOST_PRODUCTS else None
        return self._found[root]

    def _expand(self, node: Node) -> frozenset[Product] | None:
        if not node.varies:
            return frozenset() if node.is_zero else frozenset({()})
        if node.is_uniform:
            return self._register(node.cf)
        if node.kind == "grid function":
            self._grid_functions.append(node.cf)
        if node.kind in (*HIDDEN, "placeholder"):
            self.is_opaque = True
            return None
        separated = [self._found[child] for child in node.children]
        below = [each for each in separated if each is not None]
        if not below or len(below) < len(separated):
            return None
        first, last = node.children[0], node.children[-1]
        if node.kind in ("sum", "by region"):
            return frozenset().union(*below)
        if node.kind == "product" and len(below) == 2:
            return _times(*below)
        if node.kind == "quotient" and not last.varies:
            return below[0]
        if node.kind == "quotient" and last.is_uniform and last.cf.dim == 1:
            return _times(below[0], self._register(1 / last.cf))
        if node.kind == "choice" and not first.varies:
            return below[1] | below[2]
        if node.kind == "choice" and first.is_uniform:
            yes, no = (self._register(ngsolve.IfPos(first.cf, a, 1 - a)) for a in (1, 0))
            return _times(yes, below[1]) | _times(no, below[2])
        return None


def _times(one: frozenset[Product], two: frozenset[Product]) -> frozenset[Product]:
    return frozenset(tuple(sorted(a + b)) for a in one for b in two)


class Tracked:
    """A vector that is linear in some coefficient functions, at the present `ngbiot.t`."""

    def __init__(
        self,
        assemble: Callable[[], np.ndarray],
        inputs: Inputs,
        is_finite: Callable[[np.ndarray], bool] = lambda vector: bool(np.isfinite(vector).all()),
    ) -> None:
        self.inputs, self._is_finite = inputs, is_finite
        self.assemblies = 0
        self._assemble = assemble
        self._last: tuple[object, np.ndarray] | None = None
        self._weights: list[np.ndarray] = []
        self._snapshots = np.zeros((0, 0))
        self._inverse: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self) -> np.ndarray:
        """The vector, which the caller must not change."""
        factors = self.inputs.factors()
        fingerprint = self.inputs.fingerprint(factors)
        if self._last is None or self._last[0] != fingerprint:
            self._last = fingerprint, self._evaluate(factors)
        return self._last[1]

    def prepare(self, times: Sequence[float]) -> None:
        """Take snapshots at those of some times that serve the others best."""
        if not (self.inputs.varies and self.inputs.separable):
            return
        samples = []
        for time in times:
            with clock.at(time):
                samples.append(self.inputs.products(self.inputs.factors()))
        left = np.array(samples)
        left[~np.isfinite(left).all(axis=1)] = 0
        left /= np.maximum(abs(left).max(axis=0), 1e-300)
        for _ in range(min(len(times), _MOST_SNAPSHOTS)):
            sizes = np.linalg.norm(left, axis=1)
            best = int(sizes.argmax())
            if sizes[best] < 1e-10:
                break
            with clock.at(times[best]):
                self()
            direction = left[best] / sizes[best]
            left -= np.outer(left @ direction, direction)

    def _evaluate(self, factors: np.ndarray) -> np.ndarray:
        weights = (
            self.inputs.products(factors) if self.inputs.separable and self.inputs.varies else None
        )
        usable = weights is not None and np.isfinite(weights).all()
        mix = self._mix(weights) if usable and self._weights else None  # type: ignore[arg-type]
        if mix is not None and abs(mix).max() <= _AMPLIFICATION:
            return np.asarray(mix @ self._snapshots)
        self.assemblies += 1
        vector = self._assemble()
        if weights is not None and usable and self._is_finite(vector):
            kept = np.ones(len(self._weights), dtype=bool)
            if mix is not None or len(kept) == _MOST_SNAPSHOTS:
                kept[0 if mix is None else abs(mix).argmax()] = False
            self._weights = [*compress(self._weights, kept), weights]
            self._snapshots = np.vstack([*compress(self._snapshots, kept), vector])
            self._inverse = None
        return vector

    def _mix(self, weights: np.ndarray) -> np.ndarray | None:
        """The combination of snapshots that has these weights, each to rounding."""
        if self._inverse is None:
            known = np.array(self._weights).T
            sizes = abs(known).max(axis=1)
            scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-290)
            self._inverse = known, np.linalg.pinv(known * scale[:, None]) * scale
        known, inverse = self._inverse
        mix = inverse @ weights
        mix += inverse @ (weights - known @ mix)
        exact = abs(known @ mix - weights) <= 1e-14 * (abs(known) @ abs(mix) + abs(weights))
        return mix if exact.all() else None
