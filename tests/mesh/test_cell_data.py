"""Data by cell, from a file or an array."""

import meshio
import numpy as np
import pytest
from ngsolve import Integrate, floor, x

import ngbiot
from ngbiot import SetupError, read_mesh
from ngbiot.mesh import cell_data, with_layers, with_names
from ngbiot_physics import Darcy, Fixed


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
