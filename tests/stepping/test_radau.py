"""Radau IIA: its order and its work, and where it meets the other features."""

import numpy as np
import pytest
from ngsolve import IfPos, Parameter, cos, exp, sin, x, y

import ngbiot
from models import channel, coupled, difference, make_bed, rates, two_layers
from ngbiot import Simulation, t
from ngbiot.solvers.linear import Unsolved
from ngbiot.solvers.stages import StageSolver
from ngbiot_physics import Convection, Darcy, Fixed, Stokes, StrainDependentPermeability, Traction
from schemes import MATERIALS, work_and_errors

pytestmark = pytest.mark.filterwarnings("ignore:The step .* is so small")
UNIT, STIFF = MATERIALS.values()


def test_every_field_has_third_order_and_the_work_is_small():
    (_, coarse), (work, fine) = (work_and_errors(UNIT, "radau", n) for n in (28, 56))
    assert (rates([coarse, fine]) > 2.8).all()
    assert fine.max() < 1e-4
    assert (work.factorisations, work.solves <= 200) == (2, True)


@pytest.mark.slow
def test_stiff_data_takes_a_twentieth_of_the_solves_of_bdf2():
    work, errors = work_and_errors(STIFF, "radau", 180)
    assert errors.max() < 1e-4
    # BDF2 is of second order at best, and takes a solve for each step.
    assert work_and_errors(STIFF, "bdf2", 1000)[1].max() * (1000 / 20 / work.solves) ** 2 > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("dt", [1e-3, 3e-5])
def test_a_wall_with_inertia_is_stable_for_600_steps(dt):
    from artery import artery

    model = artery(0.5, 0.03)[0]
    simulation = Simulation(model.mesh, model._model.originals, scheme="radau")
    energies = np.array([state.total("energy") for state in simulation.steps(dt, 600 * dt)])
    after = energies[round(0.003 / dt) :]
    assert 0 < after[-1] < after[0] >= after.max()


def changing():
    """All kinds of coefficients change, and two nonlinear terms matter."""
    fluid = Stokes("fluid", viscosity=0.1 + 0.05 * sin(4 * t), density=1.3 + t)
    bed = make_bed(storage=0.2 + 0.1 * sin(5 * t), young=7 + 3 * t, permeability=0.05 * exp(-t))
    fluid, bed, plugins = coupled(fluid=fluid, bed=bed)
    return [
        *plugins,
        Convection(fluid),
        StrainDependentPermeability(bed, exponent=3),
        Fixed(fluid.velocity, "fluid_left", (4 * y * (1 - y) * sin(3 * t) ** 3, 0)),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
    ]


@pytest.mark.slow
def test_changing_coefficients_and_nonlinear_terms_keep_the_order_and_the_balance(monkeypatch):
    mesh = two_layers(0.6)
    ends = [Simulation(mesh, changing(), scheme="radau").run(0.4 / n, 0.4) for n in (2, 4, 12)]
    assert rates([difference(state, ends[-1]) for state in ends[:2]]) > 2.8
    balance = ends[0].balance()
    assert abs(balance.residual) < 1e-8 * max(map(abs, balance.outflows.values()))
    assert difference(Simulation(mesh, changing()).run(0.01, 0.4), ends[-1]) < 5e-3

    def fail(*arguments):
        raise Unsolved("as if")

    monkeypatch.setattr(StageSolver, "_together", fail)
    in_turn = Simulation(mesh, changing(), scheme="radau").run(0.2, 0.4)
    assert difference(in_turn, ends[0]) < 1e-6
    assert in_turn.flow_rate("fluid_right") == pytest.approx(ends[0].flow_rate("fluid_right"))


def test_a_sealed_body_keeps_its_fluid_while_its_storage_changes():
    storage = 1e-10 * (2 + sin(3 * t))
    rock = Darcy("rock", permeability=1e-9, viscosity=1e-3, storage=storage, source=1e-5 * t * t)
    simulation = Simulation(
        ngbiot.mesh.layers({"rock": 0.1}, width=0.1, maxh=0.05), [rock], scheme="radau"
    )
    pressure = simulation.run(0.5, 1).probe("pressure", (0.05, 0.05))
    assert pressure == pytest.approx(1e5 / 3 / (2 + np.sin(3)), rel=1e-8)


def plug(speed, **options):
    """A column of fluid that moves as one, so that its pressure is density times acceleration."""
    fluid = Stokes("fluid", viscosity=1e-3, density=1e3)
    plugins = [
        fluid,
        Fixed(fluid.velocity, "left", (speed, 0)),
        Fixed(fluid.velocity, ["top", "bottom"], component="normal"),
    ]
    return Simulation(ngbiot.mesh.layers({"fluid": 1}, maxh=0.5), plugins, **options)


@pytest.mark.parametrize("since", [0, 0.25])
def test_a_sudden_inflow_leaves_no_impulse_in_the_pressure(since):
    states = plug(IfPos(t - since, 1, 0), scheme="radau").steps(0.1, 0.4)
    assert max(abs(state.probe("pressure", (0, 0.5))) for state in states) < 1e-3


def test_a_parameter_that_is_moved_by_hand_passes_smoothly_through_the_stages():
    speed, errors = Parameter(np.sin(0.1)), []
    for state in plug(speed, scheme="radau").steps(0.1, 2.5):
        speed.Set(np.sin(state.t + 0.1))
        errors.append(state.probe("pressure", (0, 0.5)) / 1e3 - np.cos(state.t))
    assert abs(np.array(errors[3:])).max() < 5e-4


def test_a_tolerance_bounds_the_error():
    mesh, plugins = two_layers(0.6), channel()[2]
    true = Simulation(mesh, plugins, scheme="radau").run(1 / 64, 1)
    assert (
        difference(Simulation(mesh, plugins, scheme="radau").run(until=1, tolerance=1e-4), true)
        < 1e-4
    )


@pytest.mark.parametrize("solver", ["umfpack", "multigrid"])
def test_other_solvers_give_the_same(solver):
    mesh, plugins = two_layers(0.4), channel()[2]
    one, two = (Simulation(mesh, plugins, scheme="radau", solver=s) for s in (solver, "auto"))
    assert difference(one.run(0.2, 0.4), two.run(0.2, 0.4)) < 1e-7
    assert one.work.solver == solver


def test_a_plugins_real_solver_serves_the_complex_equations():
    from scipy.sparse.linalg import splu

    class Own:
        @ngbiot.hookimpl
        def ngbiot_solvers(self):
            yield ngbiot.Solver(
                "own", lambda a, _: splu(a.astype(float, casting="safe").tocsc()).solve
            )

    mesh, plugins = two_layers(0.6), [*channel()[2], Own()]
    one, two = (Simulation(mesh, plugins, scheme="radau", solver=s) for s in ("own", "auto"))
    assert difference(one.run(0.2, 0.4), two.run(0.2, 0.4)) < 1e-8
    assert (one.work.solver, one.work.factorisations) == ("own", 2)


def test_a_run_resumes_with_the_same_scheme_or_another(tmp_path):
    mesh, plugins = two_layers(0.6), channel()[2]
    whole = Simulation(mesh, plugins, scheme="radau").run(0.05, 0.6)
    Simulation(mesh, plugins, scheme="radau").run(0.05, 0.3, output=tmp_path)
    more = {"output": tmp_path, "resume": True}
    assert (
        difference(Simulation(mesh, plugins, scheme="radau").run(0.05, 0.6, **more), whole) < 1e-9
    )
    onward = Simulation(mesh, plugins, whole, "radau").run(0.05, 0.7)
    assert difference(Simulation(mesh, plugins).run(0.05, 0.7, **more), onward) < 1e-2


def test_an_enclosed_fluid_gets_a_pressure_of_zero_mean_and_refuses_a_net_inflow():
    fluid, mesh = (
        Stokes("fluid", viscosity=1, density=1),
        ngbiot.mesh.layers({"fluid": 1}, maxh=0.5),
    )
    shaken = Fixed(fluid.velocity, ["left", "right", "top", "bottom"], (sin(t), 0))
    state = Simulation(mesh, [fluid, shaken], scheme="radau").run(0.1, 0.3)
    assert state.probe("pressure", (0, 0.5)) == pytest.approx(np.cos(0.3) / 2, rel=1e-4)
    filled = Fixed(fluid.velocity, ["left", "right", "top", "bottom"], (t * x, 0))
    with pytest.raises(ngbiot.SetupError, match="nowhere to go"):
        Simulation(mesh, [fluid, filled], scheme="radau").run(0.1, 0.3)


def test_flow_rates_are_those_of_the_end_of_the_step():
    bed = make_bed("soil", permeability=1e3)
    plugins = [
        bed,
        Fixed(bed.displacement, ["left", "right", "bottom"], component="normal"),
        Fixed(bed.pressure, "top"),
        Traction(bed, "top", pressure=1 - cos(t)),
    ]
    state = Simulation(ngbiot.mesh.layers({"soil": 1}, maxh=0.5), plugins, scheme="radau").run(
        0.1, 1
    )
    assert state.flow_rate("top") == pytest.approx(0.8 * np.sin(1) * 1.3 * 0.4 / 4.9, rel=1e-4)
