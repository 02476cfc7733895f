"""The energy balance of a model that is left alone."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.measures.integrals import Integrals
from ngbiot.measures.state import State
from ngbiot.measures.totals import Totals
from ngbiot.simulation import Simulation

_STEPS = 4
# The share of a step by which the state is moved to take the derivative of its energy.
_NUDGE = 1e-3


def check_energy(
    mesh: ngsolve.Mesh,
    plugins: Iterable[object],
    initial: Any,
    *,
    dt: float,
    tolerance: float = 1e-6,
    axisymmetric: bool = False,
) -> float:
    """Check that the energy falls exactly as fast as the plugins say that they dissipate it.

    The model must have no loads, no sources and only zero boundary values; `initial` sets it going.
    Over a few steps, d(energy)/dt + dissipation + energy_outflow must be zero, and the dissipation
    must not be negative. These are the plugins' totals of those names. The derivative is taken
    along the scheme's own rates, so the balance has no error from the step or the mesh.

    Returns:
        The largest imbalance, relative to the size of those rates.
    """
    __tracebackhide__ = True
    simulation = Simulation(mesh, plugins, initial, "be", axisymmetric=axisymmetric)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The step .* is so small")
        states = list(simulation.steps(dt, simulation.initial.t + _STEPS * dt))
    source, worst = simulation._source, 0.0
    rules = [Totals(source, Integrals(source.system, lower=lower)) for lower in (False, True)]
    # The first step starts from a state that need not meet the constraints.
    for before, state in pairwise(states):
        fall, lost, carried, size = _rates(before, state, rules)
        if not size:
            raise SetupError(
                "check_energy: nothing happens. Give initial values that are not at rest, and let "
                'the plugins yield the totals "energy" and "dissipation".'
            )
        imbalance = abs(fall - lost - carried) / size
        if lost < -tolerance * size:
            raise AssertionError(
                f"At t = {state.t:g}, the dissipation is negative ({lost:.6g}): the model makes "
                "energy. Check the signs of the terms."
            )
        if not imbalance <= tolerance:
            raise AssertionError(
                f"At t = {state.t:g}, the energy falls at the rate {fall:.6g}, but the dissipation "
                f"and the outflow are {lost + carried:.6g} (relative imbalance {imbalance:.1e}). A "
                'term has the wrong sign or does not act on both sides, an "energy" or '
                '"dissipation" total is missing, or the model has a load.'
            )
        worst = max(worst, imbalance)
    return worst


def _rates(before: State, state: State, rules: list[Totals]) -> tuple[float, float, float, float]:
    """The fall of the energy, the dissipation, the outflow, and a size by which to judge them.

    NGSolve integrates a term in gradients alone by a lower rule than others, and a total does not
    say which term it belongs to. So each counts by the rule with which the balance closes best.
    """
    snapshot, dt = state._snapshot, state.t - before.t
    change = snapshot.values - before._snapshot.values

    def summands(name: str, shift: float = 0.0) -> np.ndarray:
        """A row for each, with a column for each rule."""
        level = replace(snapshot.level, unknowns=snapshot.values + shift * change)
        with state._source.at(moved := replace(snapshot, level=level)):
            found = [[each(moved) for _, each in rule.summands.get(name, ())] for rule in rules]
        return np.array(found).T

    behind, now, ahead = (summands("energy", shift) for shift in (-_NUDGE, 0, _NUDGE))
    # Where energy only changes its form, its curvature is all that shows how much moves.
    exchange = (behind - 2 * now + ahead)[:, 0].sum() / (_NUDGE**2 * dt)
    parts = [
        (behind - ahead) / (2 * _NUDGE * dt),
        summands("dissipation"),
        summands("energy_outflow"),
    ]
    signed = np.concatenate([parts[0], -parts[1], -parts[2]])
    gaps = signed[:, 1] - signed[:, 0]
    unsure = np.argsort(-abs(gaps))[:12]
    options = np.array(list(product((0, 1), repeat=len(unsure))), dtype=int)
    columns = np.zeros(len(signed), dtype=int)
    columns[unsure] = options[abs(signed[:, 0].sum() + options @ gaps[unsure]).argmin()]
    chosen = np.concatenate(parts)[np.arange(len(signed)), columns]
    fall, lost, carried = map(np.sum, np.split(chosen, np.cumsum([len(p) for p in parts[:2]])))
    return fall, lost, carried, float(sum(map(abs, (fall, lost, carried, exchange))))
