import numpy as np
import pytest
from netgen import meshing
from netgen.occ import Circle, OCCGeometry
from ngsolve import L2, GridFunction, Integrate, Mesh, Parameter, exp, x, y

import ngbiot
from models import coupled, make_bed, norm, two_layers
from ngbiot import t
from ngbiot_physics import (
    BeaversJosephSaffman,
    Fixed,
    Gravity,
    NormalFlux,
    PointSource,
    Stokes,
    Traction,
)


def constrained_modulus(young, poisson):
    return young * (1 - poisson) / ((1 + poisson) * (1 - 2 * poisson))


@pytest.mark.parametrize("poisson", [0.4, 0.0, -0.3])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_two_layer_column_is_exact(poisson, as_function):
    mesh = ngbiot.mesh.layers({"clay": 1, "sand": 2}, maxh=0.5)
    values = {
        "young": {"clay": 3.0, "sand": 80.0},
        "poisson": {"clay": poisson, "sand": 0.2},
        "permeability": {"clay": 0.01, "sand": 0.5},
        "alpha": {"clay": 1.0, "sand": 0.6},
    }
    bed = make_bed(
        ["clay", "sand"], **{k: mesh.MaterialCF(v) if as_function else v for k, v in values.items()}
    )
    plugins = [
        bed,
        Traction(bed, "top", pressure=5),
        Fixed(bed.displacement, ["left", "right", "bottom"], component="normal"),
        Fixed(bed.pressure, "top", 2),
        Fixed(bed.pressure, "bottom"),
    ]
    state = ngbiot.Simulation(mesh, plugins).steady()
    middle = 2 * (2 / 0.5) / (2 / 0.5 + 1 / 0.01)
    sand = 2 * (0.6 * middle / 2 - 5) / constrained_modulus(80, 0.2)
    clay = ((middle + 2) / 2 - 5) / constrained_modulus(3, poisson)
    assert state.probe(bed.pressure, (0.4, 2)) == pytest.approx(middle, rel=1e-8)
    assert state.probe(bed.displacement, (0.4, 2))[1] == pytest.approx(sand, rel=1e-8)
    assert state.probe(bed.displacement, (0.4, 3))[1] == pytest.approx(sand + clay, rel=1e-8)
    for height, young, nu, alpha in ((2 + 1e-4, 3, poisson, 1), (2 - 1e-4, 80, 0.2, 0.6)):
        strain = (alpha * state.probe(bed.pressure, (0.4, height)) - 5) / constrained_modulus(
            young, nu
        )
        assert state.probe(bed.total_pressure, (0.4, height)) == pytest.approx(
            5 + young / (1 + nu) * strain, rel=1e-8
        )


def test_an_incompressible_skeleton_in_plane_strain():
    bed = make_bed(poisson=0.5, alpha=0)
    plugins = [
        bed,
        Traction(bed, "top", pressure=2),
        Fixed(bed.displacement, ["left", "bottom"], component="normal"),
    ]
    state = ngbiot.Simulation(ngbiot.mesh.layers({"porous": 1}, maxh=0.5), plugins).run(
        dt=1, until=2
    )
    assert state.probe(bed.displacement, (1, 1)) == pytest.approx(
        np.array([1, -1]) * 2 * 3 / (4 * 7)
    )


@pytest.mark.parametrize("kind", ["material", "grid function"])
@pytest.mark.parametrize("layers", [("fluid", "porous"), ("porous", "fluid")])
def test_friction_takes_the_permeability_of_the_porous_side(kind, layers):
    mesh = ngbiot.mesh.layers(dict.fromkeys(layers, 1), top=1, maxh=0.5)
    permeability = mesh.MaterialCF({"fluid": 1e6, "porous": 0.04})
    if kind == "grid function":
        function = GridFunction(L2(mesh, order=0))
        function.Set(permeability)
        permeability = function
    fluid, bed, plugins = coupled(gamma=0.5, bed=make_bed(permeability=permeability))
    lid, floor = ("top", "bottom")[:: 1 if layers[0] == "fluid" else -1]
    plugins += [
        Fixed(fluid.velocity, lid, (1, 0)),
        Fixed(fluid.velocity, "fluid_sides", component="y"),
        Fixed(bed.displacement, floor),
    ]
    slip = ngbiot.Simulation(mesh, plugins).steady().probe(fluid.velocity, (0.5, 0))[0]
    assert slip == pytest.approx(0.4 / 1.4, rel=1e-9)


def test_friction_in_3d_is_the_inverse_root_of_the_tangential_permeability():
    kappa = np.array([[0.09, 0.01, 0.03], [0.01, 0.2, -0.02], [0.03, -0.02, 0.04]])
    values, vectors = np.linalg.eigh(kappa[np.ix_([0, 2], [0, 2])])
    slip = np.linalg.solve(np.eye(2) + 0.5 * vectors @ np.diag(values**-0.5) @ vectors.T, [1, 2])
    fluid, bed, plugins = coupled(gamma=0.5, bed=make_bed(permeability=kappa))
    plugins += [
        Fixed(fluid.velocity, "top", (1, 0, 2)),
        Fixed(fluid.velocity, "fluid_sides", component="y"),
        Fixed(bed.displacement, "bottom"),
    ]
    state = ngbiot.Simulation(two_layers(0.6, depth=1), plugins).steady()
    assert state.probe(fluid.velocity, (0.4, 0, 0.6))[[0, 2]] == pytest.approx(slip, rel=1e-8)


def test_a_full_tensor_steers_the_flow():
    """p = x^2 + 3 x y needs the source -(2 k_xx + 6 k_xy) / viscosity."""
    bed = make_bed(permeability=[[2, 0.5], [0.5, 1]], source=-(4 + 3) / 0.7)
    everywhere, exact = ["left", "right", "top", "bottom"], x * x + 3 * x * y
    plugins = [bed, Fixed(bed.displacement, "bottom"), Fixed(bed.pressure, everywhere, exact)]
    state = ngbiot.Simulation(ngbiot.mesh.layers({"porous": 1}, maxh=0.4), plugins).steady()
    assert norm(state[bed.pressure] - exact, state.mesh) < 1e-10


def test_several_fluids_and_beds_in_series():
    mesh = ngbiot.mesh.layers({"a": 1, "filter": 1, "b": 1, "felt": 2}, maxh=0.6)
    a, b = (Stokes(name, viscosity=0.7, density=1) for name in "ab")
    first, second = make_bed("filter", permeability=0.1), make_bed("felt", permeability=0.4)
    plugins = [
        a,
        b,
        first,
        second,
        Traction(a, "top", pressure=3),
        Fixed(second.pressure, "bottom"),
    ]
    for fluid, bed in ((a, first), (b, first), (b, second)):
        plugins += [NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, gamma=0)]
    plugins += [Fixed(fluid.velocity, ["left", "right"], component="normal") for fluid in (a, b)]
    plugins += [Fixed(bed.displacement, ["left", "right"]) for bed in (first, second)]
    state = ngbiot.Simulation(mesh, plugins).steady()
    assert state.probe(b.velocity, (0.3, 2.5))[1] == pytest.approx(-3 / 0.7 / (1 / 0.1 + 2 / 0.4))
    assert state.probe(b.pressure, (0.3, 2.5)) == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3])
def test_each_enclosed_fluid_gets_a_pressure_of_zero_mean(dim):
    mesh = ngbiot.mesh.layers({"a": 1, "gap": 1, "b": 2}, maxh=0.5, depth=1 if dim == 3 else None)
    fluid = Stokes(["a", "b"], viscosity=1, density=2)
    walls = ["top", "bottom", "a_sides", "b_sides", "interface"]
    simulation = ngbiot.Simulation(
        mesh, [fluid, Gravity(fluid, (0, -3, 0)[:dim]), Fixed(fluid.velocity, walls)]
    )
    for state in (simulation.steady(), simulation.run(dt=0.1, until=0.3)):
        assert norm(state[fluid.pressure] + 6 * (y - 3.5), mesh, "a") < 1e-9
        assert norm(state[fluid.pressure] + 6 * (y - 1), mesh, "b") < 1e-9


def test_a_driven_cavity_on_an_uneven_mesh_does_not_leak():
    mesh = ngbiot.mesh.layers({"fluid": 1}, maxh=0.2, refine={"left": 0.02})
    fluid = Stokes("fluid", viscosity=1, density=1)
    plugins = [
        fluid,
        Fixed(fluid.velocity, "top", (1, 0)),
        Fixed(fluid.velocity, ["left", "right", "bottom"]),
    ]
    state = ngbiot.Simulation(mesh, plugins).steady()
    assert state.probe(fluid.velocity, (0.5, 0.5))[0] == pytest.approx(-0.205, abs=0.01)
    assert abs(Integrate(state[fluid.pressure], mesh)) < 1e-10


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_pressure_in_a_corner_cell_continues_its_neighbours(order):
    raw = meshing.Mesh(dim=3)
    corners = [(i, j, k) for i in (0, 1) for j in (0, 1) for k in (0, 1)]
    grid = {p: raw.Add(meshing.MeshPoint(meshing.Pnt(*p))) for p in np.ndindex(3, 3, 3)}
    index = raw.AddRegion("fluid", dim=3)
    for cube in np.ndindex(2, 2, 2):
        points = [tuple(np.add(cube, corner)) for corner in corners]
        inner = [p for p in points if sum(p) % 2]
        raw.Add(meshing.Element3D(index, [grid[p] for p in inner]))
        for tip in (p for p in points if p not in inner):
            near = [p for p in inner if abs(np.subtract(p, tip)).sum() == 1]
            raw.Add(meshing.Element3D(index, [grid[p] for p in (tip, *near)]))
    mesh = Mesh(raw)
    fluid = Stokes("fluid", viscosity=1, density=1, force=(1, 0, 0), order=order)
    ngbiot.Simulation(mesh, [Stokes("fluid", viscosity=1, density=1)])
    state = ngbiot.Simulation(
        mesh, [fluid, Fixed(fluid.velocity, list(set(mesh.GetBoundaries())))]
    ).steady()
    assert norm(state[fluid.pressure] - (x - 1), mesh) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_a_hydrostatic_state_stays_at_rest(dim):
    fluid = Stokes("fluid", viscosity=1e-3, density=1e3)
    bed = make_bed(young=1e7, permeability=1e-10, viscosity=1e-3, storage=1e-9)
    g = (0, -9.81, 0)[:dim]
    plugins = [
        *coupled(1, fluid, bed)[2],
        Gravity(fluid, g),
        Gravity(bed, g, fluid_density=1e3, bulk_density=2100),
        Fixed(fluid.velocity, "fluid_sides"),
        Fixed(bed.displacement, ["porous_sides", "bottom"], component="normal"),
    ]
    mesh = two_layers(0.5, depth=1 if dim == 3 else None)
    rest = ngbiot.Simulation(mesh, plugins).steady()
    later = ngbiot.Simulation(mesh, plugins, rest)
    settlement = -9.81 * (1000 + 1050 - 0.8 * 1500) / constrained_modulus(1e7, 0.3)
    for state in (rest, later.run(dt=1, until=5), later.run(until=5, tolerance=1e-4)):
        assert norm(state[fluid.velocity], mesh) < 1e-8
        assert norm(state[bed.pressure] - 9810 * (1 - y), mesh, "porous") < 1e-6
        assert state.probe(bed.displacement, (0.5, 0, 0.5)[:dim])[1] == pytest.approx(
            settlement, rel=1e-8
        )


def test_a_well_gives_thiems_drawdown_and_fills_a_sealed_bed():
    disc = Circle((0, 0), 1).Face()
    disc.name, disc.edges.name = "porous", "rim"
    mesh = Mesh(OCCGeometry(disc, dim=2).GenerateMesh(maxh=0.1))
    mesh.Curve(2)
    bed = make_bed()
    held = [bed, Fixed(bed.displacement, "rim")]
    state = ngbiot.Simulation(
        mesh, [*held, PointSource(bed, (0, 0), -2), Fixed(bed.pressure, "rim")]
    ).steady()
    assert state.probe(bed.pressure, (0.3, 0.4)) == pytest.approx(
        0.7 / 0.05 / np.pi * np.log(0.5), rel=1e-3
    )
    state = ngbiot.Simulation(mesh, [*held, PointSource(bed, (0.2, 0.1), 3)]).run(dt=0.1, until=0.4)
    assert 0.02 * Integrate(state[bed.pressure], mesh) == pytest.approx(3 * 0.4, rel=1e-8)


def test_coefficients_that_change_in_time_are_not_frozen():
    """Uniform flow under a force: density(t) du/dt = 1, and Couette flow under a shear stress."""
    mesh = ngbiot.mesh.layers({"fluid": 1}, maxh=0.5)
    fluid = Stokes("fluid", viscosity=1, density=exp(t), force=(1, 0))
    state = ngbiot.Simulation(mesh, [fluid]).run(dt=0.02, until=1)
    assert state.probe(fluid.velocity, (0.5, 0.5))[0] == pytest.approx(1 - np.exp(-1), rel=1e-3)

    knob, field = Parameter(1), GridFunction(L2(mesh, order=0))
    field.Set(1)
    fluid = Stokes("fluid", viscosity=(1 + t) * knob * field, density=0)
    plugins = [
        fluid,
        Fixed(fluid.velocity, "bottom"),
        Fixed(fluid.velocity, ["left", "right"], component="y"),
    ]
    for state in ngbiot.Simulation(mesh, [*plugins, Traction(fluid, "top", (1, 0))]).steps(
        times=[1, 2, 3, 4]
    ):
        viscosity = (1 + state.t) * knob.Get() * field.vec[0]
        assert state.probe(fluid.velocity, (0.5, 1))[0] == pytest.approx(1 / viscosity, rel=1e-9)
        knob.Set(state.t**2)
        field.Set(3 if state.t == 2 else 1)
