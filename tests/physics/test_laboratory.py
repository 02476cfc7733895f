"""Platens, springs, leaks, pumps, solids without pores, and stress before strain."""

import warnings

import numpy as np
import pytest
from netgen.occ import Box, X
from ngsolve import pi, y

import borehole
import cartilage
import ngbiot
import ngbiot_physics as physics
from models import consolidating, difference, make_bed, moved, rotation, two_layers
from ngbiot import SetupError, Simulation, t
from ngbiot.testing import check_energy
from ngbiot_physics import (
    Biot,
    Darcy,
    Elastic,
    Fixed,
    FlowRate,
    InitialStress,
    Platen,
    Spring,
    Stokes,
    Traction,
)

pytestmark = pytest.mark.filterwarnings("ignore:The step .* is so small")


def block(name="porous", maxh=0.5, **options):
    return ngbiot.mesh.layers({name: 1}, maxh=maxh, **options)


@pytest.mark.parametrize("is_turned", [False, True])
def test_mandels_problem_under_a_given_force(is_turned):
    slab = consolidating("porous")
    turn = rotation(np.random.default_rng(1), 2) if is_turned else np.eye(2)
    plugins = [
        slab,
        Platen(slab, "top", force=1),
        Fixed(slab.displacement, ["left", "bottom"], component="normal"),
        Fixed(slab.pressure, "right"),
    ]
    simulation = Simulation(moved(block(maxh=0.15), turn), plugins, scheme="radau")
    states = list(simulation.steps(times=[0.004, 0.008, 0.0163665, 0.04, 0.07, 0.1]))
    found = [state.probe("pressure", (0, 0)) for state in (states[2], states[-1])]
    assert found == pytest.approx([0.505571, 0.293182], rel=5e-4)
    assert states[-1].force("top") == pytest.approx(turn @ [0, 1], abs=1e-3)


def test_armstrongs_unconfined_compression():
    history = cartilage.creep(np.geomspace(10, 10 * cartilage.GEL_TIME, 12))
    assert history["strain"] == pytest.approx(cartilage.armstrong(history.t), rel=1e-3)
    lost = cartilage.FORCE * cartilage.HEIGHT * (1 - 2 * cartilage.POISSON) / cartilage.YOUNG
    assert history["water"][-1] == pytest.approx(lost, rel=1e-4)


def test_a_piston_pushes_a_fluid_and_a_bent_platen_is_refused():
    fluid = Stokes("fluid", viscosity=1, density=2)
    piston, walls = (
        Platen(fluid, "left", 3),
        Fixed(fluid.velocity, ["top", "bottom"], component="normal"),
    )
    assert Simulation(block("fluid"), [fluid, piston, walls]).run(1, 2).probe(
        piston.velocity
    ) == pytest.approx(-3)
    with pytest.raises(SetupError, match="one flat face"):
        Simulation(block("fluid"), [fluid, Platen(fluid, ["left", "top"], 1)])


def test_a_block_on_a_spring_and_a_dashpot_creeps():
    solid = Elastic("porous", young=5, poisson=0)
    plugins = [solid, Spring(solid, "bottom", 2, damping=4), Traction(solid, "top", pressure=1)]
    state = Simulation(block(), plugins, scheme="radau").run(0.25, 1)
    assert state.probe("displacement", (0.5, 1)) == pytest.approx(
        [0, -0.2 - (1 - np.exp(-0.5)) / 2], abs=1e-6
    )
    assert state.force("bottom") == pytest.approx([0, -1])
    check_energy(block(), plugins[:2], {solid.displacement: (y, 1)}, dt=0.1)


def test_a_fluid_on_a_spring_swings():
    fluid = Stokes("fluid", viscosity=1, density=1)
    spring, walls = (
        Spring(fluid, "bottom", 4),
        Fixed(fluid.velocity, ["left", "right"], component="normal"),
    )
    state = Simulation(
        block("fluid"), [fluid, spring, walls], {fluid.velocity: (0, 1)}, "radau"
    ).run(0.1, 1)
    assert state.mean(spring.displacement) == pytest.approx([0, np.sin(2) / 2], abs=1e-6)


def test_a_leak_is_a_resistance_in_series():
    rock = Darcy("porous", permeability=2, viscosity=1)
    plugins = [
        rock,
        physics.Leakage(rock, "top", 0.25, pressure=1),
        Fixed(rock.pressure, "bottom", 10),
    ]
    state = Simulation(block(), plugins).steady()
    assert state.flow_rate("top") == pytest.approx(9 / (0.5 + 4))
    assert abs(state.balance().residual) < 1e-10


def test_a_flow_rate_has_the_profile_of_a_square_duct():
    duct = Box((0, 0, 0), (0.3, 1, 1))
    duct.faces.name = "wall"
    duct.faces.Min(X).name, duct.faces.Max(X).name = "inlet", "outlet"
    fluid = Stokes("fluid", viscosity=1, density=1)
    plugins = [fluid, FlowRate(fluid, "inlet", 2 * t), Fixed(fluid.velocity, "wall")]
    state = Simulation(ngbiot.mesh.from_shapes({"fluid": duct}, maxh=0.2), plugins).run(1, 1)
    assert [state.flow_rate("inlet"), state.flow_rate("outlet")] == pytest.approx(
        [-2, 2], rel=1e-10
    )
    assert state.probe("velocity", (0, 0.5, 0.5)) == pytest.approx([2 * 2.0962, 0, 0], abs=0.01)


@pytest.mark.parametrize(("axisymmetric", "peak"), [(False, 1.5), (True, 2 / pi)])
def test_a_flow_rate_peaks_on_a_mirror_plane_and_on_the_axis(axisymmetric, peak):
    fluid = Stokes("fluid", viscosity=1, density=1)
    mirror = [Fixed(fluid.velocity, "left", component="normal")] * (not axisymmetric)
    plugins = [fluid, FlowRate(fluid, "bottom", 1), Fixed(fluid.velocity, "right"), *mirror]
    state = Simulation(block("fluid"), plugins, axisymmetric=axisymmetric).steady()
    assert state.flow_rate("top") == pytest.approx(1)
    assert state.probe("velocity", (0.5, 0)) == pytest.approx([0, 0.75 * peak])


def test_a_borehole_has_the_stress_of_kirsch():
    state, angles = borehole.borehole(0.02)[0].steady(), np.linspace(0, pi / 2, 5)
    assert borehole.hoop_stress(state, angles) == pytest.approx(borehole.kirsch(angles), rel=5e-3)
    assert state.probe("stress_zz", (9, 9)) == pytest.approx(-borehole.VERTICAL, rel=1e-4)


# A hoop stress is no polynomial, so its copy is not exact.
@pytest.mark.parametrize(("axisymmetric", "tolerance"), [(False, 1e-9), (True, 2e-3)])
def test_a_stage_with_its_displacement_reset_keeps_the_stress(axisymmetric, tolerance):
    bed = make_bed(source=1)
    plugins = [
        bed,
        physics.Gravity(bed, (0, -1), fluid_density=1, bulk_density=2),
        InitialStress(bed, (-1, -2, -3) if not axisymmetric else -1),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.pressure, "top"),
    ]
    before = Simulation(block(), plugins, axisymmetric=axisymmetric).steady()
    after = physics.reset_displacement(before, plugins).run(1, 2)
    assert abs(np.array(after[bed.displacement].vec)).max() < tolerance
    for name in ("stress", "von_mises_stress", "effective_stress_zz", "pressure"):
        assert after.probe(name, (0.3, 0.4)) == pytest.approx(
            before.probe(name, (0.3, 0.4)), abs=10 * tolerance
        )
    with pytest.raises(SetupError, match="slacken"):
        physics.reset_displacement(before, [*plugins, Spring(bed, "right", 1)])


def test_a_fluids_laws_take_a_solid_as_a_sealed_bed():
    def run(bed, normal, tangential):
        fluid = Stokes("fluid", viscosity=1, density=1)
        plugins = [
            fluid,
            bed,
            normal(fluid, bed),
            tangential(fluid, bed),
            Traction(fluid, "fluid_left", pressure=t),
            Fixed(fluid.velocity, "top"),
            Fixed(bed.displacement, "bottom"),
        ]
        return Simulation(two_layers(0.5), plugins).run(0.1, 0.2)

    with warnings.catch_warnings(action="error"):
        sealed = run(make_bed(alpha=0, permeability=1e-20), physics.Impermeable, physics.NoSlip)
    solid = Elastic("porous", young=7, poisson=0.3)
    for laws in (
        (physics.NormalFlux, lambda f, b: physics.BeaversJoseph(f, b, 1)),
        (lambda f, b: physics.Membrane(f, b, 1), physics.NoSlip),
    ):
        assert difference(sealed, run(solid, *laws)) < 1e-8


def test_a_solid_has_weight_and_inertia():
    solid = Elastic("porous", young=1, poisson=0.3)
    plugins = [
        solid,
        physics.Gravity(solid, (0, -10), bulk_density=2),
        physics.SolidInertia(solid, density=2),
    ]
    state = Simulation(block(), plugins, scheme="radau").run(0.5, 1)
    assert state.mean("displacement") == pytest.approx([0, -5], abs=1e-9)


def test_an_excavation_that_is_propped_exactly_moves_nothing():
    mesh = ngbiot.mesh.layers({"a": 10, "b": 10}, width=10, top=0, maxh=5)

    def clay(region, sides):
        bed = Biot(region, young=1e7, poisson=0.3, permeability=1e-15, viscosity=1e-3, storage=1e-9)
        weight = physics.Gravity(bed, (0, -9.81), fluid_density=1000, bulk_density=1900)
        return bed, [bed, weight, Fixed(bed.displacement, [*sides, "bottom"], component="normal")]

    bed, plugins = clay(["a", "b"], ["left", "right"])
    ground = ngbiot.Simulation(mesh, [*plugins, Fixed(bed.pressure, "top")]).steady()
    bed, plugins = clay("b", ["b_sides"])
    plugins += [
        Fixed(bed.pressure, "interface", 98100),
        Traction(bed, "interface", pressure=1900 * 98.1),
    ]
    stage = physics.reset_displacement(ground, plugins)
    assert stage.initial.probe("pressure", (5, -15)) == pytest.approx(147150)
    assert abs(stage.steady().probe("displacement", (5, -10))).max() < 1e-12
