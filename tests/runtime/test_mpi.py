"""The same script under mpirun."""

import importlib.util
import os
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import ngbiot

CASES = [
    "plane",
    "space",
    "from_file",
    "cut_along_the_interface",
    "functions_on_the_mesh",
    "enclosed_and_curved",
    "every_other_plugin",
    "strained",
    "rigid_and_steady",
    "adaptive",
    "terms_between_cells",
    "sealed",
    "fewer_cells_than_ranks",
    "long_and_smooth",
    "line_source",
    "left_early_and_loaded",
]
HAS_MPI = shutil.which("mpirun") and importlib.util.find_spec("petsc4py")
needs_mpi = [
    pytest.mark.slow,
    pytest.mark.skipif(not HAS_MPI and "CI" not in os.environ, reason="run scripts/install-petsc"),
]


def with_mpi(test):
    for mark in needs_mpi:
        test = mark(test)
    return test


def launch(ranks, folder, *cases, check=True, **variables):
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
    }
    command = ["mpirun", "--timeout", "240", "-n", str(ranks)] if ranks > 1 else []
    command += [sys.executable, str(Path(__file__).with_name("cases.py")), str(folder), *cases]
    result = subprocess.run(
        command,
        env={**os.environ, **settings, **variables},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def seen(folder, name, ranks):
    return [dict(np.load(folder / f"{name}-{ranks}-{rank}.npz")) for rank in range(ranks)]


def assert_equal(found, expected, case):
    for name, values in expected.items():
        assert abs(found[name] - values).max() <= 1e-8 * abs(values).max(), (case, name)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    launch(1, folder, *CASES)
    return folder


@with_mpi
@pytest.mark.parametrize(("ranks", "solver"), [(2, "multigrid"), (3, "auto"), (4, "auto")])
def test_every_field_equals_the_serial_run_on_every_rank(ranks, solver, serial, tmp_path):
    launch(ranks, tmp_path, *CASES, SOLVER=solver)
    for case in [*CASES, "measures"]:
        first, *others = seen(tmp_path, case, ranks)
        assert_equal(first, seen(serial, case, 1)[0], case)
        assert all(
            np.array_equal(other[name], first[name]) for other in others for name in first
        ), case


@with_mpi
def test_stages_cycles_and_ties_equal_the_serial_run(tmp_path):
    cases = ["in_stages", "by_harmonics", "in_a_platen", "unit_cell", "pumped_against_a_spring"]
    launch(1, tmp_path, *cases, "by_shooting")
    launch(2, tmp_path, *cases, "by_shooting", SOLVER="multigrid")
    launch(3, tmp_path, *cases)
    for case, ranks in [*product([*cases, "volumes"], (2, 3)), ("by_shooting", 2)]:
        assert_equal(seen(tmp_path, case, ranks)[-1], seen(tmp_path, case, 1)[0], case)


@with_mpi
def test_a_script_may_finalize_mpi_itself(tmp_path):
    assert launch(2, tmp_path, "plane", FINALIZE="1").returncode == 0


@with_mpi
def test_four_ranks_share_the_work_and_iterate_as_one_does(tmp_path):
    launch(1, tmp_path, "iterations")
    launch(4, tmp_path, "iterations")
    (alone,), together = seen(tmp_path, "counts", 1), seen(tmp_path, "counts", 4)
    for regime in ("brain", "contrast", "enclosed rock"):
        assert together[0][regime] <= 1.2 * alone[regime], regime
        assert_equal(seen(tmp_path, regime, 4)[0], seen(tmp_path, regime, 1)[0], regime)
    for rank in together:
        assert 0.18 < rank["own"] < 0.32
        assert 0.18 < rank["share"] / alone["share"] < 0.32


@with_mpi
def test_a_state_is_gathered_only_when_asked_for_and_one_rank_may_ask(serial, tmp_path):
    launch(3, tmp_path, "asked_by_one_rank")
    assert_equal(np.load(tmp_path / "asked-3-1.npz"), seen(serial, "plane", 1)[0], "plane")


@with_mpi
def test_a_run_stopped_on_three_ranks_speaks_once_and_resumes_on_two(serial, tmp_path):
    said = launch(3, tmp_path, "stopped").stderr
    assert said.count("Running") == 1
    launch(2, tmp_path, "resumed")
    expected = seen(serial, "plane", 1)[0]
    assert_equal(seen(tmp_path, "resumed", 2)[1], expected, "resumed")
    stored = ngbiot.load(tmp_path / "run")
    assert [state.t for state in stored] == pytest.approx([0, 0.1, 0.2, 0.3, 0.35])
    assert_equal({name: np.array(stored[-1][name].vec) for name in expected}, expected, "stored")
    assert any(
        path.read_text().count("<DataSet") >= 5 for path in (tmp_path / "run").rglob("*.pvd")
    )


@with_mpi
@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("error_on_one_rank", "ValueError: only rank one minds"),
        ("exit_on_one_rank", "rank 1 has ended"),
        ("error_on_all_ranks", 'SetupError: The solver "umfpack" works on one process only'),
        ("data_that_differs", "differ in their plugins or their data"),
        ("parameter_that_differs", "differ in the data at t = 0.2"),
    ],
)
def test_trouble_ends_all_ranks_with_one_message(case, message, tmp_path):
    result = launch(3, tmp_path, case, check=False)
    assert result.returncode == 1
    assert result.stderr.count(message) == 1


@with_mpi
def test_petsc_options_reach_the_solver(serial, tmp_path):
    view = launch(
        2, tmp_path, "plane", PETSC_OPTIONS="-mat_mumps_icntl_14 77 -ksp_view ::ascii_info_detail"
    ).stdout
    assert any("ICNTL(14)" in line and "77" in line for line in view.splitlines())
    assert_equal(seen(tmp_path, "plane", 2)[0], seen(serial, "plane", 1)[0], "plane")


def test_a_launch_without_the_extra_stops_before_the_script_does_anything():
    script = "import sys; sys.modules['mpi4py'] = None; import ngbiot; print('went on')"
    environment = {**os.environ, "OMPI_COMM_WORLD_SIZE": "3"}
    result = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (1, "")
    assert "started on 3 processes" in result.stderr
    assert "install-petsc" in result.stderr


@with_mpi
def test_a_task_farm_runs_one_model_on_each_rank(tmp_path):
    launch(2, tmp_path, "farm", NGBIOT_MPI="0")
    found = [ngbiot.load(tmp_path / rank)[-1].probe("pressure", (0.5, -0.5)) for rank in "01"]
    assert found == pytest.approx([1, 2])
