"""The integrator alone, on a small DAE with a singular, unsymmetric N."""

from functools import cache

import numpy as np
import pytest

import ngbiot
from models import rates
from ngbiot.assembly.levels import Level, history, leading
from ngbiot.model.data.settings import Setting
from ngbiot.stepping.bdf import BackwardEuler, Bdf2
from ngbiot.stepping.given import GivenSteps
from ngbiot.stepping.schedule import request
from ngbiot_physics import Darcy

N = np.array([[1.0, -0.5, 0], [0, 2, 0], [0, 0, 0]])
M = np.array([[3.0, 0, 1], [-1, 1, 0.5], [1, 1, -2]])


def exact(t):
    return np.array([np.cos(2 * t), np.exp(-t), np.sin(t) + 1])


def load(t):
    return N @ np.array([-2 * np.sin(2 * t), -np.exp(-t), np.cos(t)]) + M @ exact(t)


class Dense:
    def solve(self, time, past, guess, usual_c, just_before):
        return Level(
            time, np.linalg.solve(leading(past) * N + M, load(time) + N @ history(past))
        ), None

    def misfits(self, start, first, time):
        return False

    def setting(self):
        return Setting()


@cache
def no_signals():
    """A system whose data never changes, so that the steps see no jumps."""
    rock = Darcy("rock", permeability=1, viscosity=1, storage=1)
    return ngbiot.Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=1), [rock])._system


def integrate(order, dt=None, until=None, times=None):
    scheme = {1: BackwardEuler, 2: Bdf2}[order](Dense(), Level(0.0, exact(0)))
    control = GivenSteps(scheme, no_signals(), request(0.0, dt, until, times, None))
    return list(iter(control.advance, None))


def test_the_steps_are_the_papers_algorithm():
    dt = 0.1
    levels = [exact(0), np.linalg.solve(N / dt + M, load(dt) + N @ exact(0) / dt)]
    for n in range(2, 8):
        history = N @ (2 / dt * levels[-1] - 0.5 / dt * levels[-2])
        levels.append(np.linalg.solve(1.5 / dt * N + M, load(n * dt) + history))
    assert np.allclose(
        [step.level.values for step in integrate(2, dt, 0.7)], levels[1:], rtol=1e-13, atol=0
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("until", [1.0, 1.013])
def test_order_of_convergence(order, until):
    errors = [
        abs(integrate(order, dt, until)[-1].level.values - exact(until)).max()
        for dt in (0.01, 0.005, 0.0025)
    ]
    assert rates(errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("pattern", [(1, 1.7, 0.6), (1, 4)])
def test_uneven_steps_keep_second_order(pattern):
    errors = []
    for count in (40, 80, 160):
        times = np.cumsum(np.tile(pattern, count))
        errors.append(abs(integrate(2, times=times / times[-1])[-1].level.values - exact(1)).max())
    assert rates(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("dt", "until", "count"),
    [(0.1, 0.3, 3), (0.1, 0.35, 4), (1, 0.2, 1), (1e-3, 0.7, 700), (1 / 3, 1, 3)],
)
def test_the_run_ends_at_until_without_a_sliver_of_a_step(dt, until, count):
    steps = integrate(2, dt, until)
    assert (len(steps), steps[-1].t) == (count, until)


def test_fixed_steps_land_on_extra_times():
    assert [step.t for step in integrate(2, 0.25, 1, times=[0.3, 0.5])] == [0.25, 0.3, 0.5, 0.75, 1]
