"""Solving the coupled stages of an implicit Runge-Kutta step.

At stage i the rate is `sum_j W_ij (U_j - start)`. In the eigenvectors of W, the stages of a linear
model fall apart into one real and one complex set of equations. Other models iterate with those.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ngbiot.assembly.levels import Level, Past
from ngbiot.errors import SolveError
from ngbiot.model.data.settings import Setting
from ngbiot.runtime import ranks
from ngbiot.runtime.split import Split
from ngbiot.solvers.equations import Equations
from ngbiot.solvers.krylov import Acceleration
from ngbiot.solvers.level import LevelSolver
from ngbiot.solvers.linear import TOLERANCE, Unsolved

_MOST_ITERATIONS, _MOST_SWEEPS = 25, 60
# The derivative is kept while each iteration reduces the change by this factor.
_CONTRACTION = 0.2
# The estimated error of each field may be this many times that of a linear solve.
_SLACK = 10


class Tableau:
    """The collocation method on three nodes, of which the last is the end of a unit step."""

    def __init__(self, nodes: Sequence[float]) -> None:
        self.nodes = np.array(nodes)
        powers = np.vander(self.nodes, increasing=True)
        self.weights = powers @ np.linalg.inv(powers * self.nodes[:, None] / (1, 2, 3))
        roots, vectors = np.linalg.eig(self.weights)
        kept = np.argsort(roots.imag)[1:]
        self.real, self.complex = float(roots[kept[0]].real), complex(roots[kept[1]])
        # Scaled so that equal stages stay what they are.
        rows = np.linalg.inv(vectors)[kept]
        self.apart = rows / rows.sum(axis=1, keepdims=True)
        self.together = vectors[:, kept] * rows.sum(axis=1) * (1, 2)

    @cached_property
    def lower(self) -> np.ndarray:
        """The first factor of the weights in Crout's LU."""
        lower = self.weights.copy()
        for k in range(2):
            lower[k:, k + 1 :] -= np.outer(lower[k:, k], lower[k, k + 1 :] / lower[k, k])
        return np.tril(lower)


@dataclass(frozen=True, eq=False)
class Stage:
    """A time, with the data that holds there, and a guess."""

    time: float
    just_before: float | None
    setting: Setting
    guess: np.ndarray

    @property
    def data_time(self) -> float:
        return self.time if self.just_before is None else self.just_before


@dataclass(frozen=True, eq=False)
class _Data:
    """That of one stage. The load includes what the start's content gains."""

    stage: Stage
    matrices: tuple[Split, Split]
    load: np.ndarray
    content: Callable[[np.ndarray], np.ndarray] | None


def past_of(start: Level, stages: Sequence[Level], row: np.ndarray) -> Past:
    """The rate with a row of weights, at the stage that follows these."""
    return [(float(row.sum()), start), *zip((-row).tolist(), stages, strict=False)]


class StageSolver(LevelSolver):
    """It solves single levels too."""

    def solve_stages(
        self, tableau: Tableau, start: Level, stages: Sequence[Stage], dt: float, usual: float
    ) -> tuple[list[Level], np.ndarray | None]:
        """The level of each stage, and the last one's gain. Later steps have the length `usual`."""
        try:
            values = self._together(tableau, start, stages, dt, usual)
        except SolveError as error:
            logging.getLogger("ngbiot").debug("The stages are solved in turn: %s.", error)
            return self._in_turn(tableau, start, stages, dt, usual)
        system, partition, levels = self._system, self._system.partition, list[Level]()
        for stage, own in zip(stages, values, strict=True):
            with self._in(stage):
                content = system.content(partition.whole(own)) if system.content_varies else None
                if stage is stages[-1]:
                    gain = self._system.gain(past_of(start, levels, tableau.weights[-1] / dt))
            level = Level(stage.time, partition.shared(own.copy()), content=content)
            levels.append(replace(level, setting=stage.setting, just_before=stage.just_before))
        return levels, gain

    @contextmanager
    def _in(self, stage: Stage) -> Iterator[None]:
        with self._at(stage.data_time), stage.setting.applied():
            yield

    def _together(
        self, tableau: Tableau, start: Level, stages: Sequence[Stage], dt: float, usual: float
    ) -> np.ndarray:
        """Newton's method, with the matrices of the middle stage for all."""
        weights, values = tableau.weights / dt, np.array([stage.guess for stage in stages])
        data = [
            self._data(stage, start, row.sum(), own, tableau.real / usual, stage is stages[1])
            for stage, row, own in zip(stages, weights, values, strict=True)
        ]
        levels, system = self._levels, self._system
        assert levels is not None
        tools, nullspace, c = levels.tools, levels.tools.nullspace, tableau.real / dt
        is_constant = all(
            a is b for each in data for a, b in zip(each.matrices, data[1].matrices, strict=True)
        )
        if nullspace.pins and not is_constant:
            raise Unsolved("a conserved amount changes its form within the step")
        is_exact = is_constant and not (system.nonlinear or system.content_varies)
        last, is_close, accelerate = np.inf, False, None
        for count in range(_MOST_ITERATIONS):
            residuals = self._residuals(data, weights, start, values)
            sizes = np.max([self.magnitudes(each) for each in (*values, 1e-3 * start.own)], axis=0)
            if is_close:
                enough = _SLACK * (TOLERANCE * sizes + tools.linear.noise(sizes))
                if ranks.every(abs(residuals) <= tools.linear.terms(levels.pencil, c, enough)):
                    break
            with self._in(stages[1]):
                changes = self._changes(tableau, values, residuals, dt, usual, is_exact)
            if is_exact and not nullspace.enclosures:
                values += changes
                break
            sizes = np.max([sizes, *map(self.magnitudes, values + changes)], axis=0)
            allowed = tools.linear.allowed(sizes)
            step = float(np.max([self.magnitudes(each) / allowed for each in changes]))
            if max(step, last) <= _SLACK:
                break
            if count > 2 and not step < 3 * last:
                raise Unsolved("the iteration diverges")
            rate = min(step / last, 1) if count else 1
            is_close, last = is_exact or step * rate <= _SLACK, step + 1e-300
            if count and rate > _CONTRACTION and system.nonlinear and count in (1, 3, 7):
                values += changes
                with self._in(stages[1]):
                    levels.linearise(values[1])
                accelerate = None
                continue
            scale = np.tile((allowed.min() / allowed)[levels.pencil.block_of], 3)
            accelerate = accelerate or Acceleration(np.maximum(scale, 1e-100))
            values = accelerate(values.ravel(), changes.ravel())[0].reshape(3, -1)
        else:
            raise Unsolved("the iteration is slow")
        if nullspace.enclosures:
            self._residuals(data, weights, start, values, check=True)
        for own in values:
            nullspace.settle(own)
        if not ranks.is_finite(values):
            raise Unsolved("the solution is not finite")
        return values

    def _data(
        self,
        stage: Stage,
        start: Level,
        weight: float,
        values: np.ndarray,
        usual_c: float,
        is_middle: bool,
    ) -> _Data:
        """It also puts the boundary values into the guess."""
        system, partition = self._system, self._system.partition
        with self._in(stage):
            ranks.agree(f"the data at t = {stage.time:g}", system.controls.digest(stage.setting))
            matrices, load = system.matrices(), system.load()
            if (gain := self._system.gain([(weight, start)])) is not None:
                load -= partition.part(gain[: system.size])
            partition.put(values, system.essential.dofs, system.essential.values())
            if not (ranks.is_finite(values) and ranks.is_finite(load)):
                raise Unsolved("the data is not finite")
            if is_middle:
                first = Equations(system, stage.time, usual_c, usual_c, usual_c * start.own, load)
                self._levels = self._levels or self._begin(first, values)
                self._levels.renew(usual_c, values)
            content = system.own_content() if system.content_varies else None
        return _Data(stage, matrices, load, content)

    def _residuals(
        self,
        data: list[_Data],
        weights: np.ndarray,
        start: Level,
        values: np.ndarray,
        *,
        check: bool = False,
    ) -> np.ndarray:
        """Those of the equations that are solved. An iterate need not balance a sealed region."""
        assert self._levels is not None
        system, nullspace, found = self._system, self._levels.tools.nullspace, []
        held = [d.content(own) for d, own in zip(data, values, strict=True) if d.content]
        for i, (each, own) in enumerate(zip(data, values, strict=True)):
            row, load, c = weights[i], each.load, float(weights[i, i])
            rates = row @ (values - start.own)
            for j in {0, 1, 2} - {i} if each.content else ():
                assert each.content
                load = load + row[j] * (each.content(values[j]) - held[j])
            with self._in(each.stage):
                residual = load - (each.matrices[0] @ rates + each.matrices[1] @ own)
                residual -= system.nonlinear(own) if system.nonlinear else 0
                if check:
                    nullspace.check_balance(self._levels.pencil, c, own, residual, each.load)
                equations = Equations(system, each.stage.time, c, c, c * own - rates, load)
                laws = [law.residual(equations, own) for law in nullspace.laws]
                found.append(nullspace.replaced(residual, laws))
        if not ranks.is_finite(residuals := np.array(found)):
            raise Unsolved("the residual is not finite")
        return residuals

    def _changes(
        self,
        tableau: Tableau,
        values: np.ndarray,
        residuals: np.ndarray,
        dt: float,
        usual: float,
        is_exact: bool,
    ) -> np.ndarray:
        assert self._levels is not None
        pencil, tools = self._levels.pencil, self._levels.tools
        changes, reduction = np.zeros_like(values), 0 if is_exact else 1e-3
        for linear, root, row, column in (
            (tools.linear, tableau.real, tableau.apart[0].real, tableau.together[:, 0]),
            (tools.complex, tableau.complex, tableau.apart[1], tableau.together[:, 1]),
        ):
            guess, residual = row @ values, row @ residuals
            change = linear.correction(pencil, root / dt, root / usual, guess, residual, reduction)
            for own, weight in zip(changes, column, strict=True):
                own += (weight * change).real
        return changes

    def _in_turn(
        self, tableau: Tableau, start: Level, stages: Sequence[Stage], dt: float, usual: float
    ) -> tuple[list[Level], np.ndarray | None]:
        """Sweeps over single levels, each with its own matrices and damping. Slow, but robust."""
        weights, lower, usual_c = tableau.weights / dt, tableau.lower / dt, tableau.real / usual

        def solve(stage: Stage, past: Past, guess: Level) -> tuple[Level, np.ndarray | None]:
            with stage.setting.held():
                return self.solve(stage.time, past, guess.own, usual_c, stage.just_before)

        new = [start]
        for stage, share in zip(stages, np.diff(tableau.nodes, prepend=0), strict=True):
            new.append(solve(stage, [(1 / float(share * dt), new[-1])], new[-1])[0])
        new, last = new[1:], np.inf
        for _ in range(_MOST_SWEEPS):
            old, new = new, []
            for i, stage in enumerate(stages):
                lagging = zip((lower[i] - weights[i]).tolist(), old, strict=True)
                ahead = zip((-lower[i]).tolist(), new, strict=False)
                past = [(float(weights[i].sum()), start), *lagging, *ahead]
                level, gain = solve(stage, past, old[i])
                new.append(level)
            assert self._levels is not None
            sizes = np.max([self.magnitudes(each.own) for each in new], axis=0)
            allowed = self._levels.tools.linear.allowed(sizes + 1e-3 * self.magnitudes(start.own))
            moves = [self.magnitudes(a.own - b.own) for a, b in zip(new, old, strict=True)]
            step = float(np.max(moves / allowed))
            if step <= 1 or last <= step <= 10 * _SLACK:
                with self._in(stages[-1]):
                    gain = self._system.gain(past_of(start, new[:-1], weights[-1]))
                return new, gain
            last = step
        raise Unsolved(
            f"At t = {stages[-1].time:g}, the stages of the step did not converge. Take smaller "
            "steps, or let tolerance= choose them."
        )
