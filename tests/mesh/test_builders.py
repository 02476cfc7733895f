import math

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import x, y

import ngbiot
from mesh.samples import assert_patches_enclose_the_regions, position, surface, volume
from ngbiot import SetupError
from ngbiot.mesh import channel, fracture, from_shapes, layers, tube
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

PI = math.pi


def assert_sizes(mesh, regions, boundaries, rel=1e-9):
    assert {name: volume(mesh, name) for name in regions} == pytest.approx(regions, rel, 0)
    assert {name: surface(mesh, name) for name in boundaries} == pytest.approx(boundaries, rel, 0)
    assert_patches_enclose_the_regions(mesh)


def centre(mesh, name):
    return tuple(np.array(surface(mesh, name, position(mesh))) / surface(mesh, name))


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e4])
def test_layers_lie_from_top_to_bottom_at_any_scale(unit, structured):
    thicknesses = {"a": 0.1 * unit, "b": 0.2 * unit, "c": 0.7 * unit}
    mesh = layers(thicknesses, width=2 * unit, top=0.1 * unit, maxh=unit / 2, structured=structured)
    sides = {"interface": 4, "left": 1, "b_sides": 0.4, "c_right": 0.7}
    areas = {name: 2 * unit * thickness for name, thickness in thicknesses.items()}
    assert_sizes(mesh, areas, {name: unit * size for name, size in sides.items()})
    levels = {"top": 0.1, "a_b_interface": 0, "b_c_interface": -0.2, "bottom": -0.9}
    assert {name: centre(mesh, name)[1] / unit for name in levels} == pytest.approx(levels)


@pytest.mark.parametrize("structured", [False, True])
def test_layers_in_3d_are_stacked_along_y_too(structured):
    mesh = layers({"fluid": 1, "porous": 2}, width=4, depth=3, maxh=2, structured=structured)
    assert_sizes(
        mesh, {"fluid": 12, "porous": 24}, {"interface": 12, "fluid_sides": 14, "back": 12}
    )
    assert centre(mesh, "fluid_front") == pytest.approx((2, 2.5, 3))
    assert centre(mesh, "porous_left") == pytest.approx((0, 1, 1.5))
    assert centre(mesh, "bottom") == pytest.approx((2, 0, 1.5))


def test_rows_grow_steadily_from_a_refined_face_and_stay_few():
    mesh = layers({"a": 1, "b": 1}, top=1, maxh=0.25, refine={"interface": 1e-6, "right": 1e-2})
    columns, rows = (np.unique(axis) for axis in mesh.ngmesh.Coordinates().T)
    steps = np.diff(rows[rows >= 0])
    assert 0.7e-6 < steps[0] <= 1e-6 and 0.7e-2 < np.diff(columns)[-1] <= 1e-2
    assert (steps[1:] / steps[:-1]).max() == pytest.approx(1.3) and steps.max() <= 0.25
    assert -rows[rows < 0].max() == pytest.approx(steps[0], rel=1e-6)
    assert mesh.ne < 3000


def typical_size(mesh, region):
    where = mesh.Materials(region)
    return math.sqrt(volume(mesh, region) / sum(1 for _ in where.Elements()) / (math.sqrt(3) / 4))


def test_each_region_gets_its_own_cell_size():
    for mesh in (
        layers({"fluid": 1, "porous": 1}, maxh={"fluid": 0.3, "porous": 0.05}),
        channel(length=2, height=1, inclusions=[(0, 0, 0.6)], maxh={"fluid": 0.3, "porous": 0.05}),
    ):
        assert typical_size(mesh, "porous") == pytest.approx(0.05, rel=0.25)
        assert typical_size(mesh, "fluid") > 0.09


def test_cells_are_graded_toward_a_curved_interface():
    mesh = channel(
        length=2, height=1, inclusions=[(1, 0.5, 0.2)], maxh=0.3, refine={"interface": 0.01}
    )
    count = sum(1 for _ in mesh.Boundaries("interface").Elements())
    assert 0.4 * PI / count == pytest.approx(0.01, rel=0.1)
    assert mesh.ne < 2000


@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_a_channel_has_inclusions_that_its_walls_cut_off(unit):
    balls = {
        "bump": [(unit, 0, 0.4 * unit)],
        "clot": unit * np.array([(2, 0.5, 0.2), (3, 0.5, 0.1)]),
    }
    mesh = channel(length=4 * unit, height=unit, inclusions=balls, order=4)
    areas = {"bump": 0.08 * PI, "clot": 0.05 * PI, "fluid": 4 - 0.13 * PI}
    lengths = {
        "interface": PI,
        "bump_bottom": 0.8,
        "fluid_walls": 7.2,
        "bump_fluid_interface": 0.4 * PI,
    }
    assert_sizes(
        mesh,
        {name: area * unit**2 for name, area in areas.items()},
        {name: length * unit for name, length in lengths.items()},
        rel=1e-5,
    )
    assert centre(mesh, "outlet") == pytest.approx((4 * unit, unit / 2), rel=1e-9)


def test_a_channel_in_3d_has_balls():
    mesh = channel(length=2, height=1, depth=1, inclusions=[(1, 0, 0.5, 0.4)], maxh=0.5, order=3)
    sides = {"interface": 0.32 * PI, "porous_bottom": 0.16 * PI, "inlet": 1, "walls": 8}
    assert_sizes(mesh, {"porous": 2 / 3 * PI * 0.4**3}, sides, rel=1e-3)


def test_a_tube_has_a_porous_wall():
    mesh = tube(length=2e-3, radius=1e-3, thickness=5e-4, maxh=1e-3, order=3)
    sides = {"interface": 4e-6 * PI, "outer": 6e-6 * PI, "fluid_inlet": 1e-6 * PI}
    sides["porous_ends"] = 2.5e-6 * PI
    assert_sizes(mesh, {"fluid": 2e-9 * PI, "porous": 2.5e-9 * PI}, sides, rel=1e-3)


@pytest.mark.parametrize("depth", [None, 0.5])
def test_a_fracture_is_half_an_ellipse(depth):
    mesh = fracture(width=1, height=2, length=0.7, aperture=0.1, depth=depth, maxh=0.2)
    area, factor = PI * 0.7 * 0.05 / 2, depth or 1
    sides = {"inlet": 0.1 * factor, "left": 1.9 * factor, "right": 2 * factor}
    assert_sizes(mesh, {"fluid": area * factor, "porous": (2 - area) * factor}, sides, rel=3e-3)


def test_of_overlapping_shapes_the_later_wins_and_none_is_changed():
    one, other = occ.Rectangle(2, 1).Face(), occ.MoveTo(1, 0).Rectangle(2, 1).Face()
    one.edges.Min(occ.X).name, other.edges.Max(occ.X).name = "in (1)", "7"
    mesh = from_shapes({"a|b": one, "c": other}, maxh=0.5)
    assert_sizes(mesh, {"a|b": 1, "c": 2}, {"in (1)": 1, "7": 1, "interface": 1, "c_boundary": 4})
    assert volume(from_shapes({"c": other, "a|b": one}, maxh=0.5), "a|b") == pytest.approx(2)
    assert [edge.name for edge in one.edges] == [None, None, None, "in (1)"]
    assert one.faces[0].name is None and one.faces[0].maxh > 1e9


@pytest.mark.parametrize(
    "draw",
    [
        lambda: occ.MoveTo(1, 0).Rectangle(1, 1).Face().Reversed(),
        lambda: occ.MoveTo(1, 0).LineTo(1, 1).LineTo(2, 1).LineTo(2, 0).Close().Face(),
        lambda: occ.Box((1, 0, 0), (2, 1, 1)).faces.Min(occ.Z),
    ],
)
def test_a_face_may_look_down_or_be_drawn_clockwise(draw):
    face = draw()
    face.edges.Max(occ.X).name = "end"
    mesh = from_shapes({"a": occ.Rectangle(1.5, 1).Face(), "b": face}, maxh=0.5)
    assert_sizes(mesh, {"a": 1, "b": 1}, {"interface": 1, "end": 1})


def test_step_and_brep_files_are_glued_and_scaled(tmp_path):
    occ.Box((0, 0, 0), (10, 10, 10)).WriteStep(str(tmp_path / "a.step"))
    occ.Box((0, 0, 10), (5, 5, 15)).WriteBrep(str(tmp_path / "b.brep"))
    files = {"a": tmp_path / "a.step", "b": tmp_path / "b.brep"}
    mesh = from_shapes(files, scale=1e-3, maxh=1e-2)
    assert_sizes(mesh, {"a": 1e-6, "b": 1.25e-7}, {"interface": 2.5e-5})
    for path in files.values():
        path.write_bytes(path.read_bytes()[:-300])
        with pytest.raises(SetupError, match=f"{path.name}.*incomplete"):
            from_shapes({"a": path})


BOX = {"length": 2, "height": 1}


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: layers([1, 2]), "dict by name"),
        (lambda: layers({"a": -1}), 'thickness of "a" must be positive'),
        (lambda: layers({"a": 1}, width=math.nan), "finite"),
        (lambda: layers({"fluid": 1}, maxh={"fliud": 1}), 'Did you mean "fluid"'),
        (lambda: layers({"a": 1}, refine={"interface": 0.1}), 'no boundary "interface"'),
        (lambda: layers({"a": 1}, refine={"top": 0.1}, growth=1), "growth"),
        (lambda: layers({"a": 1}, maxh=1e-6), "cells"),
        (lambda: channel(**BOX, inclusions=[(5, 0, 1)]), "outside the channel"),
        (lambda: channel(**BOX, inclusions=(1, 0, 1)), r"list of \(x, y, radius\)"),
        (lambda: channel(**BOX, inclusions=[(1, 0, 9)]), 'nothing is left of "fluid"'),
        (lambda: channel(**BOX, refine={"top": 1e-9}), "cells"),
        (lambda: channel(**BOX, order=0), "order"),
        (lambda: tube(length=1, radius="1", thickness=1), "radius"),
        (lambda: fracture(width=1, height=1, length=2, aperture=0.1), "less than the width"),
        (lambda: from_shapes({"a": 1}), "netgen.occ shape"),
        (lambda: from_shapes({"a": "missing.step"}), "does not exist"),
        (lambda: from_shapes({"a": occ.Rectangle(1, 1).Wire()}), "no face"),
        (lambda: from_shapes({"a": occ.Rectangle(1, 1).Face().Move((0, 0, 1))}), "plane z = 0"),
    ],
)
def test_a_wrong_argument_is_named(build, cause):
    with pytest.raises(SetupError, match=cause):
        build()


def radial_seepage_errors(maxh, order, curve_order):
    """Fluid flows inward through a ring, into a porous disc with a sink that takes it up.

    With u = -r/|r|^2 and zero fluid pressure, the viscous normal stress on the unit circle is 2, so
    the pore pressure there is -2. The disc's Darcy flux -|r|^2 r gives p = (|r|^4 - 9)/4. The
    skeleton is held at rest by a force that balances the pressure gradient.
    """
    outer, inner = (occ.Circle((0, 0), radius).Face() for radius in (2, 1))
    mesh = from_shapes({"fluid": outer, "porous": inner}, maxh=maxh, order=curve_order)
    r, square = ngsolve.CF((x, y)), x * x + y * y
    velocity, pressure = -r / square, (square**2 - 9) / 4
    fluid = Stokes("fluid", viscosity=1, density=1, order=order)
    material = {"young": 10, "poisson": 0.3, "permeability": 1, "viscosity": 1, "storage": 1}
    bed = Biot("porous", **material, source=-4 * square, force=square * r, order=order)
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, gamma=1)]
    plugins += [
        Traction(fluid, "fluid_boundary", r / 4),
        Fixed(fluid.velocity, "fluid_boundary", component="tangential"),
        Fixed(bed.displacement, "interface"),
    ]
    state = ngbiot.Simulation(mesh, plugins).steady()
    errors = []
    for field, exact, region in (
        (fluid.velocity, velocity, "fluid"),
        (bed.pressure, pressure, "porous"),
    ):
        error = ngsolve.Norm(state[field] - exact) ** 2
        errors.append(ngsolve.Integrate(error, mesh, definedon=mesh.Materials(region), order=10))
    return mesh.ne, np.sqrt(errors)


def rates(order, curve_order):
    (few, coarse), (many, fine) = (
        radial_seepage_errors(h, order, curve_order) for h in (0.3, 0.12)
    )
    return 2 * np.log(coarse / fine) / math.log(many / few)


@pytest.mark.parametrize("order", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_curved_cells_keep_the_order_of_convergence_on_a_circular_interface(order):
    assert rates(order, order).min() > order + 0.8


def test_straight_cells_lose_it():
    assert rates(2, 1).max() < 2.3


def test_a_face_that_netgen_has_left_without_edges_is_refused():
    face = occ.MoveTo(512325.678, 5412330.678).Rectangle(40, 15).Face()
    if face.edges:
        pytest.skip("this Netgen draws it whole")
    with pytest.raises(ngbiot.SetupError, match="near the origin"):
        ngbiot.mesh.from_shapes({"soil": face}, maxh=4)
