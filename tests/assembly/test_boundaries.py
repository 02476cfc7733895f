"""Normal and tangential constraints on slanted and curved boundaries."""

import numpy as np
import pytest
from netgen.occ import Circle, Cylinder, MoveTo, OCCGeometry, Sphere, WorkPlane, Z
from ngsolve import BND, CF, Integrate, Mesh, specialcf, x, y, z

import ngbiot
from models import make_bed, norm, turned
from ngbiot_physics import Fixed, Stokes, Traction


def meshed(shape, region, maxh, dim=2, curve=1):
    shape.name = region
    mesh = Mesh(OCCGeometry(shape, dim=dim).GenerateMesh(maxh=maxh))
    mesh.Curve(curve)
    return mesh


@pytest.mark.parametrize("angle", [25, 70, 120, 165])
def test_a_wedge_between_rollers_shrinks_uniformly(angle):
    tip = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    wedge = MoveTo(0, 0).LineTo(1, 0, "roller").LineTo(*tip, "loaded").LineTo(0, 0, "roller").Face()
    mesh, bed = meshed(turned(wedge, 13), "porous", 0.3), make_bed(alpha=0)
    plugins = [
        bed,
        Fixed(bed.displacement, "roller", component="normal"),
        Traction(bed, "loaded", pressure=2),
    ]
    state = ngbiot.Simulation(mesh, plugins).run(dt=1, until=1)
    strain = -2 * 1.3 * 0.4 / 7
    assert norm(state[bed.displacement] - strain * CF((x, y)), mesh) < 1e-10


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("curve", [1, 2])
def test_a_curved_slip_wall_lets_the_fluid_spin(dim, curve):
    """Fixing the normal of every facet would lock the wall, and the fluid would stay at rest."""
    shape = Circle((0, 0), 1).Face() if dim == 2 else Sphere((0, 0, 0), 1)
    mesh = meshed(shape, "fluid", 0.15 if dim == 2 else 0.35, dim, curve)
    spin = CF((-y, x, 0)[:dim])
    fluid = Stokes("fluid", viscosity=0.1, density=1, force=spin)
    simulation = ngbiot.Simulation(
        mesh, [fluid, Fixed(fluid.velocity, "default", component="normal")]
    )
    state = simulation.run(dt=0.25, until=1)
    assert norm(state[fluid.velocity] - spin, mesh) < (0.1 if curve == 1 else 5e-3) * norm(
        spin, mesh
    )
    assert simulation.work.solver == "sparsecholesky"


@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_pressure_drives_no_flow_through_a_curved_slip_wall(dim):
    if dim == 2:
        shape = Circle((0, 0), 1).Face() * MoveTo(-0.3, -2).Rectangle(3, 2.5).Face()
        shape.edges.name = "slip"
        shape.edges.Nearest((-0.3, 0)).name, shape.edges.Nearest((0, 0.5)).name = "open", "wall"
    else:
        shape = Cylinder((0, 0, 0), Z, r=1, h=1)
        shape.faces.name, shape.faces.Min(Z).name, shape.faces.Max(Z).name = "slip", "open", "wall"
    mesh = meshed(shape, "fluid", 0.4, dim, curve=2)
    fluid = Stokes("fluid", viscosity=1, density=1)
    walls = [Fixed(fluid.velocity, "slip", component="normal"), Fixed(fluid.velocity, "wall")]
    state = ngbiot.Simulation(mesh, [fluid, *walls, Traction(fluid, "open", pressure=1e5)]).steady()
    assert norm(state[fluid.velocity], mesh) < 1e-8

    fluid = Stokes("fluid", viscosity=1, density=1, source=1)
    walls = [Fixed(fluid.velocity, "slip", component="normal"), Fixed(fluid.velocity, "wall")]
    state = ngbiot.Simulation(mesh, [fluid, *walls]).steady()
    outflow = Integrate(
        state[fluid.velocity] * specialcf.normal(dim),
        mesh,
        BND,
        definedon=mesh.Boundaries("open"),
        order=8,
    )
    assert abs(outflow) == pytest.approx(Integrate(1, mesh, order=8), rel=1e-9)


def test_a_normal_value_points_outward_and_changes_in_time():
    shape = turned(MoveTo(-1, -1).Rectangle(2, 2).Face(), 20)
    mesh, bed = meshed(shape, "porous", 0.7), make_bed()
    plugins = [bed, Fixed(bed.displacement, "default", 0.1 * ngbiot.t**2, "normal")]
    state = ngbiot.Simulation(mesh, plugins).run(dt=1, until=3)
    assert norm(state[bed.displacement] - 0.9 * CF((x, y)), mesh) < 1e-9


def test_one_cartesian_component_leaves_the_others_free():
    mesh, bed = ngbiot.mesh.layers({"porous": 1}, depth=1, maxh=0.6), make_bed(alpha=0)
    faces = {"x": "left", "y": "bottom", "z": "back"}
    plugins = [
        bed,
        *(Fixed(bed.displacement, face, component=axis) for axis, face in faces.items()),
    ]
    state = ngbiot.Simulation(mesh, [*plugins, Fixed(bed.displacement, "top", 0.1, "y")]).run(
        dt=1, until=1
    )
    assert norm(state[bed.displacement] - CF((-0.03 * x, 0.1 * y, -0.03 * z)), mesh) < 1e-10


def test_rollers_hold_an_ellipse_but_not_a_disc():
    bed = make_bed(force=(1, 0))
    plugins = [bed, Fixed(bed.displacement, "default", component="normal")]
    ellipse = meshed(WorkPlane().Ellipse(1.1, 1).Face(), "porous", 0.2, curve=2)
    assert (
        ngbiot.Simulation(ellipse, plugins).run(dt=1, until=1).probe(bed.displacement, (0, 0))[0]
        > 0
    )
    with pytest.raises(ngbiot.SetupError, match="free to rotate"):
        ngbiot.Simulation(meshed(Circle((0, 0), 1).Face(), "porous", 0.2, curve=2), plugins).run(
            dt=1, until=1
        )


def test_a_probe_on_a_curved_boundary_is_inside():
    mesh, fluid = (
        meshed(Circle((0, 0), 1).Face(), "fluid", 0.3, curve=2),
        Stokes("fluid", viscosity=1, density=1),
    )
    state = ngbiot.Simulation(mesh, [fluid], {fluid.velocity: (x, y)}).initial
    for angle in np.linspace(0, 6, 20):
        point = np.cos(angle), np.sin(angle)
        assert state.probe(fluid.velocity, point) == pytest.approx(point)
