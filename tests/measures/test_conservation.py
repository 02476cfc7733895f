"""No fluid is made or lost when data changes, between regions, or from stage to stage."""

import pytest
from ngsolve import CF, Parameter, VectorH1, y

import ngbiot
from ngbiot import Field, Simulation, Term, hookimpl, t
from ngbiot.mesh import layers
from ngbiot_physics import Biot, Darcy, Fixed, PointSource, Stokes, Traction

POINT = (0.1, 0.5)


def column(young=100, storage=0.01, maxh=0.25, **options):
    soil = Biot("soil", young=young, poisson=0.3, permeability=0.01, viscosity=1, storage=storage)
    walls = Fixed(soil.displacement, ["left", "right", "bottom"], component="normal")
    mesh = layers({"soil": 1}, width=0.25, maxh=maxh)
    return Simulation(mesh, [soil, walls, Traction(soil, "top", pressure=1)], **options)


def undrained(young=100, storage=0.01):
    return pytest.approx(1 / (1 + storage * young * 0.7 / (1.3 * 0.4)), rel=1e-8)


def test_a_sealed_column_keeps_its_fluid_as_it_softens_and_swells():
    state = column(100 / (1 + t), 0.01 * (1 + 2 * t)).run(dt=0.25, until=1)
    assert state.probe("pressure", POINT) == undrained(50, 0.03)


@pytest.mark.parametrize("how", ["parameter", "resume", "stage", "stage on another mesh"])
def test_and_when_its_data_is_changed_by_hand(how, tmp_path):
    young, storage = Parameter(100), Parameter(0.01)
    if how == "parameter":
        for last in column(young, storage).steps(0.1, 0.4):
            young.Set(25 if last.t > 0.15 else 100)
            storage.Set(0.02 if last.t > 0.15 else 0.01)
    elif how == "resume":
        column().run(0.1, 0.2, output=tmp_path)
        last = column(25, 0.02).run(0.1, 0.4, output=tmp_path, resume=True)
    else:
        maxh = 0.25 if how == "stage" else 0.15
        last = column(25, 0.02, maxh, initial=column().run(0.1, 0.2)).run(0.1, 0.4)
    assert last.probe("pressure", POINT) == undrained(25, 0.02)


def test_a_content_that_cannot_be_carried_to_another_mesh_gets_a_warning(tmp_path):
    column().run(0.1, 0.2, output=tmp_path)
    loaded = ngbiot.load(tmp_path)[-1]
    assert column(25, 0.02, initial=loaded).run(0.1, 0.4).probe("pressure", POINT) == undrained(
        25, 0.02
    )
    with pytest.warns(UserWarning, match="cannot be carried"):
        column(25, 0.02, 0.15, initial=loaded)


def test_the_start_follows_a_parameter_that_is_set_later():
    young = Parameter(100)
    simulation = column(young, initial={"displacement": CF((0, -0.01 * y))})
    young.Set(25)
    stiffness = 25 * 0.7 / (1.3 * 0.4)
    expected = (1 - 0.01 * stiffness) / (1 + 0.01 * stiffness)
    assert simulation.run(0.1, 0.2).probe("pressure", POINT) == pytest.approx(expected)


class Store:
    """A content `(1 + t) u`, on cells or on a boundary, with or without a total."""

    def __init__(self, field, kind="content", boundary=None, reports=False):
        self.field, self.kind, self.boundary, self.reports = field, kind, boundary, reports

    def _measure(self, context):
        return context.boundary("a", self.boundary).ds if self.boundary else context.dx("a")

    @hookimpl
    def ngbiot_terms(self, context):
        product = context.trial(self.field) * context.test(self.field)
        yield Term("store", self.kind, (1 + t) * product * self._measure(context))

    @hookimpl
    def ngbiot_outputs(self, context):
        amount = (1 + t) * context.value(self.field) * self._measure(context) if self.reports else 0
        return [ngbiot.Total("fluid_content", amount)] if self.reports else []


@pytest.mark.parametrize(("kind", "made"), [("content", 0), ("rate", 1)])
def test_the_balance_shows_the_fluid_that_a_rate_term_makes(kind, made):
    rock = Darcy("a", permeability=1, viscosity=1, storage=1)
    plugins = [rock, Store(rock.pressure, kind, reports=True)]
    state = Simulation(layers({"a": 1}, maxh=1), plugins, {"pressure": 1}).run(0.1, 0.3)
    assert state.balance().residual == pytest.approx(-made, abs=1e-10)


def test_a_changing_content_on_a_boundary_counts_as_its_outflow():
    rock = Darcy("a", permeability=1, viscosity=1)
    plugins = [rock, Store(rock.pressure, boundary="bottom"), Fixed(rock.pressure, "top", 1)]
    state = Simulation(layers({"a": 1}, maxh=1), plugins).run(0.1, 0.3)
    assert state.flow_rate("bottom") == pytest.approx(1 - state.probe("pressure", (0.5, 0)))


def test_a_vector_content_is_carried_to_another_mesh():
    class Vector:
        field = Field("u", "a", space=VectorH1)

        @hookimpl
        def ngbiot_fields(self):
            return self.field

    plugins = [Vector(), Store(Vector.field)]
    first = Simulation(layers({"a": 1}, maxh=1), plugins, {"u": (2, 4)}).run(0.5, 1)
    second = Simulation(layers({"a": 1}, maxh=0.4), plugins, first, start=0).run(0.5, 1)
    assert second.probe("u", POINT) == pytest.approx([1, 2])


@pytest.mark.parametrize("contrast", [1e-4, 1e-9])
def test_what_enters_an_aquitard_leaves_it(contrast):
    ground = Darcy(["sand", "clay"], permeability={"sand": 1, "clay": contrast}, viscosity=1)
    plugins = [
        ground,
        Fixed(ground.pressure, ["left", "right"]),
        PointSource(ground, (0.5, 1.5), 1),
    ]
    flows = []
    for maxh in (0.25, 0.06):
        state = Simulation(layers({"sand": 1, "clay": 1}, maxh=maxh), plugins).steady()
        flows.append(state.flow_rate("interface", "sand"))
        assert state.flow_rate("clay_sides") == pytest.approx(flows[-1], rel=1e-6, abs=0)
    assert flows[0] == pytest.approx(flows[1], rel=0.1, abs=0)


def test_each_region_of_a_fluid_keeps_its_volume():
    fluid = Stokes(["a", "b"], viscosity=1, density=0, source={"a": 0, "b": 0.5})
    plugins = [
        fluid,
        Fixed(fluid.velocity, "top", (1, -1)),
        Fixed(fluid.velocity, ["left", "right"]),
    ]
    state = Simulation(layers({"a": 1, "b": 1}, maxh=0.4), plugins).steady()
    assert state.flow_rate("interface", "a") == pytest.approx(1, rel=1e-9)
    assert state.flow_rate("bottom") == pytest.approx(1.5, rel=1e-9)


def test_a_start_from_a_coarser_mesh_has_no_holes():
    bump = Darcy("porous", permeability=1, viscosity=1, storage=1)
    coarse, fine = (
        ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0, 0.4)], maxh=size, order=1)
        for size in (0.3, 0.1)
    )
    state = Simulation(
        fine, [bump], Simulation(coarse, [bump], {"pressure": 1 + y}).initial
    ).initial
    assert state.sample("pressure", (0.73, 0.28), (1.27, 0.28), 9) == pytest.approx(1.28)
