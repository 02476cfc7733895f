"""Batch systems, forks, busy files and limits of the machine."""

import multiprocessing
import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import ngbiot
from ngbiot.runtime import memory, ranks
from ngbiot_physics import Darcy


def block():
    rock = Darcy("rock", permeability=1, viscosity=1, storage=1, source=1)
    return ngbiot.Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=1), [rock])


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMIX_RANK": "0"}, 4),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "SLURM_PTY_PORT": "1"}, 1),
        ({"OMPI_COMM_WORLD_SIZE": "2", "SLURM_PTY_PORT": "1"}, 2),
        ({"OMPI_COMM_WORLD_SIZE": "2", "NGBIOT_MPI": "0"}, 1),
    ],
)
def test_what_counts_as_a_launch_for_mpi(variables, count, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert ranks._launched() == count


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_threads_follow_the_cpu_affinity():
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); "
        "import ngbiot, ngsolve; print(ngsolve.ngsglobals.numthreads)"
    )
    variables = {name: value for name, value in os.environ.items() if name != "NGS_NUM_THREADS"}
    result = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True)
    assert result.stdout.split() == [b"1"]


def test_the_free_memory_is_what_the_system_reports(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=12345))
    assert memory.available() == 12345


def test_the_unrelated_package_netgen_is_explained(tmp_path):
    (tmp_path / "netgen").mkdir()
    (tmp_path / "netgen" / "__init__.py").touch()
    (tmp_path / "netgen-0.2.dist-info").mkdir()
    (tmp_path / "netgen-0.2.dist-info" / "METADATA").write_text("Name: netgen\nVersion: 0.2\n")
    result = subprocess.run(
        [sys.executable, "-c", "import ngbiot"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "pip uninstall netgen" in result.stderr


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_does_not_keep_the_folder_locked(tmp_path):
    simulation = block()
    steps = simulation.steps(0.5, 1, output=tmp_path)
    next(steps)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(abs, [-1]) == 1
        list(steps)
        assert simulation.run(0.5, 2, output=tmp_path, resume=True).t == 2


def test_a_file_that_is_busy_for_an_instant_is_still_replaced(tmp_path, monkeypatch):
    real, calls = os.replace, []

    def replace(source, target):
        calls.append(target)
        if len(calls) == 9:
            raise PermissionError(13, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    block().run(0.5, 1, output=tmp_path)
    assert len(calls) > 9 and len(ngbiot.load(tmp_path)) == 3
