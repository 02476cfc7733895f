"""MUMPS in single precision: as accurate as the other solvers, or it steps aside."""

import gc
import os
import weakref

import numpy as np
import pytest
from scipy import sparse

import ngbiot
from models import channel, difference, two_layers
from ngbiot.solvers.direct import mumps, single
from regimes import REGIMES, in_si, model, refined_lu


def needs_mumps(test):
    missing = not single.is_installed() and "CI" not in os.environ
    return pytest.mark.slow(pytest.mark.skipif(missing, reason="run scripts/install-petsc")(test))


@pytest.mark.parametrize(
    ("version", "usable"), [("0.0.2", False), ("0.0.4", True), ("0.0.10", True), ("0.1rc1", True)]
)
def test_an_old_binding_is_not_used(monkeypatch, version, usable):
    monkeypatch.setattr("importlib.metadata.version", lambda name: version)
    assert single.is_installed() == usable


def test_naming_it_where_it_is_missing_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(single, "is_installed", lambda: False)
    with pytest.raises(ngbiot.SetupError, match=r"python-mumps.*install-petsc"):
        ngbiot.Simulation(two_layers(), channel()[2], solver="mumps-single")


@needs_mumps
def test_it_is_chosen_in_3d_and_agrees(monkeypatch):
    mesh, plugins = two_layers(1 / 7.5, depth=1), channel()[2]
    small = ngbiot.Simulation(mesh, plugins, solver="sparsecholesky")
    monkeypatch.setattr(mumps, "_DISSECT", 100)
    large = ngbiot.Simulation(mesh, plugins)
    assert difference(large.run(dt=0.1, until=0.6), small.run(dt=0.1, until=0.6)) < 1e-9
    assert (large.work.solver, large.work.factorisations) == ("mumps-single", 1)
    assert large.work.solves <= small.work.solves + 8
    assert difference(large.steady(), small.steady()) < 1e-9


@needs_mumps
@pytest.mark.parametrize("units", [(1, 1, 1), (1e3, 1e3, 1e40), (1e-3, 1 / 86400, 1e-40)])
@pytest.mark.parametrize(
    ("regime", "enclosed"),
    [(regime, False) for regime in REGIMES] + [("brain", True), ("gel", True), ("artery", True)],
)
def test_each_field_matches_beyond_the_range_of_single_precision(regime, enclosed, units):
    simulation, dt = model(regime, enclosed)
    reference = refined_lu(simulation._system, dt, 6)
    simulation, dt = model(regime, enclosed, *units, solver="mumps-single")
    state = simulation.run(dt=dt, until=6 * dt)
    assert simulation.work.solver == "mumps-single"
    for field, dofs in simulation._system.model.layout.dofs.items():
        error = abs(in_si(state, field, *units) - reference[dofs]).max()
        assert error < 1e-8 * abs(reference[dofs]).max(), field


@needs_mumps
@pytest.mark.parametrize("size", [0, 1e-60, 1e60])
def test_a_load_of_any_size_is_solved(size):
    solve = single.SINGLE.factorise(sparse.csr_array([[2.0, 0], [1, 0]]), True)
    assert solve(size * np.array([5.0, 1])) == pytest.approx([size, 3 * size], rel=1e-6, abs=0)


@needs_mumps
def test_an_ill_conditioned_model_goes_quietly_to_double_precision(monkeypatch, caplog):
    made, make = [], single._factorised

    def watched(*arguments):
        made.append(weakref.ref(context := make(*arguments)))
        return context

    monkeypatch.setattr(single, "_factorised", watched)
    simulation, dt = model("rock", True, solver="mumps-single")
    plain = model("rock", True)[0]
    gc.disable()
    try:
        simulation.run(dt=dt, until=4 * dt)
        assert [each() for each in made] == [None]
    finally:
        gc.enable()
    plain.run(dt=dt, until=4 * dt)
    assert simulation.work.solver == "sparsecholesky"
    assert simulation.work.solves <= plain.work.solves + 5
    assert not caplog.text
