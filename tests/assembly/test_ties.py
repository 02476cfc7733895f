"""Constraints between unknowns, and fields on boundaries."""

import pickle

import numpy as np
import pytest
from netgen.occ import Box, Circle, MoveTo, OCCGeometry, X, Y, Z
from ngsolve import Mesh, NumberSpace, grad, x, y

import ngbiot
import ngbiot_physics as physics
from models import make_bed, two_layers
from ngbiot import Field, SetupError, Simulation, Term, Tie, hookimpl
from ngbiot_physics import Bonded, Darcy, Elastic, Fixed, Periodic, Stokes, Traction

pytestmark = pytest.mark.filterwarnings("ignore:The step .* is so small")
SIDES = ("left", "right"), ("bottom", "top"), ("front", "back")


def cell(shape, maxh, finer=1.0):
    """Opposite sides do not match unless `finer` is 1."""
    sides = shape.faces if len(shape.solids) else shape.edges
    for axis, names in zip((X, Y, Z)[: 2 + len(shape.solids)], SIDES, strict=False):
        sides.Min(axis).name, sides.Max(axis).name = names
        sides.Max(axis).maxh = finer * maxh
    mesh = Mesh(OCCGeometry(shape, dim=2 + len(shape.solids)).GenerateMesh(maxh=maxh))
    return mesh.Curve(2)


@pytest.mark.parametrize(("finer", "both"), [(1, True), (0.7, False)])
def test_a_square_array_of_cylinders_has_the_drag_of_sangani_and_acrivos(finer, both):
    cylinder = Circle((0.5, 0.5), (0.2 / np.pi) ** 0.5).Face()
    cylinder.edges.name, cylinder.edges.maxh = "cylinder", 0.05
    mesh = cell(MoveTo(0, 0).Rectangle(1, 1).Face() - cylinder, 0.1, finer)
    fluid = Stokes("default", viscosity=1, density=0, force=(1 / 0.8, 0))
    fields = [fluid.velocity, *[fluid.pressure] * both]
    ties = [Periodic(field, *pair) for field in fields for pair in SIDES[:2]]
    state = Simulation(mesh, [fluid, Fixed(fluid.velocity, "cylinder"), *ties]).steady()
    # The force on the fluid alone stands for a gradient of pressure that is 1 / 0.8.
    assert 1 / 0.8 / state.flow_rate("right") == pytest.approx(51.53, rel=2e-3)
    assert state.force("cylinder") == pytest.approx([1, 0], abs=1e-4)
    assert state.flow_rate("left") == pytest.approx(-state.flow_rate("right"), rel=1e-9)
    assert abs(state.mean(fluid.pressure)) < 1e-9


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
@pytest.mark.parametrize("order", [1, 3])
def test_a_uniform_flux_crosses_sides_that_do_not_match_exactly(order, solver):
    rock = Darcy(
        "default", permeability=((2, 1, 0), (1, 3, 0), (0, 0, 1)), viscosity=1, order=order
    )
    ties = [
        Periodic(rock.pressure, *pair, jump=j) for pair, j in zip(SIDES, (-1, 0, 0), strict=True)
    ]
    mesh = cell(Box((0, 0, 0), (1, 1, 1)), 0.4, 0.7)
    state = Simulation(mesh, [rock, *ties], solver=solver).steady()
    assert state.probe("pressure", (0.2, 0.9, 0.4)) == pytest.approx(0.3, abs=1e-7)
    assert [state.flow_rate(name) for name in ("right", "top")] == pytest.approx([2, 1], abs=1e-6)


@pytest.mark.parametrize("law", ["NoSlip", "friction"])
def test_a_periodic_channel_shears_its_bed(law):
    fluid, bed = Stokes("fluid", viscosity=1, density=1, force=(2, 0)), make_bed(young=2.6)
    plugins = [
        fluid,
        bed,
        physics.NormalFlux(fluid, bed),
        physics.NoSlip(fluid, bed)
        if law == "NoSlip"
        else physics.BeaversJosephSaffman(fluid, bed, 1e9),
        physics.Convection(fluid),
        Periodic(fluid.velocity, "fluid_left", "fluid_right"),
        *(
            Periodic(field, "porous_left", "porous_right")
            for field in (bed.displacement, bed.pressure)
        ),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.pressure, "bottom"),
    ]
    simulation = Simulation(two_layers(0.5), plugins)
    for state in (simulation.steady(), simulation.run(1e3, 6e3)):
        assert state.probe(bed.displacement, (1, 0)) == pytest.approx([1, 0], abs=1e-6)
        assert state.flow_rate("fluid_right") == pytest.approx(1 / 6, abs=1e-6)


def test_wrong_ties_are_told():
    rock, mesh = Darcy("porous", permeability=1, viscosity=1), ngbiot.mesh.layers({"porous": 1})
    with pytest.raises(SetupError, match="not a translate"):
        Simulation(mesh, [rock, Periodic(rock.pressure, "left", "top")])
    with pytest.raises(SetupError, match="override the tie"):
        Simulation(
            mesh,
            [
                rock,
                Periodic(rock.pressure, "left", "right"),
                Fixed(rock.pressure, ["left", "right"], x),
            ],
        )
    solid = Elastic("porous", young=1, poisson=0.3)
    with pytest.raises(SetupError, match="slide along x"):
        held = Fixed(solid.displacement, "bottom", component="y")
        Simulation(mesh, [solid, held, Periodic(solid.displacement, "left", "right")]).steady()


def column(*media):
    last = media[-1]
    walls = [
        Fixed(each.displacement, ["left", "right"], component="normal")
        for each in media
        if each.displacement
    ]
    if last.displacement:
        walls.append(Fixed(last.displacement, "bottom"))
    top = [Traction(media[0], "top", pressure=1), Fixed(media[0].pressure, "top")]
    return [*media, *walls, *top, *([Bonded(*media)] if len(media) > 1 else [])]


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
def test_two_bonded_beds_are_one_bed_of_two_materials(solver):
    mesh = ngbiot.mesh.layers({"a": 1, "b": 1}, maxh=0.4)
    young = {"a": 7, "b": 30}
    one = Simulation(mesh, column(make_bed(["a", "b"], young=young))).run(0.1, 0.3)
    two = Simulation(
        mesh, column(*(make_bed(n, young=e) for n, e in young.items())), solver=solver
    ).run(0.1, 0.3)
    for take in (
        lambda state: state.probe("displacement", (0.3, 1.5))[1],
        lambda state: state.probe("pressure", (0.3, 0.2)),
        lambda state: state.flow_rate("interface", "b"),
    ):
        assert take(two) == pytest.approx(take(one), rel=1e-7)
    assert two.force("interface", "a") == pytest.approx(-two.force("interface", "b"), abs=1e-8)
    assert two.force("interface", "a")[1] == pytest.approx(-1, abs=1e-3)
    assert abs(two.balance().residual) < 1e-9


def test_a_bed_on_a_solid_is_sealed_there_and_on_a_rigid_medium_is_held():
    mesh, bed = ngbiot.mesh.layers({"a": 1, "b": 1}, maxh=0.5), make_bed("a", young=7, poisson=0)
    state = Simulation(mesh, column(bed, Elastic("b", young=2, poisson=0, order=3))).steady()
    assert state.probe("displacement", (0.5, 2))[1] == pytest.approx(-1 / 7 - 1 / 2)
    assert state.flow_rate("bottom") == 0
    rigid = Darcy("b", permeability=0.15, viscosity=0.7, order=1)
    state = Simulation(mesh, [*column(bed, rigid), Fixed(rigid.pressure, "bottom", 4)]).steady()
    assert state.flow_rate("top") == pytest.approx(4 / (0.7 / 0.05 + 0.7 / 0.15))
    assert state.probe("displacement", (0.5, 2))[1] == pytest.approx((0.8 * 1.5 - 1) / 7)


class Fracture:
    """A thin conductive layer along the top, with a pressure of its own."""

    def __init__(self, rock, one_way=False):
        self.rock, self.one_way = rock, one_way
        self.pressure = Field("pressure", rock.region, boundary="top", order=2)

    @hookimpl
    def ngbiot_fields(self):
        return self.pressure

    @hookimpl
    def ngbiot_terms(self, context):
        p, w = (grad(each(self.pressure)).Trace() for each in (context.trial, context.test))
        return Term("flow", "stiffness", 3 * p * w * context.boundary(self.rock.region, "top").ds)

    @hookimpl
    def ngbiot_constraints(self, context):
        top = context.boundary(self.rock.region, "top")
        return Tie(self.pressure, top, self.rock.pressure, one_way=self.one_way)


@pytest.mark.parametrize("one_way", [False, True])
def test_a_field_on_a_boundary_is_tied_to_one_in_the_cells(one_way, tmp_path):
    rock = Darcy("rock", permeability=1, viscosity=1)
    plugins = [
        rock,
        Fracture(rock, one_way),
        physics.Inflow(rock, "left", 1),
        physics.PointSource(rock, (0, 1), 0 if one_way else 3),
        Fixed(rock.pressure, "right"),
    ]
    simulation = Simulation(ngbiot.mesh.layers({"rock": 1}, maxh=0.4), plugins)
    state = simulation.steady(output=tmp_path)
    for each in (state, ngbiot.load(tmp_path)[0], pickle.loads(pickle.dumps(state))):
        assert each.probe("top.pressure", (0.3, 1)) == pytest.approx(0.7)
        assert each.mean("top.pressure") == pytest.approx(0.5)
    later = Simulation(simulation.mesh, plugins, ngbiot.load(tmp_path)[0]).initial
    assert later.probe("top.pressure", (0.3, 1)) == pytest.approx(0.7)
    with pytest.raises(SetupError, match="does not lie on"):
        state.probe("top.pressure", (0.3, 0.5))


def test_a_well_has_one_unknown_pressure():
    rock, well = (
        Darcy("rock", permeability=1 + y, viscosity=1),
        Field("well", "rock", space=NumberSpace),
    )

    class Well:
        @hookimpl
        def ngbiot_fields(self):
            return well

        @hookimpl
        def ngbiot_terms(self, context):
            return Term(
                "rate", "load", 3 * context.test(well) * context.boundary("rock", "left").ds
            )

        @hookimpl
        def ngbiot_constraints(self, context):
            return Tie(rock.pressure, context.boundary("rock", "left"), well)

    state = Simulation(
        ngbiot.mesh.layers({"rock": 1}, maxh=0.5), [rock, Well(), Fixed(rock.pressure, "right")]
    ).steady()
    assert (state.probe(well), state.flow_rate("left")) == pytest.approx((2, -3))
