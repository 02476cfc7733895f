"""What must not change a result: orders, rotations, units, and other simulations."""

import ngsolve
import numpy as np
import pytest
from ngsolve import sin

import ngbiot
from models import channel, coupled, difference, glued, moved, numbers, rotation, two_layers
from ngbiot import t
from ngbiot_physics import Biot, Fixed, Gravity, Inflow, Stokes, Traction


def test_the_order_of_the_plugins():
    mesh, plugins = two_layers(), channel()[2]
    reference = ngbiot.Simulation(mesh, plugins).run(dt=0.1, until=0.3)
    for seed in range(3):
        shuffled = [plugins[i] for i in np.random.default_rng(seed).permutation(len(plugins))]
        assert (
            difference(ngbiot.Simulation(mesh, shuffled).run(dt=0.1, until=0.3), reference) < 1e-11
        )


@pytest.mark.parametrize("order", [("fluid", "porous"), ("porous", "fluid")])
def test_the_order_of_gluing(order):
    """Seepage down through both regions, with shear, is in the discrete spaces on any mesh."""
    fluid, bed, plugins = coupled(gamma=0)
    sides = ["fluid_left", "fluid_right"], ["porous_left", "porous_right"]
    plugins += [
        Traction(fluid, "top", pressure=2),
        Fixed(fluid.velocity, sides[0], component="normal"),
        Fixed(bed.displacement, sides[1], component="normal"),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.pressure, "bottom"),
    ]
    state = ngbiot.Simulation(glued(order), plugins).steady()
    assert state.probe(fluid.velocity, (0.3, 0.4)) == pytest.approx([0, -2 * 0.05 / 0.7], abs=1e-10)
    assert state.probe(bed.pressure, (0.3, 0)) == pytest.approx(2)
    compliance = 1.3 * 0.4 / (7 * 0.7)
    assert state.probe(bed.displacement, (0.3, 0))[1] == pytest.approx(compliance * (0.8 - 2))


def test_two_simulations_stepped_in_turn():
    mesh, plugins = two_layers(), channel()[2]
    others = channel(gamma=3)[2]
    alone = [
        ngbiot.Simulation(mesh, each).run(dt=dt, until=4 * dt)
        for each, dt in ((plugins, 0.1), (others, 0.37))
    ]
    runs = (
        ngbiot.Simulation(mesh, plugins).steps(0.1, 0.4),
        ngbiot.Simulation(mesh, others).steps(0.37, 4 * 0.37),
    )
    *_, together = zip(*runs, strict=True)
    assert max(map(difference, together, alone)) < 1e-12


def test_a_kept_state_never_changes_and_cannot_change_the_run():
    fluid, _, plugins = channel()
    simulation = ngbiot.Simulation(two_layers(), plugins)
    reference = list(simulation.steps(dt=0.1, until=0.4))
    steps = simulation.steps(dt=0.1, until=0.4)
    first = next(steps)
    next(steps)[fluid.velocity].vec[:] = 7
    assert difference(list(steps)[-1], reference[-1]) < 1e-12
    assert difference(first, reference[0]) < 1e-12


def random_model(seed, dim, turn, length=1.0, time=1.0, mass=1.0):
    """The same physical problem for one seed, turned by a matrix and stated in other units."""
    random = np.random.default_rng(seed)

    def draw(low, high):
        return 10 ** random.uniform(np.log10(low), np.log10(high))

    def vector(size):
        return tuple(size * turn @ random.standard_normal(dim))

    stress, density = mass / length / time**2, mass / length**3
    axes = rotation(random, dim)
    permeability = turn @ axes @ np.diag([draw(1e-3, 1) for _ in range(dim)]) @ axes.T @ turn.T
    viscosity = draw(0.01, 10) * stress * time
    fluid = Stokes("fluid", viscosity=viscosity, density=draw(0.1, 10) * density)
    bed = Biot(
        "porous",
        young=draw(1, 1e4) * stress,
        poisson=random.choice([-0.5, 0, 0.25, 0.49, 0.5]),
        permeability=permeability * length**2,
        viscosity=viscosity,
        storage=random.choice([0, draw(1e-6, 1)]) / stress,
        alpha=random.uniform(0.2, 1),
    )
    g = vector(length / time**2)
    plugins = [
        *coupled(draw(0.1, 10), fluid, bed)[2],
        Gravity(fluid, g),
        Gravity(bed, g, fluid_density=density, bulk_density=2 * density),
        Traction(fluid, "fluid_left", pressure=stress * sin(t / time)),
        Fixed(fluid.velocity, "fluid_left", vector(length / time), "tangential"),
        Fixed(fluid.velocity, "top", component="normal"),
        Fixed(bed.displacement, ["bottom", "porous_left"], component="normal"),
        Fixed(bed.displacement, "porous_right", ngsolve.CF(vector(0.01 * length)) * t / time),
        Inflow(bed, "bottom", 0.1 * length / time),
    ]
    mesh = moved(two_layers(0.5, depth=1 if dim == 3 else None), length * turn)
    state = ngbiot.Simulation(mesh, plugins).run(dt=0.2 * time, until=0.7 * time)
    units = {"velocity": length / time, "displacement": length}
    found = {}
    for field in state.fields:
        values = numbers(state, field) / units.get(field.name, stress)
        found[field.label] = turn.T @ values.reshape(dim, -1) if field.name in units else values
    return found


def assert_same(one, two, tolerance):
    for label, values in two.items():
        assert abs(one[label] - values).max() < tolerance * abs(values).max(), label


@pytest.mark.parametrize("seed", range(12))
def test_random_models_under_rotation_and_in_other_units(seed):
    dim, random = 3 if seed % 4 == 0 else 2, np.random.default_rng(1000 + seed)
    reference = random_model(seed, dim, np.eye(dim))
    assert_same(random_model(seed, dim, rotation(random, dim)), reference, 1e-8)
    units = 10 ** random.uniform([-6, -6, -12], [6, 6, 12])
    assert_same(random_model(seed, dim, np.eye(dim), *units), reference, 1e-8)
