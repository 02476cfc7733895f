"""The energy balance of a model that is left alone."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import ngsolve

from ngbiot.errors import SetupError
from ngbiot.measures.state import State
from ngbiot.model.items import Total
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
    simulation = Simulation(mesh, plugins, initial, "be")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The step .* is so small")
        states = list(simulation.steps(dt, simulation.initial.t + _STEPS * dt))
    items = simulation._source.items(Total)
    names, worst = {item.name for _, item in items}, 0.0
    # The first step starts from a state that need not meet the constraints.
    for before, state in pairwise(states):
        fall, lost, carried, size = _rates(before, state, names)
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


def _rates(before: State, state: State, names: set[str]) -> tuple[float, float, float, float]:
    """The fall of the energy, the dissipation, the outflow, and a size by which to judge them."""
    values, dt = state._snapshot.values, state.t - before.t
    change = values - before._snapshot.values

    def total(name: str, shift: float = 0.0) -> float:
        moved = replace(state._snapshot, values=values + shift * change)
        return State(state._source, moved).total(name) if name in names else 0.0

    behind, now, ahead = (total("energy", shift) for shift in (-_NUDGE, 0, _NUDGE))
    fall = (behind - ahead) / (2 * _NUDGE * dt)
    # Where energy only changes its form, its curvature is all that shows how much moves.
    exchange = (behind - 2 * now + ahead) / (_NUDGE**2 * dt)
    lost, carried = total("dissipation"), total("energy_outflow")
    return fall, lost, carried, sum(map(abs, (fall, lost, carried, exchange)))
