"""Starts, stages, measured data and the step controller."""

import warnings

import numpy as np
import pytest
from ngsolve import IfPos, sin, x, y

import ngbiot
import terzaghi
from models import channel, difference, make_bed, two_layers
from ngbiot import t
from ngbiot.assembly.tracking import Inputs
from ngbiot_physics import Fixed, Stokes, Traction


def sliding_fluid(force):
    """A free block of fluid of unit density: its velocity is the integral of the force."""
    fluid = Stokes("fluid", viscosity=1, density=1, force=(force, 0))
    simulation = ngbiot.Simulation(ngbiot.mesh.layers({"fluid": 1}, maxh=1), [fluid])
    return simulation, lambda state: state.probe(fluid.velocity, (0.5, 0.5))[0]


def test_a_steady_state_is_where_a_long_run_ends_and_stays():
    fluid, _, plugins = channel()
    plugins[4] = Traction(fluid, "fluid_left", pressure=2)
    mesh = two_layers()
    steady = ngbiot.Simulation(mesh, plugins).steady()
    assert difference(ngbiot.Simulation(mesh, plugins).run(dt=5, until=200), steady) < 1e-8
    assert (
        difference(ngbiot.Simulation(mesh, plugins, steady).run(dt=0.01, until=0.03), steady) < 1e-9
    )


def test_a_second_stage_goes_on_from_the_first():
    mesh, plugins = two_layers(), channel()[2]
    whole = ngbiot.Simulation(mesh, plugins, scheme="be").run(dt=0.1, until=0.6)
    first = ngbiot.Simulation(mesh, plugins, scheme="be").run(dt=0.1, until=0.3)
    second = ngbiot.Simulation(mesh, channel()[2], first, scheme="be")
    assert difference(second.run(dt=0.1, until=0.6), whole) < 1e-9
    with pytest.raises(ngbiot.SetupError, match="start=0"):
        second.run(dt=0.1, until=0.2)
    assert next(ngbiot.Simulation(mesh, plugins, first, start=0).steps(dt=0.1, until=0.2)).t == 0.1


def test_the_initial_total_pressure_follows_from_its_constraint():
    bed = make_bed()
    initial = {bed.displacement: (x * y, 0), bed.pressure: 3 + x}
    state = ngbiot.Simulation(two_layers(), [bed], initial).initial
    lam = 7 * 0.3 / (1.3 * 0.4)
    assert state.probe(bed.total_pressure, (0.25, -0.5)) == pytest.approx(0.8 * 3.25 + lam * 0.5)


@pytest.mark.parametrize("scheme", ["bdf2", "be"])
def test_the_error_follows_the_tolerance(scheme):
    mesh, plugins = two_layers(0.5), channel()[2]
    reference = ngbiot.Simulation(mesh, plugins).run(dt=1e-3, until=1)
    errors = [
        difference(
            ngbiot.Simulation(mesh, plugins, scheme=scheme).run(until=1, tolerance=tolerance),
            reference,
        )
        for tolerance in (1e-3, 1e-5 if scheme == "bdf2" else 1e-4)
    ]
    assert errors[0] < (5e-3 if scheme == "bdf2" else 3e-2)
    assert errors[1] < errors[0] / (5 if scheme == "bdf2" else 2.5)


@pytest.mark.parametrize("when", [0.3, 1.0])
@pytest.mark.parametrize("late", [False, True])
def test_the_controller_survives_a_jump_in_the_load(when, late):
    """By superposition, taking the load off subtracts a delayed copy of the series."""
    _, bed = terzaghi.column()
    load = IfPos(t - when, 0, 1) if late else IfPos(when - t, 1, 0)
    plugins = [
        bed,
        Fixed(bed.displacement, ["bottom", "porous_sides"], component="normal"),
        Fixed(bed.pressure, "top"),
        Traction(bed, "top", pressure=load),
    ]
    simulation = ngbiot.Simulation(terzaghi.column()[0].mesh, plugins)
    times, heights = [1.0, 1.001, 2.0], np.array([0, 5, 9.5, 9.95])
    states = list(simulation.steps(times=times, tolerance=5e-4))
    for state in states:
        if state.t in times:
            exact = terzaghi.pressure(heights, state.t)
            exact -= terzaghi.pressure(heights, state.t - when) if state.t > when else 0
            assert abs(terzaghi.profile(state, bed, heights) - exact).max() < 2e-3
    assert set(times) <= {state.t for state in states}
    assert len(states) < 500
    assert simulation.work.factorisations < 70


@pytest.mark.parametrize(
    ("force", "integral"),
    [
        (IfPos(t - 0.5, IfPos(0.502 - t, 1, 0), 0), 0.002),
        (ngbiot.time_series([0.7, 0.702, 0.704], [0, 1, 0]), 0.002),
        (IfPos(t - 0.4, (t - 0.4) ** 3, 0), 0.6**4 / 4),
        (IfPos(sin(20 * np.pi * t), 1, 0), 0.5),
        (t**4, 0.2),
    ],
    ids=["square pulse", "spike", "late smooth start", "square wave", "flat start"],
)
def test_the_controller_misses_nothing_that_starts_from_rest(force, integral):
    simulation, velocity = sliding_fluid(force)
    states = list(simulation.steps(until=1, tolerance=1e-4))
    assert velocity(states[-1]) == pytest.approx(integral, rel=1e-2)
    assert len(states) < 900


def test_with_a_tolerance_dt_is_the_longest_step():
    times = [state.t for state in sliding_fluid(1)[0].steps(dt=0.01, until=1, tolerance=1e-3)]
    assert np.diff(times).max() <= 0.01 * (1 + 1e-6)


def test_given_times_are_the_steps():
    simulation, velocity = sliding_fluid(2)
    times = np.geomspace(1e-3, 1, 30)
    states = list(simulation.steps(times=[0, *times]))
    assert [state.t for state in states] == list(times)
    assert velocity(states[-1]) == pytest.approx(2)
    assert simulation.work.factorisations < 10


def values_of(series, times):
    inputs, found = Inputs([series]), []
    for time in times:
        t.Set(time)
        found.append(inputs.factors())
    return np.squeeze(found)


def test_a_time_series_interpolates_holds_and_repeats():
    knots, values, times = [1, 1.5, 3], [2, -1, 4], np.linspace(-9, 9, 73)
    assert values_of(ngbiot.time_series(knots, values), times) == pytest.approx(
        np.interp(times, knots, values)
    )
    periodic = ngbiot.time_series(knots, values, period=2.5)
    assert values_of(periodic, times) == pytest.approx(np.interp(times, knots, values, period=2.5))
    assert values_of(ngbiot.time_series([0, 2], [[0, 1], [4, 3]]), [0.5]) == pytest.approx([1, 1.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1]), "one value for each"),
        (([0, 1, 1], [1, 2, 3]), "must increase"),
        (([0, 1], [1, np.nan]), "NaN"),
    ],
)
def test_a_bad_time_series_is_refused(arguments, message):
    with pytest.raises(ngbiot.SetupError, match=message):
        ngbiot.time_series(*arguments)


def overshoot(dt):
    simulation, bed = terzaghi.column(1, None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        state = next(simulation.steps(dt=dt, until=3 * dt))
        simulation.run(dt=dt, until=3 * dt)
    peak = terzaghi.profile(state, bed, np.linspace(7, 10, 61)).max()
    return peak / terzaghi.UNDRAINED - 1, [str(each.message) for each in caught]


def test_one_warning_comes_when_the_pore_pressure_oscillates():
    excess, messages = overshoot(1e-4)
    assert excess > 0.05
    assert len(messages) == 1
    assert "porous.pressure will oscillate" in messages[0]
    advised = float(messages[0].split("at least ")[1].split(". ")[0])
    excess, messages = overshoot(1.01 * advised)
    assert excess < 0.02
    assert not messages
