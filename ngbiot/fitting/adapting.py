"""Solving, estimating and refining, until the error is small enough."""

from __future__ import annotations

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.errors import SetupError, did_you_mean
from ngbiot.fitting.marking import refined
from ngbiot.fitting.skins import layering_of, resolving
from ngbiot.measures.estimates import Estimator, Shares
from ngbiot.mesh import arguments
from ngbiot.mesh.cells import place
from ngbiot.model.items import Field
from ngbiot.model.points import centres, positions
from ngbiot.runtime import ranks
from ngbiot.stepping.schedule import request

# A `Simulation`, which is above this folder.
Trial = Any

_STEPS = ("dt", "until", "times", "tolerance")
# Each pass aims no lower than this share of the error, and the last a little below what is wanted.
_STRIDE, _MARGIN = 0.4, 0.85
_PASSES = 60


class Adapting:
    """The arguments of `Simulation.adapted`, and its passes."""

    def __init__(
        self, first: Trial, error: float, most: int, fields: Any, run: dict[str, Any]
    ) -> None:
        if arguments.positive("adapted", "error", error) >= 1:
            raise SetupError(f"adapted: error is relative, as in 0.01 for 1%, and not {error!r}.")
        self._first, self._error = first, error
        self._most = int(arguments.positive("adapted", "max_unknowns", most))
        self._run = {key: value for key, value in run.items() if value is not None}
        self._steps = {key: self._run[key] for key in _STEPS if key in self._run}
        valid = list(inspect.signature(first.steps if self._steps else first.steady).parameters)
        if unknown := [key for key in self._run if key not in [*valid, "progress"]]:
            raise SetupError(
                f'adapted: a {"run" if self._steps else "steady state"} takes no "{unknown[0]}".'
                + did_you_mean(unknown[0], [*valid, *_STEPS, "max_unknowns", "fields"])
            )
        if not isinstance(fields, Iterable) or isinstance(fields, str):
            fields = first._model.layout.fields if fields is None else [fields]
        self._fields = [first._model.layout.find(each) for each in fields]

    def result(self) -> Trial:
        """Only the last run is stored or recorded, so that one is made twice."""
        trial = self._passes()
        if self._run.keys() & {"output", "history"}:
            if self._steps:
                trial.run(**self._run)
            else:
                trial.steady(**{key: each for key, each in self._run.items() if key != "progress"})
        return trial

    def _passes(self) -> Trial:
        trial, is_last = self._first._on(self._first.mesh), False
        for count in range(_PASSES):
            shares = self._shares(trial)
            errors = {field: float(np.sqrt(shares[field].squares.sum())) for field in shares}
            worst = max(errors, key=errors.__getitem__, default=None)
            if worst is None or errors[worst] <= self._error:
                break
            if ranks.is_first():
                logging.getLogger("ngbiot").info(
                    "With %d unknowns, %s is off by %.2g.", trial.unknowns, worst, errors[worst]
                )
            found = self._with_skins() if count == 0 else None
            if found is None and not is_last:
                found, is_last = self._within_cap(self._meshes(trial, shares, errors))
            if found is None or found.mesh.ne <= trial.mesh.ne or count == _PASSES - 1:
                self._warn(trial, worst, shares[worst], is_capped=found is None)
                break
            trial = found
        return trial

    def _shares(self, trial: Trial) -> dict[Field, Shares]:
        trial._warned.add("resolution")
        estimator, progress = None, self._run.get("progress")
        states = trial.steps(**self._steps, progress=progress) if self._steps else [trial.steady()]
        for state in states:
            with state._present():
                estimator = estimator or Estimator(trial._system, self._fields)
                estimator.add(state._snapshot)
        trial._warned.clear()
        return estimator.shares() if estimator else {}

    def _with_skins(self) -> Trial | None:
        first = self._first
        if not self._steps:
            return None
        with clock.at(first._time):
            time = request(first._time, *map(self._steps.get, _STEPS)).earliest
            mesh = resolving(first._system, time)
        return self._within_cap([mesh])[0] if mesh.ne > first.mesh.ne else None

    def _meshes(
        self, trial: Trial, shares: dict[Field, Shares], errors: dict[Field, float]
    ) -> Iterator[ngsolve.Mesh]:
        """The next mesh, and then smaller ones, should it be too large."""
        layering = layering_of(trial._system, "adapted")
        level = max(_MARGIN * self._error, _STRIDE * max(errors.values()))
        for effort in (1, 0.6, 0.35, 0.2, 0.1, 0.04):
            goals = {f: own * (level / own) ** effort for f, own in errors.items() if own > level}
            yield refined(layering, shares, goals).build("adapted")

    def _within_cap(self, meshes: Iterable[ngsolve.Mesh]) -> tuple[Trial | None, bool]:
        """A trial on the first that is small enough, and whether one was too large."""
        for count, mesh in enumerate(meshes):
            if (trial := self._first._on(mesh)).unknowns <= self._most:
                return trial, count > 0
        return None, True

    def _warn(self, trial: Trial, field: Field, shares: Shares, is_capped: bool) -> None:
        mesh, cell = trial.mesh, np.bincount(shares.cells, shares.squares).argmax()
        where = place(positions(centres(mesh.Region(ngsolve.VOL))[cell : cell + 1], mesh.dim)[0])
        cause = f"more would exceed max_unknowns={self._most}. Raise that"
        if not is_capped:
            cause = (
                "smaller cells do not help. Look there for a point load, or a jump in the "
                "boundary values, whose gradient has no finite norm. Smooth it"
            )
        if ranks.is_first():
            warnings.warn(
                f"adapted: {field} still has an error of {np.sqrt(shares.squares.sum()):.2g}, not "
                f"{self._error:g}, most of all at {where}. It stops at {trial.unknowns} unknowns, "
                f"as {cause}, or choose the fields that matter with fields=.",
                stacklevel=5,
            )
