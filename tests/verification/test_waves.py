"""Womersley's flow over a bed, and a seabed under a wave: by harmonics, and by Radau IIA."""

import numpy as np
import pytest
from ngsolve import cos, pi

import ngbiot
import seabed
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes

pytestmark = pytest.mark.filterwarnings("ignore:The (step|period) .* is so")


def test_womersley_flow_slips_over_a_bed_that_it_shears():
    height, depth, viscosity, density, shear, permeability = 4e-3, 2e-3, 3.5e-3, 1e3, 0.1, 1e-8
    frequency, push, friction = 2 * pi, 100, 0.5 * viscosity / permeability**0.5
    mesh = ngbiot.mesh.layers({"fluid": height, "bed": depth}, width=1e-3, top=height, maxh=5e-4)
    force = push * cos(frequency * ngbiot.t), 0
    fluid = Stokes("fluid", viscosity=viscosity, density=density, force=force, order=4)
    bed = Biot(
        "bed",
        shear_modulus=shear,
        lame_lambda=1,
        permeability=permeability,
        viscosity=viscosity,
        storage=1e-3,
    )
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        BeaversJosephSaffman(fluid, bed, gamma=0.5),
        Fixed(fluid.velocity, "top"),
        Fixed(fluid.velocity, "fluid_sides", component="y"),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.displacement, "bed_sides", component="y"),
    ]
    # At the bed, the velocity is the slip plus the bed's own: both in proportion to the stress.
    length = viscosity * (1 / friction + 1j * frequency * depth / shear)
    k, core = (1j * frequency * density / viscosity) ** 0.5, push / (1j * frequency * density)
    rows = [[np.exp(k * height), np.exp(-k * height)], [1 - length * k, 1 + length * k]]
    up, down = np.linalg.solve(rows, [-core, -core])
    heights = np.linspace(0, height, 9)
    profile = core + up * np.exp(k * heights) + down * np.exp(-k * heights)
    moved = viscosity * k * (up - down) * depth / shear

    cycle = ngbiot.Simulation(mesh, plugins).periodic(1, 4)
    stepped = ngbiot.Simulation(mesh, plugins, cycle[0], "radau").run(1 / 24, 1.25)
    for state, turn in ((cycle[0], 1), (cycle[1], 1j), (stepped, 1j)):
        found = state.sample(fluid.velocity, (5e-4, 0), (5e-4, height), 9)[:, 0]
        assert found == pytest.approx((profile * turn).real, abs=1e-5 * abs(core))
        found = state.probe(bed.displacement, (5e-4, 0))[0]
        assert found == pytest.approx((moved * turn).real, abs=1e-5 * abs(moved))


def test_a_seabed_under_a_travelling_wave():
    simulation, sand, exact = seabed.seabed(3)
    cycle = simulation.periodic(seabed.PERIOD, 4)
    stepped = seabed.seabed(3, initial=cycle[0], scheme="radau")[0].run(0.5, 10)
    expected = exact(simulation.mesh(np.full(25, 7.0), np.linspace(0, -6, 25)))[:, 0]
    for state, turn in ((cycle[0], 1), (cycle[1], 1j), (stepped, 1j)):
        found = state.sample(sand.pressure, (7, 0), (7, -6), 25)
        assert found == pytest.approx((expected * turn).real, abs=2e-4 * seabed.LOAD)
    assert (cycle.cycles, simulation.work.factorisations) == (0, 2)
