"""Additions to the porous solid: mass, springs and a permeability that follows the strain."""

import numpy as np
import pytest
from ngsolve import IfPos, exp, log, sin, y

import ngbiot
from ngbiot import SetupError, Simulation, t
from ngbiot.testing import check_convergence, check_energy, error_norm
from ngbiot_physics import (
    ElasticSupport,
    Fixed,
    GradDiv,
    Gravity,
    Membrane,
    NoSlip,
    PressureStabilisation,
    SolidInertia,
    StrainDependentPermeability,
    Traction,
)
from physics.models import block, held, layers, make_bed, make_fluid, stirred

MODULUS = 3.0 + 2 * 2.0


def column(cells):
    return ngbiot.mesh.layers({"porous": 1}, width=1 / cells, maxh=1 / cells, structured=True)


def confined(bed):
    return [bed, *held(bed), *held(bed, "porous_sides", "normal")]


def test_a_pulse_runs_down_a_column_at_the_undrained_wave_speed():
    speed = ((MODULUS + 0.8**2 / 0.2) / 1.5) ** 0.5
    bed = make_bed(permeability=1e-12)
    inertia = SolidInertia(bed, density=1.5)

    def pulse(time):
        return IfPos(time * (0.2 - time), sin(np.pi * time / 0.2) ** 4, 0)

    plugins = [*confined(bed), inertia, Traction(bed, "top", pressure=pulse(t))]
    simulation = Simulation(column(40), plugins)
    state = simulation.run(5e-4, 0.3)
    wave = -pulse(t - (1 - y) / speed) / (1.5 * speed)
    assert error_norm(state, inertia.velocity, (0, wave)) < 0.01 * error_norm(
        state, inertia.velocity, 0
    )
    assert (simulation.work.solver, simulation.work.factorisations) == ("sparsecholesky", 1)


@pytest.mark.parametrize("stiffness", [28.0, (5.0, 28.0)], ids=["scalar", "diagonal"])
def test_springs_make_a_load_fade_with_depth(stiffness):
    bed, decay = make_bed(), (28 / MODULUS) ** 0.5
    plugins = [*confined(bed), ElasticSupport(bed, stiffness=stiffness), Fixed(bed.pressure, "top")]
    plugins += [Traction(bed, "top", pressure=1)]
    sinking = -(exp(decay * y) - exp(-decay * y)) / (2 * MODULUS * decay * np.cosh(decay))

    def error(size):
        state = Simulation(block(size), plugins).steady()
        return error_norm(state, bed.displacement, (0, sinking), norm="H1")

    check_convergence(error, [1 / 4, 1 / 8], order=2)


@pytest.mark.parametrize("gravity", [0, -0.3])
def test_flow_compacts_a_bed_whose_permeability_follows_its_strain(gravity):
    """With alpha = 1 and a skeleton that floats, the strain is (p - p at rest - load) / modulus.

    The permeability is then exponential in the pressure, and Kirchhoff's transformation solves it.
    """
    bed, rate = make_bed(alpha=1), 4 / MODULUS
    plugins = [*confined(bed), StrainDependentPermeability(bed, exponent=4)]
    plugins += [Gravity(bed, (0, gravity), fluid_density=2, bulk_density=2)]
    plugins += [Traction(bed, "top", pressure=3), Fixed(bed.pressure, "top", 3)]
    plugins += [Fixed(bed.pressure, "bottom", -2 * gravity)]
    least = np.exp(-3 * rate)
    pressure = 3 + log(least + (1 - least) * y) / rate - 2 * gravity * (1 - y)
    flux = 0.09 / 0.7 * (1 - least) / rate
    states = {
        size: Simulation(column(round(1 / size)), plugins).steady() for size in (1 / 16, 1 / 32)
    }
    check_convergence(lambda size: error_norm(states[size], bed.pressure, pressure), states, 2.8)
    state = states[1 / 32]
    assert state.flow_rate("bottom") == pytest.approx(flux / 32, rel=1e-4)
    assert state.total("dissipation") == pytest.approx(3 * flux / 32, rel=1e-4)
    for name in ("darcy_flux", "velocity"):
        assert state.probe(name, (0.01, 0.6)) == pytest.approx([0, -flux], abs=2e-3 * flux)


def test_all_additions_together_keep_the_energy_and_the_fluid():
    fluid, bed = make_fluid(), make_bed()
    plugins = [fluid, bed, Membrane(fluid, bed, 2), NoSlip(fluid, bed), *held(bed)]
    plugins += [SolidInertia(bed, density=2), ElasticSupport(bed, stiffness=(30, 10))]
    plugins += [PressureStabilisation(bed), GradDiv(fluid, 3), Fixed(bed.pressure, "bottom")]
    plugins += [StrainDependentPermeability(bed, exponent=2)]
    assert check_energy(layers(), plugins, stirred(fluid, bed), dt=0.05) < 1e-8
    balance = Simulation(layers(), plugins, stirred(fluid, bed)).run(0.05, 0.2).balance()
    assert abs(balance.residual) < 1e-8 * abs(balance.storage_rate)


@pytest.mark.parametrize(
    "make",
    [
        lambda bed: SolidInertia(bed, density=1),
        lambda bed: ElasticSupport(bed, stiffness=1),
        lambda bed: StrainDependentPermeability(bed, exponent=1),
    ],
)
def test_a_rigid_bed_takes_no_addition_to_its_skeleton(make):
    with pytest.raises(SetupError, match=r'Darcy\("porous"\) is rigid'):
        make(make_bed(rigid=True))


def test_two_laws_for_one_permeability_are_refused():
    bed = make_bed()
    laws = [StrainDependentPermeability(bed, exponent=each) for each in (1, 2)]
    with pytest.raises(SetupError, match=r"StrainDependentPermeability.*twice"):
        Simulation(block(), [*confined(bed), *laws])
