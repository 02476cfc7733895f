"""Data by cell, from a file or an array."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from ngsolve import Integrate, floor, x

import ngbiot
from ngbiot import SetupError, read_mesh
from ngbiot.mesh import cell_data, with_layers, with_names
from ngbiot_physics import Darcy, Elastic, Fixed, InitialStress


def write(path, **options):
    """Four strips of shuffled triangles, whose permeability is 1.5 to 4.5 from the left."""
    points = np.array([(i / 4, j / 2, 0) for i in range(5) for j in range(3)])
    corners = [3 * i + j for i in range(4) for j in range(2)]
    cells = np.array([own for k in corners for own in ((k, k + 3, k + 4), (k, k + 4, k + 1))])
    cells = cells[np.random.default_rng(0).permutation(len(cells))]
    strips = 1.5 + np.floor(4 * points[cells, 0].mean(axis=1))
    data = {"k": [strips], "fibre": [np.outer(strips, (1, 2, 0))]}
    if path.suffix == ".msh":
        data |= {f"gmsh:{kind}": [np.ones(len(cells), int)] for kind in ("physical", "geometrical")}
    meshio.write(path, meshio.Mesh(points, [("triangle", cells)], cell_data=data), **options)
    return strips


def named(path):
    sides = {"left": lambda x, y: x < 1e-9, "right": lambda x, y: x > 1 - 1e-9}
    return read_mesh(path, regions={"rock": lambda x, y: x > -1}, boundaries=sides)


def is_strips(mesh, function):
    return Integrate((function - 1.5 - floor(4 * x)) ** 2, mesh, order=3) < 1e-20


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("m.vtu", {}),
        ("m.xdmf", {"data_format": "XML"}),
        ("m.msh", {"file_format": "gmsh22", "binary": True}),
        ("m.msh", {"file_format": "gmsh", "binary": True}),
    ],
)
def test_an_array_follows_its_cells(name, options, tmp_path):
    strips = write(tmp_path / name, **options)
    mesh = named(tmp_path / name)
    assert is_strips(mesh, cell_data(mesh, "k"))
    assert is_strips(mesh, cell_data(mesh, strips))
    assert cell_data(mesh, "fibre")(mesh(0.9, 0.3)) == (4.5, 9)


def test_it_survives_layers_and_refinement(tmp_path):
    strips = write(tmp_path / "m.vtu")
    mesh = named(tmp_path / "m.vtu")
    rock = Darcy("rock", permeability=cell_data(mesh, "k"), viscosity=1, storage=1)
    plugins = [rock, Fixed(rock.pressure, "left", 1), Fixed(rock.pressure, "right")]
    layered = ngbiot.Simulation(mesh, plugins).resolved(1e-9)
    assert layered.mesh.ne > mesh.ne
    assert layered.steady().flow_rate("right") == pytest.approx(4 / sum(1 / np.arange(1.5, 5)))
    again = with_names(with_layers(layered.mesh, "right", "rock", 1e-9), regions={"all": "rock"})
    assert is_strips(again, cell_data(again, strips))
    before = cell_data(mesh, "k")
    mesh.Refine()
    assert is_strips(mesh, cell_data(mesh, "k"))
    assert is_strips(mesh, before)


def test_wrong_data_is_told(tmp_path):
    strips = write(tmp_path / "m.vtu")
    mesh = named(tmp_path / "m.vtu")
    for source, message in (
        ("K", 'has "k"'),
        (strips[1:], "each of the 16"),
        ([np.nan, *strips[1:]], "1 cells"),
    ):
        with pytest.raises(SetupError, match=message):
            cell_data(mesh, source)


def by_cell(mesh, function):
    sums = (np.array(Integrate(each, mesh, element_wise=True)) for each in (function, 1 + 0 * x))
    return next(sums) / next(sums)


def test_a_stored_mesh_keeps_its_files_order_and_arrays(tmp_path):
    write(tmp_path / "k.vtu")
    mesh = with_names(named(tmp_path / "k.vtu"), regions={"east": lambda x, y: x > 0.5})
    bed = Darcy(list(mesh.GetMaterials()), permeability=1, viscosity=1, storage=1)
    ngbiot.Simulation(mesh, [bed]).run(1, 1, output=tmp_path / "run")
    loaded, rows = ngbiot.load(tmp_path / "run").mesh, np.arange(mesh.ne)
    assert by_cell(mesh, cell_data(mesh, rows)) != pytest.approx(rows)
    assert by_cell(mesh, cell_data(mesh, rows, own_order=True)) == pytest.approx(rows)
    for source in (rows, "k"):
        expected = by_cell(mesh, cell_data(mesh, source))
        assert by_cell(loaded, cell_data(loaded, source)) == pytest.approx(expected, abs=0)


def test_two_orders_of_a_built_mesh_are_not_guessed_between():
    mesh = ngbiot.mesh.layers({"a": 1, "b": 1}, maxh=0.4)
    middles, renamed = by_cell(mesh, x), with_names(mesh, regions={"c": lambda x, y: x < 0.5})
    with pytest.raises(SetupError, match="own_order"):
        cell_data(renamed, middles)
    found = cell_data(renamed, middles, own_order=False)
    assert by_cell(renamed, found) == pytest.approx(by_cell(renamed, x))


def test_values_that_refining_loses_are_not_taken_for_zero():
    mesh = read_mesh(Path(__file__).parents[1] / "data/meshes/quads_v41.msh")
    source, total = cell_data(mesh, np.ones(mesh.ne)), Integrate(1, mesh)
    mesh.Refine()
    bed = Darcy(
        list(set(mesh.GetMaterials())), permeability=1, viscosity=1, storage=1, source=source
    )
    with pytest.raises(SetupError, match="before its mesh was refined"):
        ngbiot.Simulation(mesh, [bed])
    assert Integrate(cell_data(mesh, np.ones(mesh.ne // 4)), mesh) == pytest.approx(total)


def test_components_turn_with_a_mesh_in_the_xz_plane(tmp_path):
    points, cells = [(0, 0, 0), (1, 0, 0), (0, 0, 1)], [("triangle", [(0, 1, 2)])]
    data = {"fibre": [[(0.6, 0, 0.8)]], "stress": [[np.diag([-1.0, -2, -3]).ravel()]]}
    meshio.write(tmp_path / "xz.vtu", meshio.Mesh(points, cells, cell_data=data))
    with pytest.warns(UserWarning, match="xz plane"):
        mesh = read_mesh(tmp_path / "xz.vtu")
    assert cell_data(mesh, "fibre")(mesh(0.2, 0.2)) == pytest.approx((0.6, 0.8))
    solid = Elastic(mesh.GetMaterials()[0], young=1, poisson=0.3)
    plugins = [
        solid,
        InitialStress(solid, cell_data(mesh, "stress")),
        Fixed(solid.displacement, "boundary"),
    ]
    state = ngbiot.Simulation(mesh, plugins).initial
    assert state.probe("stress", (0.2, 0.2)).diagonal() == pytest.approx([-1, -3])
    assert state.probe("stress_zz", (0.2, 0.2)) == pytest.approx(-2)


def test_a_run_that_did_not_store_the_order_says_so():
    mesh = ngbiot.load(Path(__file__).parents[1] / "data/run_v2").mesh
    with pytest.raises(SetupError, match="did not store the order"):
        cell_data(mesh, np.arange(mesh.ne))
