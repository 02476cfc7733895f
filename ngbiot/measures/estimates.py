"""The error of each field in space, estimated from the field alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.measures.coefficients import conductances, data_jumps, has_gradient, jumping
from ngbiot.measures.recovery import Recovery
from ngbiot.measures.snapshot import Snapshot
from ngbiot.mesh.cells import elements_of
from ngbiot.model.items import Field
from ngbiot.solvers.accuracy import ERROR
from ngbiot.solvers.pencil import Pencil

# The square of the error over that of the misfit, as smooth solutions have it.
_CALIBRATION = 3.5
# States are kept until they have this many samples, and then fitted together.
_SAMPLES = 30_000_000
# A term with a smaller share of its equation is rounding.
_LOST = 1e-13
# The share of a vector field over its region's extent that counts as a gradient.
_UNIFORM = 0.1


class _NoEstimate(SetupError, KeyError):
    __str__ = SetupError.__str__


class Estimate(Mapping[str, float]):
    """The estimated relative error of each field, by the field or its label.

    It is the error of the gradient over the gradient itself, both in the mean square. A field with
    no gradient in the equations, such as the pressure of a fluid, is measured by its value.
    """

    def __init__(self, squares: Mapping[Field, np.ndarray]) -> None:
        self._squares = {field.label: each for field, each in squares.items()}
        names = [field.name for field in squares]
        self._labels = {f.name: f.label for f in squares if names.count(f.name) == 1}
        self._labels.update({label: label for label in self._squares})

    def by_cell(self, field: Field | str) -> np.ndarray:
        """The error in each of the mesh's cells. Their squares add up to that of the whole."""
        if field not in self:
            raise _NoEstimate(f"There is no estimate for {field}. These have one: {quoted(self)}.")
        return np.sqrt(self._squares[self._labels[str(field)]])

    def __getitem__(self, field: Field | str) -> float:
        return float(np.linalg.norm(self.by_cell(field)))

    def __contains__(self, field: object) -> bool:
        return str(field) in self._labels

    def __iter__(self) -> Iterator[str]:
        return iter(self._squares)

    def __len__(self) -> int:
        return len(self._squares)

    def __repr__(self) -> str:
        return "<Estimate: " + ", ".join(f"{key} {each:.2g}" for key, each in self.items()) + ">"


@dataclass(frozen=True)
class Shares:
    """Squares of the relative error: each lies in a cell, and was seen against a `partner`."""

    cells: np.ndarray
    partners: np.ndarray
    squares: np.ndarray


class Estimator:
    """The errors in the mean square over some states. Make it and `add` inside `Source.at`."""

    def __init__(self, system: System, fields: Iterable[Field]) -> None:
        self._system, self._layout = system, system.model.layout
        self._pencil: Pencil | None = None
        self._fields = {
            field: _Field(system, field)
            for field in fields
            if self._layout.fills_cells(field) and field.space is not ngsolve.NumberSpace
        }

    def add(self, snapshot: Snapshot) -> None:
        system, c = self._system, sum(weight for weight, _ in snapshot.past)
        self._pencil = self._pencil or Pencil(*system.matrices(), system.partition)
        sizes = np.array([abs(snapshot.values[block]).max(initial=0) for block in system.blocks])
        noise = sizes * np.where(_is_rounding(self._pencil, c, sizes), 1e9, ERROR)
        for field, own in self._fields.items():
            own.add(system.model.values.of[field], noise[self._layout.fields.index(field)])

    def shares(self) -> dict[Field, Shares]:
        return {field: own.shares() for field, own in self._fields.items()}

    def estimate(self) -> Estimate:
        count = self._layout.mesh.ne
        squares = {f: np.bincount(s.cells, s.squares, count) for f, s in self.shares().items()}
        return Estimate(squares)


def _is_rounding(pencil: Pencil, c: float, sizes: np.ndarray) -> np.ndarray:
    """Whether each block is lost beside other terms: in most of its own rows, or of all others."""
    entries = pencil.row_sums(c)
    terms = entries * sizes
    is_lost = terms < _LOST * terms.sum(axis=1, keepdims=True)
    has, lost = (pencil.partition.sums((entries > 0) & each) for each in (True, is_lost))
    in_own = np.diag(lost) > np.diag(has) / 2
    has, lost = (each.sum(axis=0) - np.diag(each) for each in (has, lost))
    return np.asarray(in_own | (lost > has / 2))


class _Field:
    def __init__(self, system: System, field: Field) -> None:
        layout, order = system.model.layout, int(field.order)
        order = max(order, int(layout.parts[field][0].space.globalorder))
        self._order, self._in_gradient = order, has_gradient(system, field)
        self._recovery = recovery = Recovery(layout.region(field), order, self._in_gradient)
        number = np.full(layout.mesh.ne, -1)
        number[recovery.cells] = np.arange(len(recovery.cells))
        index = elements_of(layout.mesh.ngmesh, layout.mesh.dim).index
        pairs = layout.topology.neighbours
        pairs = number[pairs[:, (number[pairs[0]] >= 0) & (index[pairs[0]] == index[pairs[1]])]]
        self._pairs = recovery.usable(pairs[:, ~data_jumps(jumping(system), recovery, pairs)])
        self._counts = np.bincount(self._pairs.ravel(), minlength=len(recovery.cells))
        self._alone = np.flatnonzero(self._counts == 0)[None]
        self._misfits = [np.zeros(self._pairs.shape), np.zeros(self._alone.shape)]
        self._waiting: list[np.ndarray] = []
        self._norms, self._noise = np.zeros(len(recovery.cells)), 0.0
        self._conductances = conductances(system, field, recovery)

    def add(self, function: ngsolve.CoefficientFunction, noise: float) -> None:
        self._waiting.append(samples := self._recovery.samples(function))
        self._norms += (samples**2).sum(axis=(1, 2))
        self._noise += noise**2
        if self._in_gradient and function.dim > 1:
            # A uniform flow has no gradient, and yet a size.
            means = (self._recovery.at(function) ** 2).sum(axis=2).mean(axis=1)
            self._norms += (_UNIFORM / self._recovery.extent) ** 2 * self._recovery.volumes * means
        if len(self._waiting) * samples.size > _SAMPLES:
            self._fit()

    def _fit(self) -> None:
        if self._waiting:
            samples, fit = np.concatenate(self._waiting, axis=2), self._recovery.misfits
            self._waiting = []
            self._misfits[0] += fit(samples, self._pairs, self._order + 1)
            # With no neighbour to compare, all of the highest degree counts as error.
            self._misfits[1] += fit(samples, self._alone, self._order - 1)

    def shares(self) -> Shares:
        self._fit()
        recovery = self._recovery
        cells, partners = (
            np.concatenate([each.ravel(), self._alone[0]])
            for each in (self._pairs, self._pairs[::-1])
        )
        # A solver's error is smooth across thin layers, and only rounding is not.
        widths = np.minimum(recovery.spreads[:, 0], ERROR / _LOST * recovery.spreads[:, -1])
        noise = self._noise * recovery.volumes / widths ** (2 * self._in_gradient)
        misfits = np.concatenate([each.ravel() for each in self._misfits]) - noise[cells]
        squares = _CALIBRATION * misfits.clip(min=0) / self._counts[cells].clip(min=1)
        # A small misfit where the field is conducted well can spoil it where it is not.
        energy = self._conductances @ self._norms
        weights = np.maximum(1 / (self._norms.sum() or 1), self._conductances / (energy or np.inf))
        return Shares(recovery.cells[cells], recovery.cells[partners], squares * weights[cells])
