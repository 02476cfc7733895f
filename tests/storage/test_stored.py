import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from ngsolve import x

import ngbiot
from ngbiot_physics import Biot, Darcy, Fixed, NormalFlux, NoSlip, Stokes, Windkessel

FIXTURE = Path(__file__).parents[1] / "data" / "run_v1"
POINT = (0.3, -0.4)


@pytest.fixture(scope="module")
def stored(channel, tmp_path_factory):
    model, folder = channel(), tmp_path_factory.mktemp("run")
    return model, folder, list(model.simulation.steps(0.1, 0.3, output=folder))


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored[1], tmp_path / "copy")


def test_loaded_states_probe_like_the_live_ones(stored):
    model, folder, live = stored
    run = ngbiot.load(folder)
    assert [state.t for state in run] == list(run.times) == [0, *(state.t for state in live)]
    for state, original in zip(run[1:], live, strict=True):
        for key in (model.bed.pressure, "porous.displacement", "total_pressure", "velocity"):
            assert state.probe(key, POINT) == pytest.approx(original.probe(key, POINT), rel=1e-11)
    line = "darcy_flux", (0.3, -0.9), (0.35, 0.5), 9
    assert run[-1].sample(*line) == pytest.approx(live[-1].sample(*line), nan_ok=True)
    bars = [ngbiot.plot(state).axes[1].get_ylim() for state in (run[-1], live[-1])]
    assert bars[0] == pytest.approx(bars[1])


def test_what_needs_the_plugins_needs_the_simulation(stored, channel):
    _, folder, live = stored
    for ask in (lambda s: s.force("top"), lambda s: s.probe("stress", POINT)):
        with pytest.raises(ngbiot.SetupError, match="simulation=simulation"):
            ask(ngbiot.load(folder)[-1])
        state = ngbiot.load(folder, simulation=channel().simulation)[-1]
        assert ask(state) == pytest.approx(ask(live[-1]), rel=1e-12)


def test_a_loaded_state_can_start_another_run(stored, channel):
    _, folder, live = stored
    ends = [
        channel(initial=start).simulation.run(0.1, 0.5).probe("pressure", POINT)
        for start in (live[-1], ngbiot.load(folder)[-1])
    ]
    assert ends[0] == pytest.approx(ends[1], rel=1e-10)


def test_a_curved_3d_run_with_jumps_comes_back(tmp_path):
    mesh = ngbiot.mesh.tube(length=1, radius=1, thickness=0.8, maxh=1.5)
    young = {"fluid": 1, "porous": 5}
    bed = Biot(list(young), young=young, poisson=0.3, permeability=1, viscosity=1, storage=1)
    plugins = [bed, Fixed(bed.displacement, "outer"), Fixed(bed.pressure, "ends", x)]
    state = ngbiot.Simulation(mesh, plugins).run(1, 1, output=tmp_path)
    for key in ("displacement", "total_pressure"):
        line = key, (0.1, 0, 0), (0.9, 1.2, 1.2), 7
        assert ngbiot.load(tmp_path)[1].sample(*line) == pytest.approx(state.sample(*line))


def test_format_version_one_loads_and_resumes(channel, tmp_path):
    """The fixture is `channel(initial=...)` below, after two steps of 0.1."""
    run = ngbiot.load(FIXTURE)
    assert run[0].probe("porous.pressure", POINT) == pytest.approx(0.3**2)
    assert run[0].probe("darcy_flux", POINT) == pytest.approx([-2.4, 0])
    simulation = channel(run.mesh, initial={"porous.pressure": x * x}).simulation
    history = ngbiot.History({"p": lambda state: state.probe("pressure", POINT)})
    # What the release that wrote it gives in one run, with no restart after its misfitting start.
    expected = [0.012401687255868, 0.005275893003736, 0.011952380021896, 0.017849229774986]
    assert run.history["p"] == pytest.approx(expected[:2], rel=1e-8)
    assert run[2].probe("pressure", POINT) == pytest.approx(expected[1], rel=1e-8)
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    simulation.run(0.1, 0.4, history=history, output=folder, resume=True)
    assert history["p"] == pytest.approx(expected, rel=1e-8)
    assert json.loads((folder / "ngbiot.json").read_text())["version"] == 2
    states = ngbiot.load(folder, simulation=simulation)[1:]
    assert [state.probe("pressure", POINT) for state in states] == pytest.approx(expected, rel=1e-8)
    assert all(abs(state.balance().residual) < 1e-10 for state in states)


def test_format_version_two_loads_and_resumes(channel, tmp_path):
    """The fixture is the run below, after two steps of 0.1."""
    folder = shutil.copytree(FIXTURE.with_name("run_v2"), tmp_path / "run")
    run = ngbiot.load(folder)
    simulation = channel(run.mesh, initial={"porous.pressure": x * x}).simulation
    history = ngbiot.History({"p": lambda state: state.probe("pressure", POINT)})
    expected = [state.probe("pressure", POINT) for state in simulation.steps(0.1, 0.4)]
    assert [state.probe("pressure", POINT) for state in run[1:]] == pytest.approx(expected[:2])
    assert run[0].probe("darcy_flux", POINT) == pytest.approx([-2.4, 0])
    simulation.run(0.1, 0.4, history=history, output=folder, resume=True)
    assert history["p"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(version=3), "format version 3.*Upgrade"),
        (lambda m: m["fields"][1]["parts"][0].update(check=0.5), "basis functions"),
        (lambda m: m["outputs"][0]["pieces"][0].update(check=0.5), "basis functions"),
        (lambda m: m["fields"][0].update(space="Draw"), "damaged"),
        (lambda m: m.pop("fields"), "damaged"),
    ],
)
def test_a_run_that_might_load_wrongly_is_refused(copy, change, message):
    manifest = json.loads((copy / "ngbiot.json").read_text())
    change(manifest)
    (copy / "ngbiot.json").write_text(json.dumps(manifest))
    with pytest.raises(ngbiot.SetupError, match=message):
        ngbiot.load(copy)


def test_the_basis_check_sees_renumbered_unknowns(stored):
    from ngsolve.comp import H1, Reorder

    from ngbiot.storage.manifest import basis

    layout = stored[2][0]._source.layout
    space = H1(layout.mesh, order=2)
    own, other = (basis(layout, each, frozenset({0, 1})) for each in (space, Reorder(space)))
    assert own["size"] == other["size"]
    assert abs(own["check"] - other["check"]) > 1e-3


def test_a_damaged_state_spoils_no_other_and_no_pickle_is_read(copy):
    (copy / "states/000001.npz").write_bytes((copy / "states/000001.npz").read_bytes()[:900])
    np.savez(copy / "states/000002.npz", t=np.array([{}], dtype=object))
    run = ngbiot.load(copy)
    for number in (1, 2):
        with pytest.raises(ngbiot.SetupError, match=rf"00000{number}\.npz.*damaged"):
            run[number]
    assert run[3].t == 0.3


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_is_replaced_only_on_request_and_other_files_stay(stored, copy):
    simulation = stored[0].simulation
    own = [copy / name for name in ("history.csv", "states/notes.npz", "paraview/view.vtu")]
    for path in own:
        path.write_text("mine")
    before = contents(copy)
    with pytest.raises(ngbiot.SetupError, match="overwrite=True"):
        simulation.steps(1, 1, output=copy)
    with pytest.raises(ngbiot.SetupError, match=r"history\.csv"):
        simulation.run(1, 1, output=copy, overwrite=True, history=ngbiot.History({"a": repr}))
    assert contents(copy) == before
    simulation.run(1, 1, output=copy, overwrite=True)
    assert list(ngbiot.load(copy).times) == [0, 1]
    assert len(list(copy.glob("paraview/0*"))) == 4
    assert [path.read_text() for path in own] == ["mine"] * 3


def test_a_model_that_cannot_be_solved_replaces_nothing(stored, copy):
    fluid, before = Stokes("fluid", viscosity=1, density=0, force=(1, 0)), contents(copy)
    with pytest.raises(ngbiot.NgbiotError):
        ngbiot.Simulation(stored[0].mesh, [fluid]).run(1, 1, output=copy, overwrite=True)
    assert contents(copy) == before


def test_a_folder_with_a_foreign_file_of_ours_is_refused(stored, tmp_path):
    (tmp_path / "mesh.npz").write_text("mine")
    with pytest.raises(ngbiot.SetupError, match="would be overwritten"):
        stored[0].simulation.run(1, 1, output=tmp_path, overwrite=True)
    with pytest.raises(ngbiot.SetupError, match="Cannot write"):
        stored[0].simulation.run(1, 1, output=tmp_path / "mesh.npz")
    with pytest.raises(ngbiot.SetupError, match="no stored run"):
        ngbiot.load(tmp_path)


def test_a_second_writer_is_refused_until_the_first_is_done(stored, tmp_path):
    simulation = stored[0].simulation
    first = simulation.steps(0.1, 1, output=tmp_path)
    next(first)
    with pytest.raises(ngbiot.SetupError, match="Another run is writing"):
        simulation.run(0.1, 1, output=tmp_path, overwrite=True)
    assert len(ngbiot.load(tmp_path)) == 2
    first.close()
    assert simulation.run(0.1, 0.2, output=tmp_path, resume=True).t == 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": None, "resume": True}, "need a folder"),
        ({"resume": True, "overwrite": True}, "not both"),
        ({"overwrite": "no"}, "True or False"),
        ({"output": True}, "must be a path"),
        ({"output_every": 0}, "whole number"),
        ({"output_times": [2]}, "beyond the end"),
        ({"output_times": [0.5, 0.2]}, "output_times.*increase"),
        ({"history": {}}, "ngbiot.History"),
    ],
)
def test_wrong_options_are_refused_at_once(stored, tmp_path, options, message):
    with pytest.raises(ngbiot.SetupError, match=message):
        stored[0].simulation.steps(0.1, 1, **{"output": tmp_path / "new", **options})
    assert not (tmp_path / "new").exists()


def test_a_steady_state_is_stored_and_can_be_stepped_from(channel, tmp_path):
    simulation = channel(start=0.5).simulation
    state = simulation.steady(output=tmp_path)
    (loaded,) = ngbiot.load(tmp_path)
    assert loaded.probe("velocity", POINT) == pytest.approx(state.probe("velocity", POINT))
    resumed = simulation.run(0.1, 0.7, output=tmp_path, resume=True)
    expected = channel(initial=state).simulation.run(0.1, 0.7)
    assert resumed.probe("pressure", POINT) == pytest.approx(expected.probe("pressure", POINT))


def test_a_rigid_bed_and_a_single_number_are_measured_and_stored(tmp_path):
    mesh = ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, maxh=0.5)
    fluid = Stokes("fluid", viscosity=1, density=1)
    bed = Darcy("porous", permeability=1, viscosity=1)
    outlet = Windkessel(fluid, "fluid_right", proximal=1, compliance=1, distal=2)
    plugins = [fluid, bed, outlet, NormalFlux(fluid, bed), NoSlip(fluid, bed)]
    plugins += [Fixed(fluid.velocity, "fluid_left", (1, 0)), Fixed(fluid.velocity, "top")]
    plugins += [Fixed(bed.pressure, "bottom")]
    state = ngbiot.Simulation(mesh, plugins).steady(output=tmp_path)
    flow = state.flow_rate("fluid_right")
    assert ngbiot.load(tmp_path)[0].probe(outlet.pressure) == pytest.approx(2 * flow)
    assert state.force("fluid_right") == pytest.approx([3 * flow, 0])
    assert state.flow_rate("bottom") == pytest.approx(state.flow_rate("interface", "fluid"))
    assert abs(state.balance().residual) < 1e-10
    with pytest.raises(ngbiot.SetupError, match='no plugin gives a "stress" in "porous"'):
        state.force("bottom")
