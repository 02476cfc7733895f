"""Forms of each format that the samples do not have, written here by their own programs."""

import codecs

import meshio
import ngsolve
import numpy as np
import pytest
from netgen import csg, geom2d, occ

from mesh.samples import FOLDER, assert_patches_enclose_the_regions, surface, volume
from ngbiot import SetupError
from ngbiot.mesh import describe, read_mesh

SPELLINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "spaces and empty lines": lambda text: text.replace("\n", " \n\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    "name",
    ["odd_names_v22.msh", "odd_names_v41.msh", "abaqus_2d.inp", "medit_2d.mesh", "netgen_2d.vol"],
)
def test_text_means_the_same_however_an_editor_saved_it(name, spelling, tmp_path):
    (tmp_path / name).write_bytes(SPELLINGS[spelling]((FOLDER / name).read_text("utf-8")))
    assert describe(read_mesh(tmp_path / name)) == describe(read_mesh(FOLDER / name))


def test_a_name_in_an_old_code_page_is_read_with_a_warning(tmp_path):
    data = (FOLDER / "plain_v41.msh").read_bytes().replace(b'"porous"', '"grès"'.encode("cp1252"))
    (tmp_path / "a.msh").write_bytes(data)
    with pytest.warns(UserWarning, match='Windows-1252: "grès"'):
        assert read_mesh(tmp_path / "a.msh").GetMaterials() == ("fluid", "grès")


def test_msh2_lists_a_cell_once_for_each_group_and_numbers_nodes_freely(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 1 "all"\n2 2 "lower"\n'
        "$EndPhysicalNames\n$Nodes\n5\n9000000 0 0 0\n7 2 0 0\n30 2 2 0\n4 0 1 0\n5 9 9 9\n"
        "$EndNodes\n$Elements\n3\n1 2 2 1 1 9000000 7 30\n2 2 2 2 1 7 30 9000000\n"
        "3 2 2 1 2 9000000 30 4\n$EndElements\n"
    )
    mesh = read_mesh(tmp_path / "a.msh")
    assert (mesh.ne, mesh.nv) == (2, 4)
    assert [volume(mesh, "all"), volume(mesh, "lower")] == pytest.approx([3, 2])


def disc_in_square():
    disc, square = occ.Circle((0.5, 0), 0.3).Face(), occ.Rectangle(1, 1).Face()
    disc.edges.name, disc.name, square.name = "rim", "disc", "square"
    return occ.OCCGeometry(occ.Glue([square - disc, disc]), dim=2).GenerateMesh(maxh=0.4)


def ball_in_cube():
    ball, cube = occ.Sphere((0, 0, 0), 0.6), occ.Box((0, 0, 0), (1, 1, 1))
    ball.faces.name, ball.name, cube.name = "rim", "ball", "cube"
    return occ.OCCGeometry(occ.Glue([cube - ball, ball * cube])).GenerateMesh(maxh=0.5)


def spline_ring():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1, bc="outer")
    geometry.AddCircle((0, 0), 0.5, leftdomain=2, rightdomain=1, bc="rim")
    geometry.SetMaterial(2, "core")
    return geometry.GenerateMesh(maxh=0.5, quad_dominated=True)


def csg_cylinder():
    geometry = csg.CSGeometry()
    box = csg.OrthoBrick(csg.Pnt(-2, -2, 0), csg.Pnt(2, 2, 1)).bc("ends")
    geometry.Add((box * csg.Cylinder(csg.Pnt(0, 0, 0), csg.Pnt(0, 0, 1), 1).bc("rim")).mat("rod"))
    return geometry.GenerateMesh(maxh=0.8)


@pytest.mark.parametrize("order", [1, 4, "mid-side nodes"])
@pytest.mark.parametrize("make", [disc_in_square, ball_in_cube, spline_ring, csg_cylinder])
def test_a_netgen_file_gives_the_mesh_that_was_saved(make, order, tmp_path):
    ngmesh = make()
    if isinstance(order, str):
        ngmesh.SecondOrder()
    saved = ngsolve.Mesh(ngmesh)
    if order == 4:
        saved.Curve(order)
    ngmesh.Save(str(tmp_path / "a.vol.gz"))
    mesh = read_mesh(tmp_path / "a.vol.gz", scale=2)
    for name in filter(None, saved.GetMaterials()):
        expected = ngsolve.Integrate(1, saved, definedon=saved.Materials(name), order=12)
        assert volume(mesh, name) == pytest.approx(2**mesh.dim * expected, rel=1e-7)
    for name in saved.GetBoundaries():
        where = saved.Boundaries(name)
        expected = ngsolve.Integrate(ngsolve.x**2, saved, definedon=where, order=12)
        assert surface(mesh, name, ngsolve.x**2) == pytest.approx(2 ** (mesh.dim + 1) * expected)
    assert_patches_enclose_the_regions(mesh)


def test_a_netgen_file_whose_curvature_is_lost_says_so_and_the_remedy_works(tmp_path):
    saved, path = ngsolve.Mesh(disc_in_square()), str(tmp_path / "a.vol")
    saved.Refine()
    saved.Curve(3).ngmesh.Save(path)
    with pytest.warns(UserWarning, match="curvature is dropped"):
        assert read_mesh(path).GetCurveOrder() == 1
    ngsolve.Mesh(saved.ngmesh.Copy()).Curve(3).ngmesh.Save(path)
    assert volume(read_mesh(path), "disc") == pytest.approx(0.09 * np.pi, rel=1e-5)


def test_an_older_netgen_file_has_its_boundary_numbers_first(tmp_path):
    (tmp_path / "a.vol").write_text(
        "mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\nedgesegmentsgi2\n2\n"
        "1 0 1 2 -1 -1 1 0 1 0 1 1\n2 0 2 3 -1 -1 1 0 2 0 2 1\npoints\n3\n0 0 0\n3 0 0\n0 4 0\n"
        "materials\n1\n1 my bed\nbcnames\n2\n1 floor\n2 slope\nendmesh\n"
    )
    mesh = read_mesh(tmp_path / "a.vol")
    assert [surface(mesh, key) for key in ("floor", 2, "boundary")] == pytest.approx([3, 5, 4])
    assert mesh.GetMaterials() == ("my bed",)


PART = """*Heading
** A part, as Abaqus/CAE lays it out
*Part, name=Block
*Node
1, 0., 0.
2, 3., 0.
3, 3., 1.
4, 0., 1.
5, 3., 3.
6, 0., 3.
*Include, input=cells.inp
*Elset, elset=Clay, generate
1, 1, 1
*Elset, elset="Open water"
2, 3
*Solid Section, elset=Clay, material=M
,
*End Part
*Assembly, name=Assembly
*Instance, name=Block-1, part=Block
*End Instance
*Nset, nset=Base, instance=Block-1
1, 2
*Elset, elset=Base, instance=Block-1
1,
*Elset, elset=All, instance=Block-1
CLAY, "Open water"
*Elset, elset=_Right_S2, internal, instance=Block-1
1, 2
*Surface, type=ELEMENT, name=Right
_Right_S2, S2
*End Assembly
"""


def test_abaqus_surfaces_and_node_sets_become_boundaries(tmp_path):
    (tmp_path / "a.inp").write_text(PART)
    (tmp_path / "cells.inp").write_text(
        "*Element, type=CPE4P\n1, 1, 2,\n3, 4\n*Element, type=CPE3\n2, 4, 3, 5\n3, 4, 5, 6\n"
    )
    mesh = read_mesh(tmp_path / "a.inp")
    assert mesh.GetMaterials() == ("Clay", "Open water")
    assert [volume(mesh, name) for name in ("Clay", "Open water", "All")] == pytest.approx(
        [3, 6, 9]
    )
    assert [surface(mesh, "Base"), surface(mesh, "Right", ngsolve.x)] == pytest.approx([3, 9])
    (tmp_path / "a.inp").write_text(PART.replace("*End Instance", "1., 0., 0.\n*End Instance"))
    with pytest.raises(SetupError, match="moved into place"):
        read_mesh(tmp_path / "a.inp")


POINTS = np.array([[0, 0, 0], [3, 0, 0], [3, 1, 0], [0, 1, 0], [3, 3, 0], [0, 3, 0]], dtype=float)
CELLS = [("quad", np.array([[0, 1, 2, 3]])), ("triangle", np.array([[3, 2, 4], [3, 4, 5]]))]


@pytest.mark.parametrize(
    ("name", "options"), [("a.vtu", {}), ("a.xdmf", {}), ("a.xdmf", {"data_format": "XML"})]
)
def test_of_several_arrays_the_user_chooses_the_tags(name, options, tmp_path):
    arrays = {"zone": [[7], [0, 0]], "rank": [[1], [1, 2]], "porosity": [[0.3], [0.5, 1.0]]}
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, CELLS, cell_data=arrays), **options)
    with pytest.raises(SetupError, match='could be the tags: "zone", "rank"\\.'):
        read_mesh(tmp_path / name)
    with pytest.raises(SetupError, match='Did you mean "zone"'):
        read_mesh(tmp_path / name, tags="zones")
    with pytest.raises(SetupError, match="fractions"):
        read_mesh(tmp_path / name, tags="porosity")
    mesh = read_mesh(tmp_path / name, tags="zone")
    assert [volume(mesh, 7), volume(mesh, 0), surface(mesh, "interface")] == pytest.approx(
        [3, 6, 3]
    )


def test_a_facet_file_may_number_its_nodes_anew_and_mark_inner_facets_with_zero(tmp_path):
    meshio.write(tmp_path / "mesh.xdmf", meshio.Mesh(POINTS, CELLS))
    lines, tags = [("line", 5 - np.array([[0, 1], [3, 4], [2, 4]]))], {"f": [[4, 0, 9]]}
    meshio.write(tmp_path / "facets.xdmf", meshio.Mesh(POINTS[::-1], lines, cell_data=tags))
    mesh = read_mesh(tmp_path / "mesh.xdmf", facets=tmp_path / "facets.xdmf")
    assert set(mesh.GetBoundaries()) == {"4", "9", "domain_boundary"}
    assert [surface(mesh, 4), surface(mesh, 9)] == pytest.approx([3, 2])
    with pytest.raises(SetupError, match=r"fenics_2d_facets.*not the mesh's nodes"):
        read_mesh(tmp_path / "mesh.xdmf", facets=FOLDER / "fenics_2d_facets.xdmf")


@pytest.mark.parametrize("mode", ["ascii", "base64", "raw", "raw, not compressed"])
def test_files_written_by_vtk_load(mode, tmp_path):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    reader, writer = xml.vtkXMLUnstructuredGridReader(), xml.vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(FOLDER / "cells_and_facets_3d.vtu"))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetEncodeAppendedData(mode == "base64")
    if mode == "ascii":
        writer.SetDataModeToAscii()
    if "not compressed" in mode:
        writer.SetCompressorTypeToNone()
    writer.Write()
    expected = describe(read_mesh(FOLDER / "cells_and_facets_3d.vtu"))
    assert describe(read_mesh(tmp_path / "a.vtu")) == expected


def test_cells_of_an_unknown_type_are_never_dropped(tmp_path):
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(POINTS, [("polygon", CELLS[0][1]), CELLS[1]]))
    with pytest.raises(SetupError, match='"polygon"'):
        read_mesh(tmp_path / "a.vtu")


def test_an_xdmf_grid_of_tags_may_refer_to_the_mesh_grid(tmp_path):
    (tmp_path / "a.xdmf").write_text(
        """<Xdmf><Domain><Grid><Topology TopologyType="Triangle">
        <DataItem Dimensions="2 3" NumberType="UInt">0 1 2 0 2 3</DataItem></Topology>
        <Geometry GeometryType="XY"><DataItem>0 0 2 0 2 2 0 1</DataItem></Geometry></Grid>
        <Grid><Topology Reference="XML">/Xdmf/Domain/Grid/Topology</Topology>
        <Attribute Name="f" Center="Cell"><DataItem>5 6</DataItem></Attribute></Grid>
        </Domain></Xdmf>"""
    )
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert [volume(mesh, 5), volume(mesh, 6)] == pytest.approx([2, 1])


def test_gmsh_cells_go_by_entity_if_only_facets_are_in_groups(tmp_path):
    text = (FOLDER / "plain_v22.msh").read_text()
    for tag in "12":
        text = text.replace(f" 2 2 {tag} {tag} ", f" 2 2 0 {tag} ")
    (tmp_path / "a.msh").write_text(text)
    mesh = read_mesh(tmp_path / "a.msh")
    assert mesh.GetMaterials() == ("1", "2")
    assert surface(mesh, "fluid_top") == pytest.approx(1)
