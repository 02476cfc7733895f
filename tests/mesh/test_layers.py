"""Slicing and halving cells: the shape and the names stay, and faults are refused."""

import pickle
from pathlib import Path

import ngsolve
import numpy as np
import pytest
from netgen import occ
from netgen.meshing import BoundaryLayerParameters
from ngsolve import CF, Integrate, x, y, z

import ngbiot
from ngbiot import SetupError
from ngbiot.mesh import with_layers, with_names
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot.mesh.names import name_table
from ngbiot.mesh.refine.layers import Layering
from ngbiot.mesh.topology import Topology
from ngbiot.model.points import positions, sample_points
from ngbiot.model.search import search

MESHES = Path(__file__).parents[1] / "data" / "meshes"


def bump(dim, order=2):
    ball = (*(1, 0, 0.75)[:dim], 0.5)
    depth = 1.5 if dim == 3 else None
    return ngbiot.mesh.channel(
        length=2, height=1, depth=depth, inclusions=[ball], maxh=0.5, order=order
    )


def moments(mesh):
    """A polynomial's integral over every name, which tells any change of shape."""
    weight, found = 1 + x + 2 * y * y + x * z, {}
    for kind, select in ((ngsolve.VOL, mesh.Materials), (ngsolve.BND, mesh.Boundaries)):
        for name in name_table(mesh, kind):
            found[int(kind), name] = Integrate(weight, mesh, definedon=select(name), order=14)
    return found


def nearest_vertex(mesh, distance):
    found = distance(np.array(mesh.ngmesh.Coordinates()))
    return found[found > 1e-9].min()


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (2, 4), (3, 1), (3, 2), (3, 3)])
def test_slicing_and_halving_keep_the_shape_and_all_names(dim, order):
    mesh = bump(dim, order)
    layered = with_layers(mesh, ["interface", "bottom"], "porous", 1e-3, growth=6)
    times = np.random.default_rng(0).integers(0, 3, mesh.ne)
    finer = Layering.of(layered).refined(times, "").build("")
    assert mesh.ne < layered.ne < finer.ne
    for new in (layered, finer):
        assert Topology(new).patches == Topology(mesh).patches
        assert moments(new) == pytest.approx(moments(mesh), rel=1e-9)


@pytest.mark.parametrize("depth", [None, 1])
@pytest.mark.parametrize("thickness", [0.1, 1e-3, 1e-6])
def test_the_first_layer_has_the_thickness_in_corners_and_only_in_its_region(depth, thickness):
    mesh = ngbiot.mesh.layers({"a": 1, "b": 0.3}, depth=depth, top=1, maxh=0.5)
    layered = with_layers(mesh, ["interface", "bottom", "left"], "b", thickness, growth=10)
    Topology(layered)
    for index, cell in enumerate(layered.Elements()):
        corners = np.array([layered[vertex].point for vertex in cell.vertices])
        for distances in (-corners[:, 1], corners[:, 1] + 0.3, corners[:, 0]):
            if cell.mat == "b" and (abs(distances) < 1e-12).sum() == mesh.dim:
                assert distances.max() <= 1.001 * thickness, index
    assert nearest_vertex(layered, lambda points: points[:, 1]) > 0.05


def test_overlapping_groups_and_numbers_of_a_file_stay():
    mesh = ngbiot.read_mesh(MESHES / "overlapping_groups_v41.msh")
    layered = with_layers(mesh, "interface", ["fluid", "porous"], 1e-3)
    assert to_arrays(layered)["names"].tobytes() == to_arrays(mesh)["names"].tobytes()
    assert moments(layered) == pytest.approx(moments(mesh))


def test_a_second_call_slices_the_first_mesh_anew_unless_it_has_been_changed():
    mesh = bump(2)
    once = with_layers(mesh, ["interface", "bottom"], "porous", 1e-3)
    first = pickle.loads(pickle.dumps(with_layers(mesh, "interface", "porous", 1e-3)))
    assert with_layers(first, "bottom", "porous", 1e-3).ne == once.ne
    flat = with_layers(bump(2, 1), "interface", "porous", 1e-3)
    flat.ngmesh.Scale(2)
    assert Integrate(1, with_layers(flat, "bottom", "porous", 1e-3)) == pytest.approx(8)


def test_thin_slices_of_a_ball_can_be_renamed_stored_and_searched():
    ball = ngbiot.mesh.from_shapes({"ball": occ.Sphere((0, 0, 0), 1)}, maxh=0.5)
    mesh = with_layers(ball, "ball_boundary", "ball", 1e-4, growth=10)
    for copy in (with_names(mesh, regions={"all": "ball"}), from_arrays(to_arrays(mesh))):
        Topology(copy)
        assert Integrate(1, copy, order=4) == pytest.approx(Integrate(1, ball, order=4), rel=1e-10)
    points = sample_points(mesh.Region(ngsolve.VOL))[::35]
    found, gaps = search(mesh.Region(ngsolve.VOL), places := positions(points, 3))
    assert not gaps.any() and (found["nr"] == points["nr"]).all()
    assert CF((x, y, z))(found) == pytest.approx(places, abs=1e-12)


def test_netgens_folded_layers_on_a_concave_wall_are_refused():
    hole = occ.Circle((0, 0), 1).Face()
    hole.edges.name = "wall"
    plate = occ.MoveTo(-2, -2).Rectangle(4, 4).Face() - hole
    plate.faces.name = "plate"
    layers = BoundaryLayerParameters("wall", [1e-4], new_material="plate", domain="plate")
    ngmesh = occ.OCCGeometry(plate, dim=2).GenerateMesh(maxh=0.5, boundary_layers=[layers])
    mesh = ngsolve.Mesh(ngmesh).Curve(2)
    with pytest.raises(SetupError, match=r"folds over itself.*with_layers"):
        Topology(mesh)
    with pytest.warns(UserWarning, match="folds over itself"):  # A run may have stored it.
        assert Topology(from_arrays(to_arrays(mesh))).mesh.ne == mesh.ne


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("top", "porous", 0.1), "does not touch"),
        (("interfase", "porous", 0.1), 'no boundary "interfase"'),
        (("interface", "porous", 0), "must be positive"),
        (("interface", "porous", 1e-14), "too thin"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(SetupError, match=message):
        with_layers(bump(2), *arguments)


def test_other_cells_than_simplices_are_refused():
    with pytest.raises(SetupError, match="not triangles"):
        with_layers(ngbiot.read_mesh(MESHES / "quads_v41.msh"), "interface", "porous", 0.01)
