"""Meshes that were made separately: their shape, their names, and the solutions on them."""

from pathlib import Path

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import CF, Integrate, Norm, cos, sin, x, y, z

import ngbiot
from manufactured import Manufactured, Material
from models import channel, coupled
from ngbiot import SetupError, t
from ngbiot.mesh import join, layers
from ngbiot.mesh.names import name_table
from ngbiot_physics import Darcy, Fixed, NormalFlux, NoSlip, Stokes, Traction

MESHES = Path(__file__).parents[1] / "data" / "meshes"
slow = pytest.mark.slow


def halves(upper, lower, dim=2, gap=0.0, **options):
    options["depth"] = 1 if dim == 3 else None
    return (
        layers({"fluid": 1}, top=1 + gap, maxh=1.001 / upper, **options),
        layers({"porous": 1}, top=0, maxh=1.001 / lower, **options),
    )


def meshed(name, shape, maxh, order=2):
    return ngbiot.mesh.from_shapes({name: shape}, maxh=maxh, order=order)


def area(mesh, name):
    return Integrate(1, mesh, definedon=mesh.Boundaries(name), order=6)


def errors(mesh):
    u = CF((sin(2 * x + y), cos(x - 2 * y + z), sin(x + z))[: mesh.dim])
    eta = CF((cos(x + 2 * y), sin(2 * x + y - z), cos(y + z))[: mesh.dim])
    fields = u, cos(2 * x + y + z), eta, sin(2 * x - y + z)
    case = Manufactured(*((1 + t) * each for each in fields), Material(gamma=1))
    state = ngbiot.Simulation(mesh, case.plugins, case.initial).run(0.5, 0.5)
    return np.array(list(case.errors(state).values()))


@pytest.mark.parametrize("ratio", [(4, 7), (7, 4)])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_the_orders_are_those_of_matching_meshes(dim, ratio):
    coarse, fine = (
        errors(join(*halves(k * ratio[0], k * ratio[1], dim, structured=True)))
        for k in ((2, 4) if dim == 2 else (1, 2))
    )
    best = np.array([3, 2, 3, 2, 2, 2, 2, 3])
    assert (np.log2(coarse / fine) > best - 0.15).all()


@pytest.mark.parametrize(("dim", "ratio"), [(2, (4, 7)), (2, (7, 4)), (3, (2, 3))])
def test_nothing_leaks_with_no_slip_and_the_run_is_stored(dim, ratio, tmp_path):
    fluid, bed, plugins = channel()
    plugins[3] = NoSlip(fluid, bed)
    state = ngbiot.Simulation(join(*halves(*ratio, dim)), plugins).run(0.1, 0.2, output=tmp_path)
    inflow = -state.flow_rate("fluid_left")
    assert abs(state.balance().residual) < 1e-12 * inflow
    assert state.flow_rate("interface", "fluid") > 0.01 * inflow
    point = (0.3, 0, 0.4)[:dim]
    assert ngbiot.load(tmp_path)[-1].probe(bed.pressure, point) == state.probe(bed.pressure, point)


def ring(maxh, ratio, order, dim):
    def ball(radius):
        return occ.Circle((0, 0), radius).Face() if dim == 2 else occ.Sphere((0, 0, 0), radius)

    inner = ball(1).Rotate(occ.Axis((0, 0, 0), occ.Z), 17)
    return join(
        meshed("fluid", ball(2) - ball(1), maxh, order),
        meshed("porous", inner, ratio * maxh, order),
    )


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1), pytest.param(3, 2, marks=slow)])
def test_a_uniform_pressure_moves_no_fluid_at_a_curved_interface(dim, order):
    fluid, bed, plugins = coupled(bed=Darcy("porous", permeability=0.1, viscosity=1, storage=0))
    plugins += [Traction(fluid, "fluid_boundary", pressure=5)]
    mesh = ring(0.9, 0.6, order, dim)
    state = ngbiot.Simulation(mesh, plugins).run(1, 1)
    assert Integrate(Norm(state[fluid.velocity]), mesh) < 1e-11
    assert state.probe(bed.pressure, (0.1,) * dim) == pytest.approx(5, abs=1e-11)


@pytest.mark.parametrize("ratio", [4 / 7, 7 / 4])
def test_the_error_at_a_polygonal_interface_falls_at_second_order(ratio):
    """A disc with a source sends a radial flow through a ring."""
    found = []
    for maxh in (0.2, 0.05):
        fluid = Stokes("fluid", viscosity=1, density=0)
        bed = Darcy("porous", permeability=1, viscosity=1, storage=0, source=2)
        plugins = [fluid, bed, NormalFlux(fluid, bed), NoSlip(fluid, bed)]
        plugins += [Fixed(fluid.velocity, "fluid_boundary", component="tangential")]
        mesh = ring(maxh, ratio, 1, 2)
        state = ngbiot.Simulation(mesh, plugins).steady()
        miss = state[fluid.velocity] - CF((x, y)) / (x * x + y * y)
        found.append(Integrate(miss * miss, mesh, definedon=mesh.Materials("fluid")) ** 0.5)
        source = 2 * Integrate(1, mesh, definedon=mesh.Materials("porous"))
        assert state.flow_rate("fluid_boundary") == pytest.approx(source, rel=1e-12)
    assert np.log(found[0] / found[1]) / np.log(4) > 1.8


@pytest.mark.parametrize("seed", [1, 8, *(pytest.param(n, marks=slow) for n in range(10, 20))])
def test_blocks_that_overlap_in_part_share_just_that_part(seed):
    random = np.random.default_rng(seed)
    (one, two), (left, back) = random.uniform(0.2, 0.45, 2), random.uniform(0.06, 0.5, 2)
    bed = meshed("porous", occ.Box((0, 0, -0.3), (1, 1, 0)), one)
    for right, front in ((1.3, 1.4), (left + 0.4, back + 0.4)):
        mesh = join(meshed("fluid", occ.Box((left, back, 0), (right, front, 0.3)), two), bed)
        shared = (min(right, 1) - left) * (min(front, 1) - back)
        assert area(mesh, "interface") == pytest.approx(shared, rel=1e-4)
        assert area(mesh, "porous_boundary") == pytest.approx(3.2 - shared, rel=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_tube_has_no_ledge_at_its_ends(order):
    core, wall = (occ.Cylinder((0, 0, 0), occ.Z, radius, 0.6) for radius in (0.4, 0.6))
    turned = core.Rotate(occ.Axis((0, 0, 0), occ.Z), 37)
    mesh = join(meshed("fluid", turned, 0.3, order), meshed("porous", wall - core, 0.2, order))
    normal = ngsolve.specialcf.normal(3)
    sideways = Integrate(1 - normal[2] ** 2, mesh, definedon=mesh.Boundaries("fluid_boundary"))
    assert sideways < 1e-12
    assert area(mesh, "interface") == pytest.approx(0.48 * np.pi, rel=(2e-2, 3e-4, 1e-4)[order - 1])


def test_the_interface_loses_the_names_that_also_stand_for_something_else():
    fluid, bed = halves(4, 7)
    mesh = join(ngbiot.mesh.with_names(fluid, boundaries={"fluid_bottom": "bottom"}), bed)
    lengths = {name: area(mesh, name) for name in name_table(mesh, ngsolve.BND)}
    for name in ("top", "bottom", "interface", "fluid_bottom", "porous_fluid_interface"):
        assert lengths[name] == pytest.approx(1)
    assert lengths["left"] == pytest.approx(2)
    assert Integrate(y, mesh, definedon=mesh.Boundaries("bottom")) == pytest.approx(-1)


def test_a_thin_sheet_between_two_meshes_may_come_last():
    upper, lower = halves(3, 4, gap=0.01)
    mesh = join(upper, lower, layers({"sheet": 0.01}, top=0.01, maxh=0.1, structured=True))
    assert area(mesh, "interface") == pytest.approx(2)
    assert area(mesh, "fluid_sheet_interface") == pytest.approx(1)


def test_a_narrow_gap_is_closed_and_a_wide_one_refused():
    assert area(join(*halves(4, 7, gap=0.02)), "interface") == pytest.approx(1)
    for gap in (0.03, -0.03):
        with pytest.raises(SetupError, match=r"0\.12 of a cell apart"):
            join(*halves(4, 7, gap=gap))
    with pytest.raises(SetupError, match="touches no other"):
        join(*halves(4, 7, gap=1))


@pytest.mark.parametrize("name", ["bad_nonmatching_v22.msh", "bad_not_fragmented_v41.msh"])
def test_a_file_whose_parts_share_no_nodes_is_joined_on_request(name):
    with pytest.raises(SetupError, match=r"join=True.*ngbiot\.mesh\.join"):
        ngbiot.read_mesh(MESHES / name)
    mesh = ngbiot.read_mesh(MESHES / name, join=True)
    assert area(mesh, "interface") == pytest.approx(1)
    assert Integrate(1, mesh, definedon=mesh.Materials(2)) == pytest.approx(1)


def test_a_thin_film_keeps_its_thickness():
    def quarter(radius):
        return occ.Circle((0, 0), radius).Face() * occ.Rectangle(2, 2).Face()

    film = meshed("fluid", quarter(1.02) - quarter(1), 0.2, order=1)
    for maxh, order in ((0.05, 1), (0.3, 2)):
        mesh = join(meshed("porous", quarter(1), maxh, order), film)
        volume = Integrate(1, mesh, definedon=mesh.Materials("fluid"))
        assert volume == pytest.approx(Integrate(1, film), rel=1e-9)


def test_the_far_side_of_a_small_or_thin_body_is_no_overlap():
    ground = meshed("porous", occ.Box((0, -1, 0), (1, 0, 1)), 0.5)
    block = meshed("fluid", occ.Box((0.41, 0, 0.33), (0.42, 0.01, 0.34)), 0.005)
    assert area(join(ground, block), "interface") == pytest.approx(1e-4)
    sheets = (
        layers({name: 1e-3}, top=top, maxh=maxh, structured=True)
        for name, top, maxh in (("a", 0, 0.3), ("b", 1e-3, 0.2))
    )
    assert area(join(*sheets), "interface") == pytest.approx(1)
