"""A state is a value, and models and results can go to other processes."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest
from ngsolve import CF, L2, GridFunction, Parameter, VoxelCoefficient, cos, exp, x, y

import ngbiot
from ngbiot import Simulation, t
from ngbiot.mesh import layers
from ngbiot_physics import Darcy, Fixed

COPIES = [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


def seepage(permeability, mesh=None):
    rock = Darcy("rock", permeability=permeability, viscosity=1)
    plugins = [rock, Fixed(rock.pressure, "left", 1), Fixed(rock.pressure, "right")]
    return Simulation(mesh or layers({"rock": 1}, maxh=0.5), plugins)


@pytest.mark.parametrize("kind", ["parameter", "function", "second vector"])
def test_a_sweep_keeps_each_answer(kind):
    mesh, knob = layers({"rock": 1}, maxh=0.5), Parameter(1)
    cells = GridFunction(L2(mesh), multidim=2)
    cells.vecs[0][:] = cells.vecs[1][:] = 1
    data = {"parameter": knob, "function": cells, "second vector": cells.MDComponent(1)}[kind]
    simulation, states = seepage(data, mesh), []
    for value in (1, 2, 4):
        knob.Set(value)
        cells.vecs[int(kind == "second vector")][:] = value
        states.append(simulation.steady())
    assert [state.flow_rate("right") for state in states] == pytest.approx([1, 2, 4])
    assert [state.probe("darcy_flux", (0.5, 0.5))[0] for state in states] == pytest.approx(
        [1, 2, 4]
    )
    assert knob.Get() == 4


def test_a_state_outlives_its_dict_its_copies_and_its_mesh():
    values = {"rock": 3}
    simulation = seepage(values)
    state = simulation.steady()
    values["rock"] = 5
    state["rock.pressure"].vec[:] = 0
    simulation.mesh.Refine()
    assert state.flow_rate("right") == pytest.approx(3)
    assert state["rock.pressure"](state.mesh(0.25, 0.5)) == pytest.approx(0.75)
    with pytest.raises(ngbiot.SetupError, match="Make a new Simulation"):
        simulation.steady()


def test_a_loaded_run_notices_that_it_was_replaced_and_that_the_data_differs(tmp_path):
    seepage(1).steady(output=tmp_path)
    run = ngbiot.load(tmp_path)
    with pytest.warns(UserWarning, match="other data"):
        ngbiot.load(tmp_path, simulation=seepage(2))[0].flow_rate("right")
    seepage(2).steady(output=tmp_path, overwrite=True)
    with pytest.raises(ngbiot.SetupError, match="replaced"):
        run[0]


@pytest.mark.parametrize("duplicate", COPIES)
def test_copied_plugins_follow_the_time_and_read_their_cells(duplicate):
    mesh = layers({"rock": 1}, maxh=0.3)
    cells = GridFunction(L2(mesh))
    cells.Set(1 + 9 * x * y)
    rock = Darcy("rock", permeability=cells, viscosity=1, storage=1, source=2 * t)
    plugins = [rock, Fixed(rock.pressure, "left")]
    expected = Simulation(mesh, plugins).run(0.5, 1).total("energy")
    assert Simulation(mesh, duplicate(plugins)).run(0.5, 1).total("energy") == pytest.approx(
        expected
    )
    assert duplicate(Simulation(mesh, plugins)).run(0.5, 1).total("energy") == pytest.approx(
        expected
    )


@pytest.mark.parametrize("duplicate", COPIES)
def test_fields_of_a_state_and_histories_can_be_copied(duplicate):
    history = ngbiot.History({"out": lambda state: state.flow_rate("right")})
    state = seepage(2).run(1, 2, history=history)
    assert duplicate(history)["out"] == pytest.approx([2, 2])
    function = duplicate(state["rock.pressure"])
    assert function(function.space.mesh(0.25, 0.5)) == pytest.approx(0.75)


@pytest.mark.slow
def test_a_pool_takes_simulations_and_returns_states():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        states = pool.map(Simulation.steady, [seepage(value + t) for value in (1, 2)])
    assert [state.flow_rate("right") for state in states] == pytest.approx([1, 2])


def test_a_state_whose_plugins_do_not_pickle_keeps_its_fields():
    class Local(Darcy):
        pass

    rock = Local("rock", permeability=1, viscosity=1, storage=1, source=1)
    state = pickle.loads(pickle.dumps(Simulation(layers({"rock": 1}, maxh=1), [rock]).run(1, 2)))
    assert state.probe("pressure", (0.5, 0.5)) == pytest.approx(2)
    with pytest.raises(ngbiot.SetupError, match="let the plugins pickle"):
        state.total("energy")


def test_what_the_tree_does_not_show_is_assembled_anew():
    def volume(source):
        rock = Darcy("rock", permeability=1, viscosity=1, storage=1, source=source)
        return Simulation(layers({"rock": 1}, maxh=1), [rock]).run(0.1, 0.5).total("fluid_content")

    frames = np.linspace(0, 2, 5)[:, None, None] * np.ones((5, 3, 3))
    movie = VoxelCoefficient((0, 0, 0), (1, 1, 1), frames, linear=True, trafocf=CF((x, y, t)))
    assert volume(movie) == pytest.approx(volume(2 * t))
    assert volume(exp(1j * (t - x)).real) == pytest.approx(volume(cos(t - x)))


def test_a_parameter_out_of_range_is_refused_every_time():
    simulation = seepage(Parameter(-1))
    for options in ({"tolerance": 0.01}, {"dt": 1}, {"dt": 1}):
        with pytest.raises(ngbiot.SetupError, match="permeability must be positive"):
            simulation.run(until=1, **options)
