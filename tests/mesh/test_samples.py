"""Each sample file gives the mesh that it describes, or is refused for the right reason."""

import math

import ngsolve
import pytest

import ngbiot
from mesh.samples import (
    FOLDER,
    LAYERED,
    assert_patches_enclose_the_regions,
    position,
    read_layered,
    surface,
    volume,
)
from ngbiot import SetupError
from ngbiot.cli import main
from ngbiot.mesh import read_mesh
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction


@pytest.mark.parametrize("name", LAYERED)
def test_steady_seepage_matches_its_closed_form(name):
    mesh = read_layered(name)
    load, alpha, mobility, modulus = 3.0, 0.8, 0.5 / 2.0, 7.0 + 2 * 5.0
    fluid = Stokes("fluid", viscosity=2.0, density=1.0)
    bed = Biot(
        "porous",
        lame_lambda=7,
        shear_modulus=5,
        permeability=0.5,
        viscosity=2,
        storage=1,
        alpha=alpha,
    )
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        BeaversJosephSaffman(fluid, bed, gamma=1.0),
        Traction(fluid, "fluid_top", pressure=load),
        Fixed(fluid.velocity, "fluid_sides", component="normal"),
        Fixed(bed.displacement, "porous_sides", component="normal"),
        Fixed(bed.displacement, "porous_bottom"),
        Fixed(bed.pressure, "porous_bottom"),
    ]
    state = ngbiot.Simulation(mesh, plugins).steady()

    height, up = 1 + ngsolve.y, ngsolve.CF((0, 1, 0)[: mesh.dim])
    for field, region, exact in [
        (fluid.velocity, "fluid", -mobility * load * up),
        (fluid.pressure, "fluid", ngsolve.CF(load)),
        (bed.pressure, "porous", load * height),
        (bed.displacement, "porous", load / modulus * (alpha * height**2 / 2 - height) * up),
    ]:
        error, size = (
            ngsolve.Integrate(ngsolve.Norm(cf) ** 2, mesh, definedon=mesh.Materials(region))
            for cf in (state[field] - exact, exact)
        )
        assert math.sqrt(error / size) < 1e-6, field
    assert [volume(mesh, "fluid"), volume(mesh, "porous")] == pytest.approx([1, 1])
    outward = ngsolve.specialcf.normal(mesh.Materials("fluid"))
    assert surface(mesh, "interface", outward * up) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bad_netgen_not_glued.vol", "share no nodes.*Glue"),
        ("bad_no_surface_groups_v41.msh", "Physical Surface"),
        ("bad_nonmatching_v22.msh", "meshes do not match"),
        ("bad_not_fragmented_v22.msh", "own copy of the interface.*fragment"),
        ("bad_not_fragmented_v41.msh", "own copy of the interface.*fragment"),
        ("bad_porous_group_missing_v22.msh", 'regions found are: "fluid"\\.'),
        ("bad_porous_group_missing_v41.msh", 'regions found are: "fluid"\\.'),
        ("bad_truncated_v22.msh", "incomplete"),
        ("bad_truncated_v41.msh", "incomplete"),
        ("fenics_2d_facets.xdmf", "facets=this_file"),
        ("fenics_3d_facets.xdmf", "facets=this_file"),
        ("dolfinx_2d.h5", "Give the .xdmf"),
    ],
)
def test_an_invalid_sample_is_refused_with_its_name_and_the_cause(name, cause):
    with pytest.raises(SetupError, match=f"{name}.*{cause}"):
        read_mesh(FOLDER / name)


@pytest.mark.parametrize(
    ("name", "region", "size"),
    [  # as Gmsh integrates its own curved cells
        ("disc_order3_v22.msh", "r0", 0.7854865315827307),
        ("disc_quads_order2_v41.msh", "r1", 2.356650824125774),
        ("octant_order2.inp", "ball", 0.5200102427317146),
        ("octant_order4_v41.msh", "ball", 0.5236376980245628),
    ],
)
def test_curved_cells_have_the_size_that_gmsh_gives_them(name, region, size):
    mesh = read_mesh(FOLDER / name, scale=1e-3)
    assert volume(mesh, region) * 1e3**mesh.dim == pytest.approx(size, rel=1e-9)
    assert_patches_enclose_the_regions(mesh)


@pytest.mark.parametrize("name", ["order2_arc_v22.msh", "order2_arc_v41.msh"])
def test_an_arc_keeps_its_curvature_in_cells_and_on_the_interface(name):
    mesh = read_mesh(FOLDER / name)
    assert volume(mesh, "porous") == pytest.approx(0.75 + math.pi / 8, rel=1e-4)
    assert surface(mesh, "interface") == pytest.approx(math.pi / 2 / math.sqrt(2), rel=1e-4)
    with pytest.warns(UserWarning, match="no geometry"):
        mesh.Curve(3)
    with pytest.raises(SetupError, match="flatten"):
        mesh.Refine()
    assert volume(mesh, "porous") == pytest.approx(0.75 + math.pi / 8, rel=1e-4)


def test_overlapping_groups_stay_usable_and_count_each_cell_once():
    mesh = read_mesh(FOLDER / "overlapping_groups_v41.msh")
    assert [volume(mesh, key) for key in ("domain", 21, ["domain", "fluid"])] == pytest.approx(
        [2] * 3
    )
    assert [surface(mesh, key) for key in ("fluid_walls", "20", 11)] == pytest.approx([3, 3, 1])
    assert ngsolve.Integrate(1, mesh, definedon=mesh.Boundaries("fluid_walls")) == pytest.approx(3)


def test_names_stay_whole_and_are_matched_literally():
    mesh = read_mesh(FOLDER / "odd_names_v41.msh")
    assert mesh.GetMaterials() == ("Free Fluid", "Milieu poreux é")
    top = mesh.Boundaries("Wall (top)")
    assert ngsolve.Integrate(ngsolve.y, mesh, definedon=top) == pytest.approx(1)
    with pytest.raises(SetupError, match="no boundary"):
        surface(mesh, "Wall.*")


@pytest.mark.parametrize(
    ("name", "note"), [("plane_xz_v41.msh", "xz plane"), ("saveall_v22.msh", "SaveAll")]
)
def test_the_reader_says_when_it_had_to_interpret(name, note):
    with pytest.warns(UserWarning, match=note):
        read_mesh(FOLDER / name)


def test_scale_converts_millimetres_to_metres():
    mesh = read_mesh(FOLDER / "tets_v41.msh", scale=1e-3)
    assert tuple(surface(mesh, "fluid_top", position(mesh))) == pytest.approx(
        (5e-10, 1e-9, 5e-10), 1e-9, 0
    )


def test_the_command_lists_the_names_with_their_sizes(capsys):
    assert main(["mesh", str(FOLDER / "overlapping_groups_v41.msh"), "--scale", "2"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[:2] == ["Dimension: 2", "Bounding box: (0, -2) to (2, 2)"]
    assert {'"domain" 21 84 8', '"fluid_walls" 20 12 6 "fluid"'} < set(lines)
    assert lines[-2:] == [
        "Interfaces number facets length beside",
        '"interface" 10 4 2 "fluid", "porous"',
    ]


def test_the_command_reports_a_bad_file_without_a_traceback(capsys):
    assert main(["mesh", str(FOLDER / "bad_truncated_v41.msh")]) == 1
    assert "incomplete" in capsys.readouterr().err
