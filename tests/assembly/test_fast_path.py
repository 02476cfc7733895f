"""Work is saved wherever it can be, and nowhere else."""

import ngsolve
import numpy as np
import pytest
from ngsolve import CF, Grad, IfPos, cos, exp, sin, x, y

import ngbiot
from models import channel, difference, two_layers
from ngbiot import clock, t
from ngbiot.assembly.forms import LoadForm, vector_of
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.solvers import forecast
from ngbiot.solvers.direct.builtin import UMFPACK
from ngbiot_physics import Traction


def test_one_symmetric_factorisation_and_about_one_solve_per_step():
    simulation = ngbiot.Simulation(two_layers(0.2), channel()[2])
    simulation.run(dt=0.002, until=0.04)
    assert (simulation.work.solver, simulation.work.factorisations) == ("sparsecholesky", 1)
    assert simulation.work.solves < 2 * 20 + 12


class Drift:
    """An unsymmetric term."""

    def __init__(self, fluid):
        self.fluid = fluid

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        u, v = context.trial(self.fluid.velocity), context.test(self.fluid.velocity)
        return [ngbiot.Term("drift", "stiffness", Grad(u) * CF((9, 2)) * v * context.dx("fluid"))]


def test_an_unsymmetric_system_gets_a_pivoting_lu():
    fluid, _, plugins = channel()
    simulation = ngbiot.Simulation(two_layers(), [*plugins, Drift(fluid)])
    state = simulation.steady()
    simulation.run(dt=0.1, until=0.3)
    assert simulation.work.solver == "umfpack"
    system = simulation._system
    with clock.at(0):
        assert (
            abs(
                system.residual(state._snapshot.values, 0 * state._snapshot.values)[system.free]
            ).max()
            < 1e-12
        )


class Offers:
    def __init__(self, factorise):
        self.solver = ngbiot.Solver("mine", factorise)

    @ngbiot.hookimpl
    def ngbiot_solvers(self):
        return [self.solver]


def broken(matrix, symmetric):
    raise RuntimeError("out of luck")


@pytest.mark.parametrize(
    ("factorise", "used"),
    [
        (UMFPACK.factorise, "mine"),
        (lambda matrix, symmetric: lambda load: load, "umfpack"),
        (lambda matrix, symmetric: lambda load: load * np.nan, "umfpack"),
        (broken, "umfpack"),
    ],
)
def test_a_solver_that_fails_the_check_is_replaced(factorise, used):
    mesh, plugins = two_layers(), channel()[2]
    simulation = ngbiot.Simulation(mesh, [*plugins, Offers(factorise)], solver="mine")
    assert (
        difference(simulation.run(0.1, 0.3), ngbiot.Simulation(mesh, plugins).run(0.1, 0.3)) < 1e-9
    )
    assert simulation.work.solver == used


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [1e12, 1e15, 1e18])
def test_a_solver_with_one_tiny_pivot_gives_no_wrong_answer(size, seed):
    def factorise(matrix, symmetric):
        solve = UMFPACK.factorise(matrix, symmetric)
        mode = np.random.default_rng(seed).standard_normal(matrix.shape[0])
        mode[abs(mode) < 2] = 0
        return lambda load: solve(load) + size * (mode @ load) * mode

    mesh, plugins = two_layers(), channel()[2]
    state = ngbiot.Simulation(mesh, [*plugins, Offers(factorise)], solver="mine").run(0.1, 0.3)
    assert difference(state, ngbiot.Simulation(mesh, plugins).run(0.1, 0.3)) < 1e-8


@pytest.mark.parametrize(
    ("data", "separable"),
    [
        (sin(3 * t) * x + exp(-t) * y * y + 1, True),
        ((x + t) * (y - cos(t)) / (2 + t) / (1 + x), True),
        (CF((sin(t), x * t)) * CF((y, t)), True),
        (IfPos(t - 0.5, x * t, y) + IfPos(x - 0.5, t * t, sin(t)), True),
        (IfPos(t - 0.5004, IfPos(0.51 - t, 1e-20 * x, 0), 0), True),
        ((sin(t) * x).Compile() + exp(-300 * t) * y, True),
        (
            sum(sin(k * t) * x**k for k in range(1, 4)) + sum(cos(t) * k * y for k in range(1200)),
            True,
        ),
        (sin(x - t), False),
        (IfPos(x - t, 1, 0), False),
        (1 / (1 + x * t), False),
        ((1 + x) ** t, False),
        (ngsolve.Norm(CF((x, t))), False),
    ],
    ids=range(12),
)
def test_separable_data_is_found_and_never_assumed(data, separable):
    space = ngsolve.H1(two_layers(0.7))
    integral = data * space.TestFunction() * ngsolve.dx
    form = LoadForm([integral], space)
    tracked = Tracked(lambda: vector_of(form), Inputs([integral[0].coef]))
    tracked.prepare(np.linspace(0.03, 1, 12).tolist())
    for time in np.linspace(0, 1, 200):
        with clock.at(time):
            direct = vector_of(form)
            assert abs(tracked() - direct).max() <= 1e-11 * abs(direct).max()
    assert tracked.assemblies < 15 if separable else tracked.assemblies == 200


@pytest.mark.parametrize(
    ("data", "snapshots"),
    [
        (CF((sin(t) * x, 0)) * CF((y, y)) + 0, 1),
        (CF((sin(t) * x, 1e-300)) * CF((y, y)), 2),
        (sin(t) * x + IfPos(x - 0.5, 0, 1), 2),
        (sin(t) * (x + 0) + y, 2),
        (CF((x * t, y * t)) * CF((0 * x + 0, 0 * y + 0)) + x, 1),
    ],
    ids=range(5),
)
def test_a_zero_in_the_data_costs_no_snapshot(data, snapshots):
    space = ngsolve.H1(two_layers(0.7))
    form = LoadForm([data * space.TestFunction() * ngsolve.dx], space)
    tracked = Tracked(lambda: vector_of(form), Inputs([data]))
    tracked.prepare(np.linspace(0.03, 1, 12).tolist())
    with clock.at(0.77):
        assert tracked() == pytest.approx(vector_of(form), rel=1e-11)
    assert tracked.assemblies == snapshots


def test_a_long_smooth_run_skips_solves_and_loses_nothing(monkeypatch):
    fluid, _, plugins = channel()
    # The jump comes when solves are being skipped.
    plugins.append(Traction(fluid, "fluid_right", pressure=IfPos(t - 7.01, 1e-6, 0)))
    simulation = ngbiot.Simulation(two_layers(0.25), plugins)
    quick = list(simulation.steps(dt=0.02, until=8))
    assert simulation.work.solves < 0.7 * len(quick)
    monkeypatch.setattr(forecast, "_WAIT", 10**9)
    assert max(map(difference, quick, simulation.steps(dt=0.02, until=8))) < 5e-9
