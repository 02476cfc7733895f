"""The choice of solver, and models that do not fit in memory."""

import os
import re

import numpy as np
import pytest
from scipy import sparse

import ngbiot
from models import channel, difference, two_layers
from ngbiot.runtime import memory
from ngbiot.solvers import choice
from ngbiot.solvers.direct import builtin, mumps, single
from ngbiot_physics import Darcy, Fixed

needs_petsc = pytest.mark.skipif(
    not mumps.is_installed() and "CI" not in os.environ, reason="run scripts/install-petsc"
)


def estimate(error):
    return float(re.search(r"needs about (\S+) GB", str(error.value))[1]) * 1e9


@pytest.mark.slow
def test_a_model_that_cannot_fit_is_refused_with_a_fair_estimate(monkeypatch):
    simulation = ngbiot.Simulation(
        two_layers(1 / 7.5, depth=1), channel()[2], solver="sparsecholesky"
    )
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available", lambda: 5e7)
        with pytest.raises(
            ngbiot.SolveError, match=r"only 0\.05 GB are free.*coarser mesh"
        ) as error:
            simulation.run(dt=1, until=1)
    assert simulation.work.factorisations == 0

    made = []
    monkeypatch.setattr(
        builtin,
        "_Inverse",
        lambda *given, make=builtin._Inverse: made.append(make(*given)) or made[-1],
    )
    simulation.run(dt=1, until=1)
    assert estimate(error) == pytest.approx(8 * made[0]._inverse.nze, rel=0.35)


def test_the_free_memory_is_plausible():
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 1e8 < memory.available() <= total


def test_a_missing_mumps_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setattr(mumps, "is_installed", lambda: False)
    with pytest.raises(ngbiot.SetupError, match="install-petsc"):
        ngbiot.Simulation(two_layers(), channel()[2], solver="mumps")


@pytest.mark.slow
@needs_petsc
def test_mumps_is_chosen_in_3d_and_agrees(monkeypatch):
    mesh, plugins = two_layers(depth=1), channel()[2]
    small = ngbiot.Simulation(mesh, plugins, solver="sparsecholesky")
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    monkeypatch.setattr(single, "is_installed", lambda: False)
    large = ngbiot.Simulation(mesh, plugins)
    assert difference(large.run(dt=0.1, until=0.3), small.run(dt=0.1, until=0.3)) < 1e-9
    assert (large.work.solver, large.work.factorisations) == ("mumps", 1)
    assert small.work.solver == "sparsecholesky"
    assert difference(large.steady(), small.steady()) < 1e-9


@pytest.mark.slow
@needs_petsc
@pytest.mark.parametrize(("solver", "least"), [("mumps", 8e7), ("mumps-single", 5e7)])
def test_mumps_refuses_what_cannot_fit(monkeypatch, solver, least):
    simulation = ngbiot.Simulation(two_layers(1 / 7.5, depth=1), channel()[2], solver=solver)
    monkeypatch.setattr(memory, "available", lambda: 5e7)
    with pytest.raises(
        ngbiot.SolveError, match=rf"with {solver} .* only 0\.05 GB are free"
    ) as error:
        simulation.run(dt=1, until=1)
    assert least < estimate(error) < 5 * least


@pytest.mark.slow
@needs_petsc
def test_mumps_takes_over_from_single_precision(monkeypatch):
    mesh, plugins = two_layers(depth=1), channel()[2]
    expected = ngbiot.Simulation(mesh, plugins).run(dt=0.1, until=0.3)
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    monkeypatch.setattr(single, "_CONTRACTION", 0)
    simulation = ngbiot.Simulation(mesh, plugins)
    assert difference(simulation.run(dt=0.1, until=0.3), expected) < 1e-9
    assert (simulation.work.solver, simulation.work.factorisations) == ("mumps", 2)


@pytest.mark.slow
@needs_petsc
@pytest.mark.parametrize(
    ("steps", "name", "tight", "expected"),
    [
        ({"dt": 0.1}, "auto", False, "mumps-single"),
        ({"dt": 0.001}, "auto", False, "mumps"),
        ({"times": [n / 200 for n in range(200)]}, "auto", False, "mumps"),
        ({"dt": 0.001, "tolerance": 1e-2}, "auto", False, "mumps-single"),
        ({"dt": 0.001}, "mumps-single", False, "mumps-single"),
        ({"dt": 0.001}, "auto", True, "mumps-single"),
    ],
)
def test_a_long_run_takes_double_precision_if_it_fits(monkeypatch, steps, name, tight, expected):
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    simulation = ngbiot.Simulation(two_layers(depth=1), channel()[2], solver=name)
    if tight:
        monkeypatch.setattr(choice, "TABLE", choice.TABLE[1:])
        simulation._choice.task.size = 10**8
    next(simulation.steps(until=1, **steps))
    assert simulation.work.solver == expected


@pytest.mark.slow
@needs_petsc
def test_options_of_petsc_keep_it_in_charge(monkeypatch):
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    simulation = ngbiot.Simulation(two_layers(depth=1), channel()[2])
    from petsc4py import PETSc

    options = PETSc.Options()
    options["mat_mumps_icntl_14"] = 50
    try:
        simulation.run(dt=1, until=1)
    finally:
        del options["mat_mumps_icntl_14"]
    assert simulation.work.solver == "mumps"
    simulation.run(dt=1, until=1)
    assert simulation.work.solver == "mumps-single"


def test_options_of_petsc_count_from_the_environment_too(monkeypatch):
    monkeypatch.delenv("PETSC_OPTIONS", raising=False)
    assert not mumps.has_options()
    monkeypatch.setenv("PETSC_OPTIONS", "-ksp_view")
    assert mumps.has_options()


@pytest.mark.parametrize(
    ("size", "free", "fits"), [(250_000, 5e9, False), (250_000, 8e9, True), (600_000, 15e9, False)]
)
def test_double_precision_is_preferred_only_where_it_fits(monkeypatch, size, free, fits):
    """In cubes, these sizes take 5.1 and 15.6 GB."""
    monkeypatch.setattr(mumps, "is_installed", lambda: True)
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    task = ngbiot.Simulation(two_layers(depth=1), channel()[2])._choice.task
    task.size = size
    monkeypatch.setattr(memory, "available", lambda: free)
    assert single.METHOD.suits(task, 1000) != fits


@pytest.mark.parametrize("mirror", [False, True])
def test_petsc_gets_the_whole_matrix_with_all_of_its_diagonal(mirror):
    """Refinement would hide a wrong entry."""
    whole = np.array([[2.0, -3, 0, 5], [-3, 0, 7, 0], [0, 7, -1, 0], [5, 0, 0, 0]])
    completed = mumps._completed(sparse.csr_array(np.tril(whole) if mirror else whole), mirror)
    assert (completed.toarray() == whole).all()
    assert completed.nnz == 10


def test_the_unknowns_are_those_that_no_condition_fixes():
    bed = Darcy("porous", permeability=1, viscosity=1, order=1)
    mesh = ngbiot.mesh.layers({"porous": 1}, maxh=0.25, structured=True)
    assert ngbiot.Simulation(mesh, [bed, Fixed(bed.pressure, "top")]).unknowns == 4 * 5
