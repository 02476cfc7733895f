"""Bodies of revolution, with plugins that know nothing of them."""

import pickle

import numpy as np
import pytest
from netgen.occ import Circle, Glue, MoveTo, OCCGeometry, X, Y
from ngsolve import CF, Grad, Mesh, pi, specialcf, x, y

import ngbiot
import ngbiot_physics as physics
from models import consolidating, make_bed
from ngbiot import SetupError, Term, hookimpl
from ngbiot.testing import check_energy
from ngbiot_physics import Darcy, Elastic, Fixed, Stokes, Traction

pytestmark = pytest.mark.filterwarnings("ignore:The step .* is so small")


def turned(mesh, plugins, *arguments, **options):
    return ngbiot.Simulation(mesh, plugins, *arguments, axisymmetric=True, **options)


def pipe(maxh=0.5):
    """A fluid of radius 1 in a wall of radius 1.5, of length 1."""
    faces = {
        "fluid": MoveTo(0, 0).Rectangle(1, 1).Face(),
        "porous": MoveTo(1, 0).Rectangle(0.5, 1).Face(),
    }
    for name, face in faces.items():
        face.name, face.edges.Min(Y).name, face.edges.Max(Y).name = (
            name,
            f"{name}_in",
            f"{name}_out",
        )
    faces["fluid"].edges.Min(X).name, faces["porous"].edges.Max(X).name = "axis", "outer"
    faces["fluid"].edges.Max(X).name = "interface"
    return Mesh(OCCGeometry(Glue(list(faces.values())), dim=2).GenerateMesh(maxh=maxh))


def quarter_disc(maxh, rim=None):
    disc = Circle((0, 0), 1).Face()
    disc.edges.name, disc.edges.maxh = "surface", rim or maxh
    face = disc * MoveTo(0, 0).Rectangle(2, 2).Face()
    face.name, face.edges.Min(Y).name, face.edges.Min(X).name = "ball", "equator", "axis"
    return Mesh(OCCGeometry(face, dim=2).GenerateMesh(maxh=maxh)).Curve(2)


def test_cryers_sphere_with_600_unknowns():
    ball = consolidating("ball")
    plugins = [
        ball,
        Traction(ball, "surface", pressure=1),
        Fixed(ball.pressure, "surface"),
        Fixed(ball.displacement, "equator", component="normal"),
    ]
    simulation = turned(quarter_disc(0.17), plugins, scheme="radau")
    found = [state.probe("pressure", (0, 0)) for state in simulation.steps(0.005, 0.05)]
    assert simulation.unknowns <= 600
    assert [found[1], found[-1]] == pytest.approx([1.2485, 0.5270], rel=3e-3)


def test_poiseuilles_pipe_has_the_flow_and_the_drag_of_the_whole_revolution(tmp_path):
    fluid = Stokes("fluid", viscosity=2, density=1)
    plugins = [
        fluid,
        Traction(fluid, "fluid_in", pressure=3),
        Fixed(fluid.velocity, ["fluid_in", "fluid_out"], component="tangential"),
        Fixed(fluid.velocity, "interface"),
    ]
    simulation = turned(pipe(), plugins)
    state = simulation.steady(output=tmp_path)
    for each in (
        state,
        pickle.loads(pickle.dumps(state)),
        ngbiot.load(tmp_path, simulation=simulation)[0],
    ):
        assert each.flow_rate("fluid_out") == pytest.approx(pi * 3 / 16)
        assert each.force("interface") == pytest.approx([0, 3 * pi])
    assert state.wall_shear_stress("interface", point=(1, 0.3)) == pytest.approx([0, 1.5])
    assert ngbiot.load(tmp_path)[0].mean("velocity") == pytest.approx([0, 3 / 16])
    assert state.mean("velocity", boundary="axis") == pytest.approx([0, 3 / 8])
    assert "axis" not in str(simulation).split("no condition")[1]
    with pytest.raises(SetupError, match="axisymmetric=True"):
        ngbiot.load(tmp_path, simulation=ngbiot.Simulation(simulation.mesh, plugins))


def test_lames_tube_has_its_hoop_stress():
    tube = Elastic("porous", young=5, poisson=0.5, order=3)
    plugins = [
        tube,
        Traction(tube, "interface", pressure=1),
        Fixed(tube.displacement, ["porous_in", "porous_out"], component="normal"),
    ]
    state = turned(pipe(0.125), plugins).steady()
    radial, hoop = (0.8 * (1 + sign * 2.25 / 1.2**2) for sign in (-1, 1))
    assert state.probe("stress", (1.2, 0.5)) == pytest.approx(
        np.diag([radial, 0.8, hoop]), abs=1e-3
    )
    assert state.probe("strain", (1.2, 0.5))[2, 2] == pytest.approx(
        state.probe("displacement", (1.2, 0.5))[0] / 1.2
    )
    assert state.probe("max_principal_stress", (1.2, 0.5)) == pytest.approx(hoop, abs=1e-3)


def test_flow_to_a_well_falls_with_the_logarithm_and_balances():
    rock = Darcy("porous", permeability=(2, 7, 9), viscosity=1, order=4)
    state = turned(
        pipe(0.3), [rock, Fixed(rock.pressure, "outer", 1), Fixed(rock.pressure, "interface")]
    ).steady()
    assert state.flow_rate("interface") == pytest.approx(4 * pi / np.log(1.5), rel=1e-6)
    assert abs(state.balance().residual) < 1e-9


LAWS = {
    "friction": lambda f, b: [
        physics.NormalFlux(f, b),
        physics.BeaversJosephSaffman(f, b, 0.6),
        physics.PressureStabilisation(b),
        physics.GradDiv(f, 1),
    ],
    "constraints": lambda f, b: [
        physics.Impermeable(f, b),
        physics.NoSlip(f, b),
        physics.SolidInertia(b, density=1),
        physics.ElasticSupport(b, stiffness=(1, 2)),
    ],
    "nonlinear": lambda f, b: [
        physics.Membrane(f, b, 2),
        physics.BeaversJosephSaffman(f, b, 0.6),
        physics.Convection(f),
        physics.StrainDependentPermeability(b, exponent=1),
    ],
}


@pytest.mark.parametrize("laws", LAWS)
def test_the_bundled_plugins_keep_the_energy_and_the_volume(laws):
    fluid, bed = Stokes("fluid", viscosity=0.7, density=1.3), make_bed(permeability=(0.05, 0.02))
    plugins = [
        fluid,
        bed,
        *LAWS[laws](fluid, bed),
        physics.Windkessel(fluid, "fluid_out", proximal=1, compliance=0.1, distal=2),
        Fixed(fluid.velocity, "fluid_in"),
        Fixed(bed.displacement, "outer"),
    ]
    initial = {fluid.velocity: (x * y, y), bed.pressure: x}
    check_energy(pipe(), plugins, initial, dt=0.05, axisymmetric=True)
    balance = turned(pipe(), plugins, initial).run(0.1, 0.2).balance()
    assert abs(balance.residual) < 1e-10 < balance.outflows["fluid", "fluid_out"] ** 2


def test_still_water_in_a_curved_vessel_stays_still():
    fluid = Stokes("ball", viscosity=1e-3, density=1e3)
    plugins = [
        fluid,
        physics.Gravity(fluid, (0, -10)),
        Fixed(fluid.velocity, "surface", component="normal"),
        Fixed(fluid.velocity, "equator"),
    ]
    state = turned(quarter_disc(0.4), plugins).run(1, 1)
    assert abs(np.array(state[fluid.velocity].vec)).max() < 1e-8
    assert abs(state.mean(fluid.pressure)) < 1e-3
    assert state.force(["surface", "equator"]) == pytest.approx([0, -2e4 * pi / 3], rel=1e-3)


def test_a_third_partys_normal_and_one_sided_gradient_are_turned_too():
    fluid = Stokes("fluid", viscosity=1, density=1)

    class Nitsche:
        @hookimpl
        def ngbiot_terms(self, context):
            wall, n = context.boundary("fluid", "interface"), specialcf.normal(context.dim)
            u, v = context.trial(fluid.velocity), context.test(fluid.velocity)
            stress = wall.from_inside(Grad(u) + Grad(u).trans) * wall.normal
            stress -= context.trial(fluid.pressure) * wall.normal
            yield Term("wall", "stiffness", (50 * u + (u * n) * n - stress) * v * wall.ds)
            yield Term("push", "load", CF((0, 4, 0)) * v * context.dx("fluid"))

    ends = Fixed(fluid.velocity, ["fluid_in", "fluid_out"], component="tangential")
    state = turned(pipe(), [fluid, Nitsche(), ends]).steady()
    assert state.probe(fluid.velocity, (0.5, 0.5)) == pytest.approx([0, 0.75], abs=1e-9)


def test_wrong_models_are_told():
    ring = Elastic("porous", young=1, poisson=0.3)
    with pytest.raises(SetupError, match=r"free to slide along y\."):
        turned(pipe(), [ring]).steady()
    with pytest.raises(SetupError, match="nothing turns"):
        turned(pipe(), [Elastic("porous", young=1, poisson=0.3, force=(0, 0, 1))])
    with pytest.raises(SetupError, match="x >= 0"):
        turned(
            Mesh(OCCGeometry(Circle((0, 0), 1).Face(), dim=2).GenerateMesh()),
            [Darcy("default", permeability=1, viscosity=1)],
        )
    rock = Darcy("fluid", permeability=1, viscosity=1, source=4)
    with pytest.warns(UserWarning, match="that is the axis"):
        simulation = turned(pipe(), [rock, Fixed(rock.pressure, ["axis", "interface"])])
    assert simulation.steady().probe("pressure", (0, 0.5)) == pytest.approx(1)


def test_a_stress_that_would_twist_the_body_and_an_inflow_on_the_axis_are_refused():
    mesh, bed = ngbiot.mesh.layers({"porous": 1}, maxh=1), make_bed()
    twisting = physics.InitialStress(bed, ((0, 0, 1), (0, 0, 0), (1, 0, 0)))
    for plugin, message in ((twisting, "nothing turns"), (physics.Inflow(bed, "left", 1), "axis")):
        with pytest.raises(SetupError, match=message):
            turned(mesh, [bed, plugin])
