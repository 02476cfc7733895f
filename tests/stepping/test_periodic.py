"""The periodic cycle, against closed forms and against long runs."""

import pickle

import numpy as np
import pytest
from ngsolve import IfPos, Parameter, cos, exp, pi, sin, x, y

import ngbiot
from models import channel, coupled, difference, make_bed, two_layers
from ngbiot import SetupError, Simulation, t
from ngbiot_physics import (
    Convection,
    Darcy,
    Fixed,
    Inflow,
    PointSource,
    Stokes,
    Traction,
    Windkessel,
)

pytestmark = pytest.mark.filterwarnings("ignore:The (step|period) .* is so")
WAVE, PERIOD, INSIDE = sin(2 * pi * t), 2 * pi / 3, (0.5, 0.5)


def tank(source, storage=2, **options):
    """A sealed rock whose pressure is uniform: d(storage p)/dt = source."""
    rock = Darcy("rock", permeability=1, viscosity=1, storage=storage, source=source)
    return Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=1), [rock], **options)


def pressures(cycle, point=INSIDE):
    return np.array([state.probe("pressure", point) for state in cycle])


def outlet(inflow, beyond=0):
    """A plug of fluid fills a compliance that drains over a thousand periods."""
    fluid = Stokes("fluid", viscosity=1e-3, density=1)
    circuit = Windkessel(
        fluid, "right", proximal=0, compliance=1, distal=1000, distal_pressure=beyond
    )
    plugins = [
        fluid,
        circuit,
        Fixed(fluid.velocity, "left", (inflow, 0)),
        Fixed(fluid.velocity, ["top", "bottom"], component="normal"),
    ]
    return Simulation(ngbiot.mesh.layers({"fluid": 1}, maxh=1), plugins), circuit


def test_a_linear_model_takes_no_steps_and_is_where_a_run_ends_up():
    mesh, plugins = two_layers(0.6), channel()[2]
    cycle = Simulation(mesh, plugins, start=0.3).periodic(PERIOD, 4)
    assert (cycle.cycles, len(cycle)) == (0, 4)
    assert [state.t for state in cycle] == pytest.approx(0.3 + PERIOD * np.arange(4) / 4)
    end = Simulation(mesh, plugins, scheme="radau", start=0.3).run(
        PERIOD / 40, 0.3 + 10.25 * PERIOD
    )
    assert difference(cycle[1], end) < 1e-5
    for take in (lambda s: s.flow_rate("porous_right"), lambda s: s.total("storage_rate")):
        assert take(cycle[1]) == pytest.approx(take(end), rel=1e-3)
    assert abs(cycle[1].balance().residual) < 1e-10


def test_it_takes_as_many_harmonics_as_the_data_has_whatever_the_count():
    source = cos(2 * pi * t) + 50 * cos(32 * pi * t) + cos(2 * pi * 131 * t)
    cycle = tank(source).periodic(1, 3)
    expected = sum(
        a * np.sin(2 * pi * k * cycle.times) / (4 * pi * k) for k, a in ((1, 1), (16, 50), (131, 1))
    )
    assert cycle.cycles == 0
    assert pressures(cycle) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("storage", [2, 1e-12, 2 + cos(2 * pi * t)])
@pytest.mark.slow
def test_an_open_level_is_that_of_the_initial_state(storage):
    size = storage if isinstance(storage, float) else 1
    cycle = tank(size * WAVE, storage, initial={"pressure": 5}).periodic(1, 4)
    held = np.array([3, 2, 1, 2]) if hasattr(storage, "dim") else np.full(4, storage)
    expected = (5 * held[0] + size * (1 - np.cos(2 * pi * cycle.times)) / (2 * pi)) / held
    assert pressures(cycle) == pytest.approx(expected, rel=1e-6)


def test_a_sealed_coupled_model_keeps_its_content_and_not_a_zero_mean():
    fluid, bed, plugins = coupled(bed=make_bed(source=WAVE, permeability=1))
    plugins += [
        Fixed(fluid.velocity, ["top", "fluid_sides"]),
        Fixed(bed.displacement, ["bottom", "porous_sides"]),
    ]
    simulation = Simulation(two_layers(0.6), plugins, {bed.pressure: 3}, "radau")
    assert difference(simulation.periodic(1, 1)[0], simulation.run(1 / 40, 8)) < 1e-4


@pytest.mark.parametrize("source", [WAVE + 1e-3, IfPos(WAVE - 0.01, 1, -1)])
def test_a_net_inflow_is_refused(source):
    with pytest.raises(SetupError, match="net inflow"):
        tank(source).periodic(1, 4)


@pytest.mark.parametrize(
    "source",
    [
        sin(6.3 * t),
        1e5 + sin(3 * t),
        WAVE * (1 - exp(-t)),
        WAVE * IfPos(t - 500, 2, 1),
        IfPos(1e-4 - (t - 0.3) ** 2, 1, 0),
        sin(5 * t - x),
        ngbiot.time_series([0, 0.5, 1], [0, 1, 0]),
    ],
)
def test_data_that_is_not_periodic_is_refused(source):
    with pytest.raises(SetupError, match="not periodic"):
        tank(source).periodic(1, 4)


@pytest.mark.parametrize("arguments", [(0, 4), (np.nan, 4), ("1", 4), (1, 0), (1, 2.5), (1, True)])
def test_bad_arguments(arguments):
    with pytest.raises(SetupError, match=r"(period|count) must be"):
        tank(WAVE).periodic(*arguments)


def test_a_measured_inflow_with_kinks_gives_the_stepwise_pressure_and_the_slow_mean():
    inflow = ngbiot.time_series([0, 0.13, 0.4], [0, 1, 0], period=1)
    simulation, circuit = outlet(inflow)
    cycle = simulation.periodic(1, 10)
    stored = np.array([state.probe(circuit.pressure) for state in cycle])
    slopes = np.array([0, 1 / 0.13, *[-1 / 0.27] * 3, *[0] * 5])
    assert pressures(cycle, (0, 0.5)) - stored == pytest.approx(slopes, abs=1e-4)
    assert cycle.amplitude(circuit.pressure, 0)(cycle[0].mesh(*INSIDE)) == pytest.approx(
        200, rel=1e-6
    )
    assert 0 < cycle.cycles < 8


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (IfPos(WAVE - 0.999, 1, 0), np.arccos(0.999) / pi),
        (exp(-((sin(pi * (t - 0.25)) / 3e-3) ** 2)), 3e-3 / pi**0.5),
    ],
)
@pytest.mark.slow
def test_a_narrow_pulse_between_the_states_counts(pulse, area):
    simulation, circuit = outlet(0, pulse)
    assert simulation.periodic(1, 3)[2].probe(circuit.pressure) == pytest.approx(area, rel=1e-3)


@pytest.mark.slow
def test_a_nonlinear_model_is_found_in_a_few_cycles():
    fluid = Stokes("fluid", viscosity=0.05, density=1)
    plugins = [
        fluid,
        Convection(fluid),
        Windkessel(fluid, "right", proximal=1, compliance=1, distal=100),
        Fixed(fluid.velocity, "left", (4 * y * (1 - y) * (1 + WAVE), 0)),
        Fixed(fluid.velocity, ["top", "bottom"]),
    ]
    mesh = ngbiot.mesh.layers({"fluid": 1}, maxh=0.5)
    cycle = Simulation(mesh, plugins).periodic(1, 4)
    assert cycle.cycles < 9
    assert difference(Simulation(mesh, plugins, cycle[0], "radau").run(0.02, 1.5), cycle[2]) < 1e-4
    # All of the mean inflow passes the resistance, which a cycle that still drifts would miss.
    mean = cycle.amplitude(plugins[2].pressure, 0)(mesh(*INSIDE))
    assert mean == pytest.approx(100 * 2 / 3, rel=1e-5)
    assert abs(cycle[0].balance().residual) < 1e-8
    with pytest.raises(SetupError, match="count of 8"):
        cycle.amplitude("stress", 2)


def test_a_cycle_is_stored_and_recorded_like_a_run(tmp_path):
    size = Parameter(1)
    simulation = tank(size * WAVE)
    history = ngbiot.History({"p": lambda state: state.probe("pressure", INSIDE)})
    cycle = simulation.periodic(1, 5, output=tmp_path, history=history)
    expected, _ = (1 - np.cos(2 * pi * cycle.times)) / (4 * pi), size.Set(3)
    stored = ngbiot.load(tmp_path, simulation=simulation)
    copies = pickle.loads(pickle.dumps(list(cycle)))
    for found in (history["p"], stored.history["p"], pressures(stored), pressures(copies)):
        assert found == pytest.approx(expected, abs=1e-9)
    for states in (cycle, stored):
        assert states[1].balance().source == pytest.approx(np.sin(2 * pi / 5))
        assert states[1].balance().storage_rate == pytest.approx(np.sin(2 * pi / 5))
    assert (tmp_path / "series.pvd").read_text().count("<DataSet") == 5
    with pytest.raises(SetupError, match="already holds a run"):
        simulation.periodic(1, 5, output=tmp_path)


@pytest.mark.parametrize("storage", [1, 1 + 1e-12 * WAVE])
def test_amplitudes_and_phases_count_from_time_zero(storage, tmp_path):
    rock = Darcy("rock", permeability=1e6, viscosity=1, storage=storage)
    plugins = [
        rock,
        Fixed(rock.pressure, "top", -3),
        Inflow(rock, "bottom", 2 * cos(4 * pi * t - 1)),
    ]
    cycle = Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=1), plugins, start=0.1).periodic(1, 8)
    point = cycle[0].mesh(*INSIDE)
    assert cycle.amplitude("darcy_flux", 2)(point) == pytest.approx((0, 2), abs=1e-3)
    assert cycle.amplitude(rock.pressure, 2)(point) == pytest.approx(1e-6, rel=1e-3)
    assert cycle.amplitude(rock.pressure, 1)(point) < 1e-9
    assert cycle.phase(rock.pressure, 2)(point) == pytest.approx(-1, abs=1e-3)
    assert abs(cycle.phase(rock.pressure, 0)(point)) == pytest.approx(pi)
    assert cycle.phase(lambda state: state.flow_rate("top"), 2) == pytest.approx(-1, abs=1e-3)
    assert len(ngbiot.plot(cycle, "darcy_flux", harmonic=2).axes) == 4
    spectrum = ngbiot.plot(cycle, lambda state: state.flow_rate("top")).axes[0].lines[0]
    assert spectrum.get_ydata()[:3] == pytest.approx([0, 0, 2], abs=1e-3)


def test_multigrid_gives_the_same_cycle():
    mesh, plugins = two_layers(0.4), channel()[2]
    one, two = (Simulation(mesh, plugins, solver=name) for name in ("multigrid", "auto"))
    assert difference(one.periodic(PERIOD, 1)[0], two.periodic(PERIOD, 1)[0]) < 1e-7
    assert one.work.solver == "multigrid"


@pytest.mark.slow
def test_a_body_that_only_the_fluid_holds_stays_where_it_started_or_drifts():
    def floating(push):
        fluid, bed, plugins = coupled()
        plugins += [
            Fixed(fluid.velocity, "top"),
            Fixed(bed.displacement, "bottom", component="normal"),
            Traction(bed, "porous_left", pressure=push),
        ]
        return Simulation(two_layers(0.6), plugins, scheme="radau")

    assert difference(floating(WAVE).periodic(1, 1)[0], floating(WAVE).run(1 / 30, 12)) < 1e-3
    with pytest.raises(ngbiot.SolveError, match="drift"):
        floating(WAVE + 0.1).periodic(1, 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_storage_that_jumps_at_the_start_keeps_the_fluid(sign):
    storage = IfPos(sign * WAVE, 2, 1)
    cycle = tank(0, storage, initial={"pressure": 6}).periodic(1, 4)
    assert pressures(cycle)[1::2] == pytest.approx([3, 6][::sign])


def layered(source, inflow, permeability=1e-18):
    mesh = ngbiot.mesh.layers({"sand": 1, "rock": 1}, maxh=1)
    values = {"sand": 1e-10, "rock": permeability}
    ground = Darcy(["sand", "rock"], permeability=values, viscosity=1e-3, storage=1e-13)
    return mesh, [ground, PointSource(ground, INSIDE, source), Inflow(ground, "top", inflow)]


def test_a_small_load_in_tight_rock_counts_beside_a_large_one_in_sand():
    def amplitude(source, inflow):
        mesh, plugins = layered(source, inflow)
        cycle = Simulation(mesh, [*plugins, Fixed(plugins[0].pressure, "sand_left")]).periodic(1, 1)
        return cycle.amplitude("pressure", 2)(mesh(*INSIDE))

    small = 1e-11 * sin(4 * pi * t)
    assert amplitude(small, 1e-3 * WAVE) == pytest.approx(amplitude(small, 0), rel=1e-6)
    with pytest.raises(SetupError, match="not periodic"):
        amplitude(1e-11 * t, 1e-3 * WAVE)


def test_a_rough_net_inflow_into_tight_rock_is_refused():
    with pytest.raises(SetupError, match="net inflow"):
        Simulation(*layered(IfPos(WAVE, 1e-11 * WAVE, 0), 0, 1e-25)).periodic(1, 1)


def test_six_digits_of_the_period_do_for_steep_data():
    simulation, circuit = outlet(0, exp(-((sin(pi * 0.97 * t) / 0.1) ** 2)))
    assert simulation.periodic(1.03093, 1)[0].probe(circuit.pressure) == pytest.approx(0.0566, 1e-2)
