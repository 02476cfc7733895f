"""Regular models whose terms differ by many orders of magnitude."""

import numpy as np
import pytest
from ngsolve import Det, Grad, Id, InnerProduct, Inv, Sym, Trace, log, sin

import ngbiot
from ngbiot import Simulation, t
from ngbiot.mesh import layers
from ngbiot_physics import (
    BeaversJoseph,
    BeaversJosephSaffman,
    Biot,
    Convection,
    Darcy,
    Fixed,
    Impermeable,
    NormalFlux,
    NoSlip,
    SolidInertia,
    Stokes,
    Traction,
)

WATER = Stokes("fluid", viscosity=1e-3, density=1e3)
MESH = layers({"fluid": 0.01, "porous": 0.01}, width=0.01, top=0.01, maxh=0.004)


@pytest.mark.parametrize("solver", ["auto", "multifrontal"])
def test_the_pore_pressure_of_granite_under_a_fast_flow(solver):
    """It drains in 100 s, so with daily steps it is the steady one."""
    rock = Biot(
        "porous", young=1e10, poisson=0.25, storage=1e-11, permeability=1e-19, viscosity=1e-3
    )
    water = Stokes("fluid", viscosity=1e-3, density=0)
    plugins = [water, rock, NormalFlux(water, rock), BeaversJosephSaffman(water, rock, 1)]
    plugins += [Traction(water, "fluid_left", pressure=0.16 * (1 + 0.3 * sin(t / 432000)))]
    plugins += [Fixed(water.velocity, "top"), Fixed(water.velocity, "fluid_sides", component="y")]
    plugins += [Fixed(rock.pressure, "bottom"), Fixed(rock.displacement, "bottom")]
    steady = Simulation(MESH, plugins, solver="umfpack").steady().probe("pressure", (0.005, -0.005))
    for state in Simulation(MESH, plugins, solver=solver).steps(86400, 12 * 86400):
        expected = steady * (1 + 0.3 * np.sin(state.t / 432000))
        assert state.probe("pressure", (0.005, -0.005)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("dt", [10, 86400])
@pytest.mark.parametrize("kind", ["gravel", "gravel with convection", "soft, unsymmetric"])
def test_a_small_storage_takes_all_of_a_small_inflow(kind, dt):
    if kind.startswith("gravel"):
        bed = Darcy("porous", permeability=1e-10, viscosity=1e-3, storage=1e-10)
        plugins = [BeaversJosephSaffman(WATER, bed, 1), *[Convection(WATER)] * ("with" in kind)]
    else:
        bed = Biot(
            "porous", young=1e5, poisson=0.3, permeability=1e-13, viscosity=1e-3, storage=1e-10
        )
        walls = Fixed(bed.displacement, ["bottom", "porous_sides"], component="normal")
        plugins = [BeaversJoseph(WATER, bed, 1), walls]
    plugins += [WATER, bed, NormalFlux(WATER, bed), Fixed(WATER.velocity, "top", (0, -2e-10 / dt))]
    plugins += [Fixed(WATER.velocity, "fluid_sides", component="normal")]
    state = Simulation(MESH, plugins).run(dt, 5 * dt)
    assert state.probe(bed.pressure, (0.005, -0.005)) == pytest.approx(1000, rel=1e-3)


@pytest.mark.parametrize("maxh", [0.5, 0.3])
def test_a_stiff_cap_on_a_gel_is_regular(maxh):
    young = {"cap": 1e11, "gel": 1e3}
    solid = Biot(
        ["cap", "gel"], young=young, poisson=0.3, permeability=1e-12, viscosity=1e-3, storage=0
    )
    plugins = [solid, Fixed(solid.pressure, "top"), Traction(solid, "top", pressure=1)]
    plugins += [Fixed(solid.displacement, ["left", "right", "bottom"], component="normal")]
    state = Simulation(layers({"cap": 1, "gel": 1}, maxh=maxh), plugins).steady()
    assert state.probe("displacement", (0.5, 2))[1] == pytest.approx(-1e-3 * 0.52 / 0.7, rel=1e-5)


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {"tolerance": 0.01}])
def test_a_nonlinear_model_rests_under_a_uniform_pressure(steps):
    wall = Biot("porous", young=1e6, poisson=0.49, permeability=1e-18, viscosity=1e-3, storage=0)
    plugins = [WATER, wall, Impermeable(WATER, wall), NoSlip(WATER, wall), Convection(WATER)]
    plugins += [SolidInertia(wall, density=1500), Traction(WATER, "fluid_sides", pressure=1e4)]
    plugins += [Fixed(WATER.velocity, "top"), Fixed(wall.pressure, "bottom", 1e4)]
    plugins += [Fixed(wall.displacement, ["bottom", "porous_sides"])]
    state = Simulation(MESH, plugins, Simulation(MESH, plugins).steady()).run(until=0.03, **steps)
    assert state.probe(WATER.pressure, (0.005, 0.005)) == pytest.approx(1e4, rel=1e-8)


def test_a_term_that_loses_its_digits_near_rest():
    """A confined neo-Hookean column under the drained load 1 has s - 1/s + 2 ln(s)/s = -1."""
    bed = Biot("a", lame_lambda=2, shear_modulus=1, permeability=1e3, viscosity=1, storage=0.1)

    class NeoHookean:
        @ngbiot.hookimpl
        def ngbiot_terms(self, context):
            gradient, test = Grad(context.trial(bed.displacement)), context.test(bed.displacement)
            f = Id(2) + gradient
            stress = f + (2 * log(Det(f)) - 1) * Inv(f).trans
            stress -= 2 * Sym(gradient) + 2 * Trace(gradient) * Id(2)
            yield ngbiot.Term(
                "rest", "nonlinear", InnerProduct(stress, Grad(test)) * context.dx("a")
            )

    plugins = [bed, NeoHookean(), Fixed(bed.pressure, "top"), Traction(bed, "top", pressure=t * t)]
    plugins += [Fixed(bed.displacement, ["left", "right", "bottom"], component="normal")]
    state = Simulation(layers({"a": 1}, maxh=1), plugins).run(until=1, tolerance=0.03)
    s = 1 + state.probe("displacement", (0.5, 1))[1]
    assert s - 1 / s + 2 * np.log(s) / s == pytest.approx(-1, rel=1e-3)
