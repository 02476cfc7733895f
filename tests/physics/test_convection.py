"""Navier-Stokes flow."""

import numpy as np
import pytest
from netgen import occ
from ngsolve import CF, cos, exp, pi, sin, x, y

import ngbiot
from manufactured import Manufactured, Material, gradient
from ngbiot import SetupError, Simulation, Term, t
from ngbiot.testing import check_convergence, check_energy, check_orientation, error_norm
from ngbiot_physics import Convection, Fixed, NormalFlux, NoSlip, Traction, Windkessel
from physics.models import block, held, layers, make_bed, make_fluid, stirred


def test_the_dfg_cylinder_has_the_published_drag_and_pressure_difference():
    box, cylinder = occ.Rectangle(2.2, 0.41).Face(), occ.Circle((0.2, 0.2), 0.05).Face()
    box.edges.name, cylinder.edges.name = "walls", "cylinder"
    box.edges.Min(occ.X).name, box.edges.Max(occ.X).name = "inlet", "outlet"
    mesh = ngbiot.mesh.from_shapes(
        {"fluid": box - cylinder}, maxh=0.06, refine={"cylinder": 0.01}, order=3
    )
    fluid = make_fluid(viscosity=1e-3, density=1, order=3)
    inflow = Fixed(fluid.velocity, "inlet", (1.2 * y * (0.41 - y) / 0.41**2, 0))
    plugins = [fluid, Convection(fluid), inflow, Fixed(fluid.velocity, ["walls", "cylinder"])]
    state = Simulation(mesh, plugins).steady()
    drag, lift = state.force("cylinder") * 2 / (0.2**2 * 0.1)
    front, back = (state.probe(fluid.pressure, (at, 0.2)) for at in (0.15, 0.25))
    assert drag == pytest.approx(5.579535, rel=0.005)
    assert front - back == pytest.approx(0.117520, rel=0.005)
    assert lift == pytest.approx(0.010619, rel=0.03)


class Force:
    def __init__(self, fluid, value):
        self.fluid, self.value = fluid, value

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        v = context.test(self.fluid.velocity)
        yield Term("force", "load", self.value * v * context.dx(self.fluid.region))


def test_coupled_navier_stokes_is_second_order_in_time():
    """The elements hold this solution exactly, so all of the error is the scheme's."""
    u = cos(3 * t) * CF((1 + y + x, x - 2 * y - 1))
    eta = sin(2 * t) * CF((x * y, y * y - x))
    case = Manufactured(u, sin(t) * (x - y), eta, exp(-t) * (x + y), Material(density=2, gamma=1))
    plugins = [*case.plugins, Convection(case.fluid), Force(case.fluid, 2 * gradient(u, 2) * u)]

    def errors(dt):
        state = Simulation(layers(), plugins, case.initial).run(dt, 0.5)
        return {field.label: error_norm(state, field, case.exact[field]) for field in state.fields}

    found = check_convergence(errors, [1 / 40, 1 / 80], order=2, slack=0.1)
    assert found["fluid.velocity"][-1] < 1e-3


def test_convection_makes_no_energy_and_accounts_for_what_crosses_the_boundary():
    fluid, bed = make_fluid(viscosity=0.01), make_bed()
    plugins = [fluid, bed, NormalFlux(fluid, bed), NoSlip(fluid, bed), Convection(fluid)]
    plugins += [Fixed(fluid.velocity, "top"), *held(bed)]
    assert check_energy(layers(), plugins, stirred(fluid, bed), dt=0.02) < 1e-8
    assert check_orientation(layers(), plugins, stirred(fluid, bed), dt=0.02) < 1e-8


def test_a_given_traction_holds_exactly_where_fluid_enters():
    fluid = make_fluid(viscosity=0.05)
    plugins = [fluid, Convection(fluid), Fixed(fluid.velocity, ["top", "bottom"])]
    plugins += [Fixed(fluid.velocity, "fluid_sides", component="tangential")]
    state = Simulation(
        block(0.5, "fluid"), [*plugins, Traction(fluid, "left", pressure=1)]
    ).steady()
    assert error_norm(state, fluid.velocity, (y * (1 - y) / 0.1, 0)) < 1e-8


@pytest.mark.parametrize("outlet", ["free", "windkessel", "named"])
def test_an_open_boundary_is_stable_under_backflow(outlet):
    """A jet that enters through an open end has no force behind it, so its energy must not grow."""

    def energies(**options):
        fluid = make_fluid(viscosity=1e-3, density=1)
        plugins = [fluid, Fixed(fluid.velocity, ["top", "bottom", "left"])]
        if outlet == "windkessel":
            plugins += [Windkessel(fluid, "right", proximal=1, compliance=1, distal=1)]
        if outlet == "named":
            plugins += [Traction(fluid, "right", pressure=0)]
            options = {"backflow": "right", **options}
        stream = x * x * sin(pi * y) ** 2 * (1 - 2 * y)
        initial = {fluid.velocity: (stream.Diff(y), -stream.Diff(x))}
        plugins += [Convection(fluid, **options)]
        simulation = Simulation(block(0.25, "fluid"), plugins, initial, "be")
        return np.array([state.total("energy") for state in simulation.steps(0.01, 0.1)])

    assert (np.diff(energies()) < 0).all()
    assert np.diff(energies(backflow=[])).max() > 0


def test_convection_refuses_what_would_count_twice_or_not_at_all():
    fluid = make_fluid()
    with pytest.raises(SetupError, match=r"Convection.*twice"):
        Simulation(block(0.5, "fluid"), [fluid, Convection(fluid), Convection(fluid)])
    with pytest.raises(SetupError, match=r"Convection.*no density"):
        Convection(make_fluid(density=0))
    with pytest.raises(SetupError, match=r'Convection.*Did you mean "right"'):
        Simulation(block(0.5, "fluid"), [fluid, Convection(fluid, backflow="rigt")])
