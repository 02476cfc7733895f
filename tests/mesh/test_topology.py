import ngsolve
import numpy as np
import pytest
from netgen import csg, geom2d, meshing, occ
from netgen.read_gmsh import ReadGmsh
from ngsolve.meshes import Make1DMesh, MakeStructured2DMesh, MakeStructured3DMesh

from mesh.samples import FOLDER, assert_patches_enclose_the_regions, surface, volume
from ngbiot import SetupError
from ngbiot.mesh import layers, read_mesh, with_names
from ngbiot.mesh.topology import Topology


def by_hand(points, regions, boundaries=None):
    dim = len(points[0])
    ngmesh = meshing.Mesh(dim=dim)
    ngmesh.AddPoints(np.pad(np.array(points, dtype=float), ((0, 0), (0, 3 - dim))))
    for own_dim, groups in ((dim, regions), (dim - 1, boundaries or {})):
        for name, rows in groups.items():
            ngmesh.AddElements(own_dim, ngmesh.AddRegion(name, own_dim), np.array(rows, np.int32))
    return ngsolve.Mesh(ngmesh)


def meshed(shapes, join=occ.Glue, dim=2, maxh=0.4):
    for name, shape in zip("ab", shapes, strict=False):
        shape.name = name
    return ngsolve.Mesh(occ.OCCGeometry(join(shapes), dim=dim).GenerateMesh(maxh=maxh))


def square(x=0.0, y=0.0, size=1.0):
    return occ.MoveTo(x, y).Rectangle(size, size).Face()


def disc(radius):
    return occ.Circle((0, 0), radius).Face()


def gmsh(name):
    return ngsolve.Mesh(ReadGmsh(str(FOLDER / name)))


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
SOUND = {
    "occ": lambda: meshed([square(), square(1)]),
    "occ, inward normals": lambda: meshed(
        [square(), occ.MoveTo(1, 0).LineTo(1, 1).LineTo(2, 1).Close().Reverse().Face()]
    ),
    "occ, curved": lambda: meshed([disc(1) - disc(0.5), disc(0.5)]).Curve(3),
    "occ, 3D": lambda: meshed([occ.Box((0, 0, z), (1, 1, z + 1)) for z in (0, 1)], dim=3, maxh=1),
    "apart": lambda: meshed([square(), square(1.001)], join=occ.Compound),
    "geom2d": lambda: ngsolve.Mesh(geom2d.unit_square.GenerateMesh(maxh=0.5)),
    "csg": lambda: ngsolve.Mesh(csg.unit_cube.GenerateMesh(maxh=0.5)),
    "quadrilaterals": lambda: MakeStructured2DMesh(nx=2, ny=2),
    "prisms": lambda: MakeStructured3DMesh(nx=2, hexes=False, prism=True),
}
MENDED = {
    "no interface": lambda: gmsh("no_interface_tag_v22.msh"),
    "opposite curves": lambda: gmsh("interface_opposite_curves_v22.msh"),
    "no facets": lambda: by_hand(SQUARE, {"a": [(0, 1, 2)], "b": [(0, 3, 2)]}),
    "one index for all": lambda: by_hand(
        SQUARE, {"a": [(0, 1, 2)], "b": [(0, 2, 3)]}, {"all": [(0, 1), (2, 1), (2, 3), (0, 2)]}
    ),
    "3D": lambda: by_hand(
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, -2)],
        {"a": [(0, 1, 2, 3)], "b": [(0, 1, 2, 4)]},
        {"front": [(0, 1, 3), (0, 1, 4), (0, 2, 3)]},
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_mesh_is_left_as_it_is(name):
    mesh = SOUND[name]()
    before = mesh.GetBoundaries(), mesh.GetNE(ngsolve.BND)
    assert Topology(mesh).mesh is mesh
    assert (mesh.GetBoundaries(), mesh.GetNE(ngsolve.BND)) == before
    assert_patches_enclose_the_regions(mesh)


@pytest.mark.parametrize("name", MENDED)
def test_missing_and_mixed_facets_are_mended_in_place(name):
    mesh = MENDED[name]()
    sizes = {
        own: ngsolve.Integrate(1, mesh, definedon=mesh.Boundaries(own))
        for own in mesh.GetBoundaries()
    }
    first = Topology(mesh)
    assert first.mesh is mesh
    assert Topology(mesh).patches == first.patches
    assert_patches_enclose_the_regions(mesh)
    assert {own: surface(mesh, own) for own in sizes} == pytest.approx(sizes)


def test_a_turned_facet_of_a_curved_mesh_gets_an_index_of_its_own():
    mesh = meshed([disc(1)]).Curve(3)
    segments = mesh.ngmesh.Elements1D().NumPy()
    segments["nodes"][0, :2] = segments["nodes"][0, 1::-1].copy()
    before = len(mesh.GetBoundaries())
    assert len(Topology(mesh).patches) == before + 1
    assert_patches_enclose_the_regions(mesh)


def test_boundary_indices_that_were_never_declared_keep_their_own_names():
    ngmesh = by_hand(SQUARE, {"a": [(0, 1, 2)], "b": [(0, 2, 3)]}).ngmesh
    ngmesh.Add(meshing.Element1D([meshing.PointId(1), meshing.PointId(2)], index=1))
    mesh = ngsolve.Mesh(ngmesh)
    assert [surface(mesh, "default"), surface(mesh, "interface")] == pytest.approx([1, np.sqrt(2)])


def test_elements_listed_twice_count_once_in_a_copy():
    cells = {"all": [(0, 1, 2), (0, 2, 3)], "lower": [(1, 2, 0)]}
    mesh = by_hand(SQUARE, cells, {"walls": [(0, 1), (1, 2)], "floor": [(1, 0)]})
    assert [volume(mesh, "all"), volume(mesh, "lower")] == pytest.approx([1, 0.5])
    assert [surface(mesh, "walls"), surface(mesh, ["walls", "floor"])] == pytest.approx([2, 2])
    assert_patches_enclose_the_regions(mesh)


@pytest.mark.parametrize("sides", [None, {"arc": [(0, 1, 5), (1, 2, 3), (2, 0, 4)]}])
def test_cells_with_mid_side_nodes_get_curved_facets(sides):
    points = [(0, 0), (1, 0), (0, 1), (0.7, 0.7), (0, 0.5), (0.5, 0)]
    mesh = by_hand(points, {"a": [range(6)]}, sides)
    assert volume(mesh, "a") == pytest.approx(0.5 + 2 / 3 * 0.4)
    assert_patches_enclose_the_regions(mesh)


def unglued(one, other, dim=2, fine=0.13):
    other.maxh = other.edges.maxh = fine
    return meshed([one, other], join=occ.Compound, dim=dim, maxh=0.5)


UNGLUED = {
    "matching": lambda: unglued(square(), square(1), fine=0.5),
    "not matching": lambda: unglued(square(), square(1)),
    "a small part of a side": lambda: unglued(square(), square(1, 0.3, 0.01)),
    "curved": lambda: unglued(disc(1) - disc(0.5), disc(0.5)),
    "curved, finer outside": lambda: unglued(disc(0.5), disc(1) - disc(0.5)),
    "overlapping": lambda: unglued(square(), square(0.4, 0.4, 0.1)),
    "3D": lambda: unglued(*(occ.Box((0, 0, z), (1, 1, z + 1)) for z in (0, 1)), dim=3, fine=0.3),
    "glued, but facing down": lambda: meshed([square(), square(1).Reversed()]),
    "one region": lambda: by_hand([*SQUARE, (0, 0), (1, 1)], {"a": [(0, 1, 2), (4, 5, 3)]}),
    "hanging node": lambda: by_hand(
        [*SQUARE, (0.5, 0.5)], {"a": [(0, 1, 2)], "b": [(0, 4, 3), (4, 2, 3)]}
    ),
}


@pytest.mark.parametrize("name", UNGLUED)
def test_parts_that_touch_but_share_no_nodes_are_refused(name):
    with pytest.raises(SetupError, match=r"share no nodes.*Glue"):
        Topology(UNGLUED[name]())


def test_a_slit_within_one_region_is_allowed():
    points = [*SQUARE, (0.5, 0.5), (0, 0)]
    mesh = by_hand(points, {"a": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 5, 4)]})
    assert surface(mesh, "boundary") == pytest.approx(4 + np.sqrt(2))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "mesh.msh", "must be an ngsolve.Mesh, not a str.*read_mesh"),
        (lambda: geom2d.unit_square.GenerateMesh(maxh=1), "Wrap Netgen's mesh"),
        (lambda: ngsolve.Mesh(meshing.Mesh()), "empty"),
        (lambda: Make1DMesh(3), "dimension 1"),
        (lambda: meshed([square()], dim=3), "dim=2"),
        (lambda: by_hand([(0, 0), (1, 1), (3, 3)], {"a": [(0, 1, 2)]}), "degenerate"),
        (lambda: by_hand(SQUARE, {"a": [(0, 1, 3, 2)]}), "degenerate"),
        (lambda: by_hand(SQUARE, {"a": [(0, 1, 2)], "b": [(0, 1, 3)]}), "overlap"),
        (lambda: gmsh("bad_porous_group_missing_v22.msh"), "no side of any cell"),
    ],
)
def test_what_cannot_be_solved_on_is_refused(make, cause):
    with pytest.raises(SetupError, match=cause):
        Topology(make())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fluid_tpo", 'no boundary "fluid_tpo". Did you mean "fluid_top"?'),
        ("porous_bottom", 'the boundary "porous_bottom" does not touch "fluid".'),
        ("porous", 'no boundary "porous": that is a region.'),
        ("a|b", 'no boundary "a|b". Names are matched literally: give several as a list.'),
    ],
)
def test_a_wrong_name_gets_the_valid_ones(name, message):
    topology = Topology(read_mesh(FOLDER / "plain_v41.msh"))
    with pytest.raises(SetupError) as caught:
        topology.boundaries(["fluid_top", name], "Fixed", topology.regions("fluid", "Fixed"))
    valid = '"fluid" touches: "fluid_sides", "fluid_top", "interface".'
    assert str(caught.value) == f"Fixed: {message} {valid}"


def test_a_boundary_is_cut_down_to_the_regions_that_it_touches():
    topology = Topology(layers({"a": 1, "b": 2}, maxh=1))
    part = topology.surface(topology.boundaries("left", "test", topology.regions("b", "test")))
    assert ngsolve.Integrate(1, topology.mesh, definedon=part) == pytest.approx(2)
    for wrong in (None, [], 1.5, True):
        with pytest.raises(SetupError, match="expected a name"):
            topology.regions(wrong, "test")


def test_a_mesh_with_no_tags_is_named_by_position():
    bare = by_hand([*SQUARE, (0, 3), (1, 3)], {"all": [(0, 1, 2, 3), (3, 2, 5, 4)]})
    mesh = with_names(
        bare,
        regions={"bed": lambda x, y: y < 1, "water": lambda x, y: y > 1},
        boundaries={"inlet": lambda x, y: x < 1e-9 and y >= 1, "low": lambda x, y: y <= 1},
    )
    assert [volume(mesh, name) for name in ("bed", "water", "all")] == pytest.approx([1, 2, 3])
    sizes = [surface(mesh, name) for name in ("inlet", "low", "interface", "water_boundary")]
    assert sizes == pytest.approx([2, 3, 1, 3])
    assert bare.GetBoundaries() == ()


def test_names_can_be_swapped_and_numbers_and_curvature_stay():
    old = read_mesh(FOLDER / "order2_arc_v41.msh")
    mesh = with_names(old, regions={"fluid": "porous", "porous": 1}, boundaries={"wall": [11, 12]})
    assert [volume(mesh, "fluid"), volume(mesh, 2)] == pytest.approx([volume(old, "porous")] * 2)
    assert [surface(mesh, "wall"), surface(mesh, "fluid_top")] == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("wish", "cause"),
    [
        (lambda x, y: x == 2, r"no outer facet. The mesh spans \(0, 0\) to \(1, 1\)"),
        (lambda x, y: x - 1, "returns a bool"),
        (lambda point: True, "a function of x, y"),
        ("lfet", 'Did you mean "left"'),
    ],
)
def test_a_choice_that_selects_nothing_is_refused(wish, cause):
    with pytest.raises(SetupError, match=cause):
        with_names(layers({"a": 1}, maxh=1), boundaries={"inlet": wish})


@pytest.mark.parametrize("depth", [None, 1])
def test_names_and_groups_outlast_a_refinement(depth):
    mesh = layers({"a": 1, "b": 2}, depth=depth, maxh=1)
    cells = mesh.ne
    mesh.Refine()
    assert mesh.ne > cells and Topology(mesh).mesh is mesh
    assert [surface(mesh, "left"), surface(mesh, "interface")] == pytest.approx([3, 1])
