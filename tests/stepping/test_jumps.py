"""A sealed block holds the integral of its source, however that jumps or pulses."""

import numpy as np
import pytest
from ngsolve import IfPos, Parameter, exp, pi, sin, x

import ngbiot
from ngbiot import Simulation, t, time_series
from ngbiot.mesh import layers
from ngbiot_physics import Darcy, Fixed, Stokes

pytestmark = pytest.mark.filterwarnings("error:The data has a pulse", "error::RuntimeWarning")


def block(source):
    rock = Darcy("rock", permeability=1, viscosity=1, storage=1, source=source)
    return Simulation(layers({"rock": 1}, maxh=1), [rock])


def volume(source, **steps):
    return block(source).run(**steps).total("fluid_content")


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (IfPos(t - 0.5, 0, 1), 0.5),
        (IfPos(0.53 - t, IfPos(t - 0.51, 1, 0), 0), 0.02),
        (time_series([0.3, 0.30001], [1, 0]), 0.300005),
        (1 / (1 + exp((t - 0.33) / 1e-5)), 0.33),
    ],
)
def test_given_steps_are_exact_across_a_jump(source, expected):
    assert volume(source, dt=0.125, until=1) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("stop", [0.125, 0.5])
def test_so_they_are_for_a_valve_that_is_closed_by_hand(stop):
    valve = Parameter(1)
    for state in block(valve).steps(dt=0.125, until=1):
        valve.Set(float(state.t < stop))
    assert state.total("fluid_content") == pytest.approx(stop, rel=1e-9)


def inlet(speed):
    water = Stokes("a", viscosity=1e-3, density=1e3)
    walls = Fixed(water.velocity, ["top", "bottom"], component="normal")
    return Simulation(
        layers({"a": 1}, maxh=1), [water, walls, Fixed(water.velocity, "left", (speed, 0))]
    )


def test_a_sudden_start_has_its_impulse_in_the_first_step_alone():
    pressures = [state.probe("pressure", (0, 0.5)) for state in inlet(1).steps(0.1, 0.3)]
    assert pressures == pytest.approx([1e4, 0, 0], abs=1e-5)


def test_a_parameter_that_moves_smoothly_keeps_the_scheme():
    def course(time):
        return sin(pi * time / 0.9)  # It peaks midway between two steps.

    knob, found = Parameter(0), []
    simulation = inlet(knob)
    knob.Set(course(0.1))
    for state in simulation.steps(0.1, 0.9):
        found.append(state.probe("pressure", (0, 0.5)))
        knob.Set(course(state.t + 0.1))
    expected = [state.probe("pressure", (0, 0.5)) for state in inlet(course(t)).steps(0.1, 0.9)]
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "source",
    [exp(-(((t - 0.33) / 1e-6) ** 2)), IfPos(t - 0.33, exp(-(t - 0.33) / 1e-3), 0)],
    ids=["Gaussian", "sudden, with a fast decay"],
)
def test_given_steps_warn_of_a_pulse_that_they_miss(source):
    with pytest.warns(UserWarning, match="The data has a pulse"):
        assert abs(volume(source, dt=0.25, until=1)) < 1e-6


@pytest.mark.parametrize(
    ("source", "expected", "times"),
    [
        (time_series(1e7 + np.array([0, 60, 540, 600]), [0, 1, 1, 0]), 540, None),
        (time_series(1e7 + np.array([0, 60, 540, 600]), [0, 1, 1, 0]), 540, [1e7]),
        (time_series([9, 10, 11, 1e7, 1e7 + 500, 1e7 + 1e3], [0, 1, 0, 0, 2e-3, 0]), 2, None),
        (exp(-x * x - ((t - 1e7) / 10) ** 2), 10 * pi**0.5 * 0.746824, None),
    ],
    ids=["table", "with a stop at its start", "high, then low", "in space and time"],
)
def test_a_tolerance_resolves_each_pulse_in_a_year(source, expected, times):
    assert volume(source, until=3e7, times=times, tolerance=2e-3) == pytest.approx(
        expected, rel=0.02
    )


def test_a_smooth_table_takes_few_steps_however_long_it_is():
    times = np.linspace(0, 1, 100_000)
    states = list(block(time_series(times, np.cos(3 * times))).steps(until=1, tolerance=1e-2))
    assert len(states) < 80
    assert states[-1].total("fluid_content") == pytest.approx(np.sin(3) / 3, abs=5e-3)


def test_masked_samples_are_left_out_and_durations_are_seconds():
    times = np.array([0, 1000, 2000], "timedelta64[ms]")
    series = time_series(times, np.ma.masked_equal([1, -9999, 1], -9999)) * time_series(
        times, [0, 1, 2]
    )
    assert volume(series, dt=1, until=1) == pytest.approx(1)
    with pytest.raises(ngbiot.SetupError, match="dates"):
        time_series(np.array(["2020-01-01", "2020-01-02"], "datetime64"), [0, 1])
