"""Newton's method, on nonlinear plugins with closed forms."""

import numpy as np
import pytest
from ngsolve import IfPos, atan, exp, grad, log, sqrt, x, y

import ngbiot
from ngbiot import Field, Simulation, SolveError, Term, t
from ngbiot.testing import check_convergence, error_norm
from ngbiot_physics import Convection, Fixed
from physics.models import block, make_fluid


class Reaction:
    """du/dt + reaction(u) = load, the same at every point."""

    def __init__(self, reaction, load=0):
        self.reaction, self.load = reaction, load
        self.field = Field("u", "porous")

    @ngbiot.hookimpl
    def ngbiot_fields(self):
        return [self.field]

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        u, v, dx = context.trial(self.field), context.test(self.field), context.dx("porous")
        yield Term("rate", "rate", u * v * dx)
        yield Term("diffusion", "stiffness", grad(u) * grad(v) * dx)
        yield Term("reaction", "nonlinear", self.reaction(u) * v * dx)
        yield Term("load", "load", self.load * v * dx)


def react(reaction, start, load=0):
    return Simulation(block(1.0), [Reaction(reaction, load)], {"u": start})


def value(state):
    return state.probe("u", (0.3, 0.4))


def test_a_nonlinear_decay_is_second_order_in_time():
    simulation = react(lambda u: (1 + t) * u * u, 1)
    check_convergence(lambda dt: value(simulation.run(dt, 1)) - 0.4, [0.01, 0.005], order=2)


@pytest.mark.parametrize(
    ("reaction", "start", "load", "root"),
    [
        (atan, 30, 0.5, np.tan(0.5)),
        (exp, 0, 1e6, np.log(1e6)),
        (exp, 25, 1, 0),
        (log, 10, -3, np.exp(-3)),
        (lambda u: u + u * u * u, 5, 0, 0),
        (lambda u: u * u * u, 1, 1e-9, 1e-3),
        (atan, 1e4, 0.5, np.tan(0.5)),
        (lambda u: exp(u) - 1, 0, 1e-6, 1e-6 - 5e-13),
        (lambda u: u + sqrt(u * u) * u, 0, 6, 2),
        (lambda u: 1e9 + exp(u), 0, 1e9 + 2, np.log(2)),
    ],
    ids=[
        "flat",
        "steep",
        "far",
        "undefined",
        "zero",
        "small",
        "very flat",
        "rounding",
        "kink",
        "offset",
    ],
)
def test_a_steady_state_is_found_from_a_poor_start(reaction, start, load, root):
    assert value(react(reaction, start, load).steady()) == pytest.approx(root, rel=1e-5, abs=1e-9)


def test_a_guess_outside_the_domain_of_a_term_does_no_harm():
    """The solution falls so fast that its extrapolation is negative."""
    simulation = Simulation(block(1.0), [Reaction(lambda u: 30 * u * sqrt(u))], {"u": 1}, "be")
    before = 1
    for state in simulation.steps(1.0, 4):
        assert value(state) + 30 * value(state) ** 1.5 == pytest.approx(before, rel=1e-7)
        before = value(state)


def test_equations_with_no_solution_are_a_solve_error():
    with pytest.raises(SolveError, match=r"At t = 0, Newton's method.*Step in time"):
        react(lambda u: u * u, 1, -1).steady()
    with pytest.raises(SolveError, match=r"At t = 0.5, Newton's method.*smaller steps"):
        react(lambda u: -u * u, 1).run(0.5, 1)


def test_iterates_that_run_off_to_infinity_are_no_solution():
    with pytest.raises(SolveError):
        react(atan, 0, 2).steady()


@pytest.mark.parametrize("solver", ["sparsecholesky", "multifrontal", "umfpack", "multigrid"])
def test_a_weak_nonlinear_term_may_be_all_that_holds_a_field(solver):
    class Steady(Reaction):
        @ngbiot.hookimpl
        def ngbiot_terms(self, context):
            return [term for term in super().ngbiot_terms(context) if term.kind != "rate"]

    plugins = [Steady(lambda u: 0.01 * exp(u), 0.01 + t)]
    simulation = Simulation(block(1.0), plugins, solver=solver)
    assert value(simulation.run(0.01, 0.02)) == pytest.approx(np.log(3), rel=1e-7)
    assert simulation.work.solver == solver, "the singular linear part must not be tried"


def test_a_start_with_no_slope_is_explained():
    with pytest.raises(ngbiot.SetupError, match="initial values at which its derivative"):
        react(lambda u: u * u * u, 0, 8).steady()


def test_a_term_that_is_not_finite_at_the_start_is_named():
    with pytest.raises(SolveError, match=r"nonlinear.*porous\.u.*initial"):
        react(log, -1).steady()


def test_an_adaptive_run_shortens_a_step_that_newton_cannot_solve():
    """Growth sets in suddenly, when the steps are too long for the equations to have a solution."""
    growth = lambda u: -IfPos(u - 1, 200 * (u - 1) * (u - 1), 0) + exp(40 * (u - 2))  # noqa: E731
    plugin = Reaction(growth, 1)
    state = Simulation(block(1.0), [plugin], {"u": 0}).run(until=32, tolerance=1e-2)
    end = value(state)
    assert 1 + 200 * (end - 1) ** 2 == pytest.approx(np.exp(40 * (end - 2)), rel=1e-3)


def cavity(length=1.0, time=1.0, mass=1.0, reynolds=100):
    mesh = ngbiot.mesh.layers({"fluid": length}, width=length, maxh=length / 8, structured=True)
    fluid = make_fluid(viscosity=mass / (length * time) / reynolds, density=mass / length**3)
    lid = 16 * (x / length) ** 2 * (1 - x / length) ** 2 * y / time
    walls = Fixed(fluid.velocity, ["top", "bottom", "fluid_sides"], (lid, 0))
    return Simulation(mesh, [fluid, Convection(fluid), walls]), fluid


def test_newton_does_the_same_work_in_all_units():
    found = []
    for length, time, mass in [(1, 1, 1), (1e-6, 1e3, 1e-20), (1e3, 1e-4, 1e15)]:
        simulation, fluid = cavity(length, time, mass)
        state = simulation.run(0.2 * time, 2 * time)
        velocity = state.probe(fluid.velocity, (0.4 * length, 0.7 * length)) * time / length
        found.append((*velocity, simulation.work.factorisations, simulation.work.solves))
    for other in found[1:]:
        assert other[:3] == pytest.approx(found[0][:3], rel=1e-7)
        assert other[3] == pytest.approx(found[0][3], rel=0.05)


def test_a_factorisation_serves_many_steps():
    simulation, fluid = cavity()
    state = simulation.run(0.05, 3)
    assert simulation.work.factorisations <= 5
    assert error_norm(state, fluid.velocity, 0) > 0.1


def test_weak_convection_keeps_the_symmetric_solver():
    simulation, _ = cavity(reynolds=10)
    simulation.run(0.01, 0.2)
    assert (simulation.work.solver, simulation.work.factorisations) == ("sparsecholesky", 1)


def test_a_fast_steady_flow_is_found_from_rest():
    simulation, fluid = cavity(reynolds=1000)
    steady, late = simulation.steady(), simulation.run(5.0, 400)
    assert error_norm(steady, fluid.velocity, late[fluid.velocity]) < 1e-5
