"""Where a tie meets another tie, a wall or a drain."""

import numpy as np
import pytest
from netgen import occ
from ngsolve import sin, x

import ngbiot
import ngbiot_physics as physics
from ngbiot import SetupError, Simulation
from ngbiot.mesh import layers
from ngbiot_physics import Biot, Bonded, Darcy, Fixed, Inflow, Periodic, Stokes

pytestmark = pytest.mark.filterwarnings("ignore:The step")


def test_a_uniform_flux_crosses_a_cube_with_three_unequal_pairs_of_faces():
    box = occ.Box((0, 0, 0), (1, 1, 1))
    for name, axis in zip("xyz", (occ.X, occ.Y, occ.Z), strict=True):
        box.faces.Min(axis).name, box.faces.Max(axis).name = name + "0", name + "1"
    mesh = ngbiot.mesh.from_shapes({"a": box}, maxh=0.6, refine={"x0": 0.35})
    bed = Darcy("a", permeability=1, viscosity=1)
    ties = [Periodic(bed.pressure, a + "0", a + "1", jump=n) for n, a in enumerate("xyz", 1)]
    state = Simulation(mesh, [bed, *ties]).steady()
    assert (
        abs(state.sample("darcy_flux", (0, 0, 0), (1, 1, 1), 20) + np.array([1, 2, 3])).max() < 1e-8
    )


def test_what_enters_two_bonded_layers_leaves_by_their_drain():
    a, b = (Darcy(name, permeability=k, viscosity=1e-3) for name, k in (("a", 1e-12), ("b", 1e-15)))
    drains = [Fixed(a.pressure, "a_left"), Fixed(b.pressure, "b_left")]
    plugins = [a, b, Bonded(a, b), *drains, Inflow(b, "bottom", 1e-6)]
    state = Simulation(layers({"a": 1, "b": 1}, maxh=0.5), plugins).steady()
    assert state.flow_rate("left") == pytest.approx(1e-6, rel=1e-9)
    assert state.flow_rate("interface", "a") == pytest.approx(
        -state.flow_rate("interface", "b"), rel=1e-9
    )


def test_a_periodic_pair_beside_a_drain_loses_nothing():
    bed = Darcy("a", permeability=1 + 9 * x, viscosity=1)
    plugins = [bed, Periodic(bed.pressure, "left", "right"), Fixed(bed.pressure, "top")]
    state = Simulation(layers({"a": 1}, maxh=0.4), [*plugins, Inflow(bed, "bottom", 1)]).steady()
    assert state.flow_rate("top") == pytest.approx(1, rel=1e-9)
    with pytest.raises(SetupError, match="tied twice"):
        Simulation(state.mesh, [*plugins, Periodic(bed.pressure, "left", "right", jump=1)])


def test_a_wall_that_would_lock_a_piston_is_told():
    fluid = Stokes("fluid", viscosity=1, density=1)
    plugins = [fluid, physics.Platen(fluid, "top", 1), Fixed(fluid.velocity, "right")]
    with pytest.raises(SetupError, match="Let the wall beside it slip"):
        Simulation(layers({"fluid": 1}, maxh=0.5), plugins, axisymmetric=True)


def tissue(region, **changes):
    values = {"young": 1500, "poisson": 0.479, "permeability": 1e-16, "storage": 0}
    return Biot(region, viscosity=1e-3, **values | changes)


@pytest.mark.filterwarnings("error:.*open in some places")
def test_a_sealed_periodic_channel_with_no_slip_has_a_pressure_of_zero_mean():
    fluid, bed = Stokes("fluid", viscosity=1e-3, density=1000, force=(1e3, 0)), tissue("a")
    plugins = [fluid, bed, physics.NormalFlux(fluid, bed), physics.NoSlip(fluid, bed)]
    plugins += [Periodic(fluid.velocity, "fluid_left", "fluid_right"), Fixed(fluid.velocity, "top")]
    plugins += [Periodic(each, "a_left", "a_right") for each in (bed.displacement, bed.pressure)]
    plugins += [Fixed(bed.displacement, "bottom"), physics.Convection(fluid)]
    mesh = layers({"fluid": 1e-3, "a": 1e-3}, width=2e-3, maxh=5e-4)
    assert abs(Simulation(mesh, plugins).run(0.125, 0.25).mean("pressure")) < 1e-4


def test_a_sealed_fluid_at_rest_is_not_refused_for_rounding():
    fluid = Stokes("fluid", viscosity=1e-3, density=1000, force=(0, -9810))
    solid = physics.Elastic("a", young=1500, poisson=0.5)
    plugins = [fluid, solid, physics.NormalFlux(fluid, solid), physics.NoSlip(fluid, solid)]
    plugins += [Fixed(fluid.velocity, ["top", "fluid_sides"]), physics.Convection(fluid)]
    plugins += [Fixed(solid.displacement, ["bottom", "a_sides"])]
    mesh = layers({"fluid": 1e-3, "a": 1e-3}, width=2e-3, maxh=5e-4)
    state = Simulation(mesh, plugins).run(0.125, 0.25)
    assert np.ptp(state.sample("fluid.pressure", (0, 1e-3), (0, 2e-3), 2)) == pytest.approx(9.81)


def test_multigrid_takes_ties_between_two_pore_pressures():
    a, b = tissue("a", permeability=1e-9), tissue("b", permeability=1e-10)
    plugins = [a, b, Bonded(a, b), Fixed(b.displacement, "bottom"), Fixed(a.pressure, "top", 1)]
    mesh = layers({"a": 1, "b": 1}, maxh=0.3)
    simulation = Simulation(mesh, plugins, solver="multigrid")
    found, expected = (each.run(10, 10) for each in (simulation, Simulation(mesh, plugins)))
    assert simulation.work.solver == "multigrid" and simulation.work.iterations < 100
    assert found.mean("pressure") == pytest.approx(expected.mean("pressure"), rel=1e-6)


def test_clay_under_periodic_sand_passes_what_its_mean_gradient_drives():
    a, b = (Darcy(name, permeability=k, viscosity=1e-3) for name, k in (("a", 1e-12), ("b", 1e-17)))
    plugins = [a, b, Bonded(a, b), Fixed(b.pressure, "bottom")]
    plugins += [Fixed(a.pressure, "top", 1e4 * (1 + sin(2 * np.pi * x + 1)))]
    plugins += [Periodic(c.pressure, c.region + "_left", c.region + "_right") for c in (a, b)]
    state = Simulation(layers({"a": 1, "b": 1}, maxh=0.25), plugins).steady()
    flows = [state.flow_rate("interface", side) for side in "ab"]
    assert flows == pytest.approx([1e-10, -1e-10], rel=5e-3, abs=0)
    assert abs(sum(flows)) < 1e-15


def test_a_soft_periodic_layer_bears_what_the_stiff_one_hands_it():
    a, b = (physics.Elastic(name, young=e, poisson=0.3) for name, e in (("a", 1e9), ("b", 1e6)))
    plugins = [a, b, Bonded(a, b), Fixed(b.displacement, "bottom")]
    plugins += [physics.Traction(a, "top", pressure=100 + 2e4 * (x - 0.5) * x * (1 - x))]
    plugins += [Periodic(c.displacement, c.region + "_left", c.region + "_right") for c in (a, b)]
    state = Simulation(layers({"a": 1, "b": 1}, maxh=0.5), plugins).steady()
    assert state.force("interface", "a") == pytest.approx([0, -100], abs=1e-3)
    assert state.force("interface", "b") == pytest.approx([0, 100], abs=1e-3)


@pytest.mark.parametrize("depth", [None, 1])
def test_each_face_of_a_unit_cell_passes_the_mean_flux(depth):
    mesh = layers({"a": 1}, maxh=0.5, depth=depth, structured=True)
    samples = np.random.default_rng(0).lognormal(sigma=2, size=mesh.ne)
    bed = Darcy("a", permeability=ngbiot.mesh.cell_data(mesh, samples), viscosity=1)
    pairs = [("left", "right"), ("bottom", "top"), ("front", "back")][: mesh.dim]
    ties = [Periodic(bed.pressure, *pair, jump=float(pair[0] == "left")) for pair in pairs]
    state = Simulation(mesh, [bed, *ties]).steady()
    flows = np.array([[state.flow_rate(name) for name in pair] for pair in pairs])
    assert flows[:, 0] == pytest.approx(-flows[:, 1])
    assert sorted(abs(flows[:, 1])) == pytest.approx(sorted(abs(state.mean("darcy_flux"))))
