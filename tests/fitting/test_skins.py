"""`Simulation.resolved`, against closed forms, and the data that it carries over."""

import warnings
from pathlib import Path

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import IfPos, grad, x, y
from scipy.special import erf

import accuracy
import ngbiot
from models import channel, make_bed, two_layers
from ngbiot import SetupError
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.stepping.resolution import coarsest
from ngbiot_physics import Darcy, Fixed

STEP = accuracy.TIME / accuracy.STEPS


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_skin_of_a_thousandth_of_the_radius_exchanges_the_right_volume(dim):
    simulation = accuracy.squeezed(accuracy.bump_mesh(dim)).resolved(STEP)
    with warnings.catch_warnings(action="error"):
        error, overshoot, _ = accuracy.errors(simulation)
    assert abs(error) < 0.005 and overshoot < 0.01
    assert dim == 3 or simulation.unknowns < 2000


def test_the_same_on_a_mesh_from_a_file():
    mesh = ngbiot.read_mesh(Path(accuracy.__file__).with_name("bump.msh"))
    simulation = accuracy.squeezed(mesh, skin=0.6e-3 / 1250).resolved(STEP)
    error, overshoot, _ = accuracy.errors(simulation, 0.6e-3, 0.6e-3 / 1250)
    assert abs(error) < 0.005 and overshoot < 0.01


@pytest.mark.parametrize("by_name", [True, False])
def test_two_materials_in_contact_each_get_their_own_skin(by_name):
    mesh, (upper, lower) = two_layers(), (4e-6, 1e-8)
    permeability = {"fluid": upper, "porous": lower}
    if not by_name:
        mesh, permeability = (
            ngbiot.mesh.layers({"all": 2}, top=1, maxh=0.5, structured=True),
            IfPos(y, upper, lower),
        )
    bed = Darcy(list(mesh.GetMaterials()), permeability=permeability, viscosity=1, storage=1)
    simulation = ngbiot.Simulation(mesh, [bed], {bed.pressure: IfPos(y, 1, 0)})
    # The first cell rounds off the jump in the start.
    state = simulation.resolved(1e-3).run(0.02, 1)
    contact = upper**0.5 / (upper**0.5 + lower**0.5)
    for share in (0.3, 1, 2):
        found = state.probe(bed.pressure, (0.4, -2 * share * lower**0.5))
        assert found == pytest.approx(contact * (1 - erf(share)), abs=0.01)


def test_a_mesh_that_needs_nothing_stays_and_resolving_twice_adds_nothing():
    simulation = ngbiot.Simulation(two_layers(), channel()[2])
    assert simulation.resolved(1e3).mesh is simulation.mesh
    once = simulation.resolved(1e-4)
    assert simulation.unknowns < once.unknowns == once.resolved(1e-4).unknowns


def test_the_warning_names_the_remedy():
    with pytest.warns(UserWarning, match=r"simulation\.resolved\(0\.05\)"):
        accuracy.squeezed(accuracy.bump_mesh()).run(STEP, STEP)


@pytest.mark.parametrize("kind", ["H1", "L2", "gradient"])
def test_a_function_on_the_old_mesh_is_carried_into_curved_layers_and_followed(kind):
    mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0, 0.5)], maxh=0.5)
    space = (ngsolve.L2 if kind == "L2" else ngsolve.H1)(mesh, order=2, definedon="porous")
    function = ngsolve.GridFunction(space)
    function.Set(x + 2, definedon=mesh.Materials("porous"))
    value = 3 * grad(function)[0] if kind == "gradient" else function
    bed = Darcy("porous", permeability=1e-8, viscosity=1, storage=1, source=value)
    plugins = [bed, Fixed(bed.pressure, "interface", value)]
    layered = ngbiot.Simulation(mesh, plugins).resolved(1)
    for factor in (1, 2):
        state = layered.run(1, 1)
        assert state.total("source") == pytest.approx(factor * 3 * np.pi / 8, rel=1e-3)
        for radius in (0.5, 0.4999, 0.3):
            exact = 3 if kind == "gradient" else 3 + 0.6 * radius
            found = state.probe(bed.pressure, (1 + 0.6 * radius, 0.8 * radius))
            assert found == pytest.approx(factor * exact, rel=1e-3)
        function.vec.FV().NumPy()[:] *= 2


def test_a_function_that_cannot_be_carried_is_refused():
    mesh, bed = two_layers(), make_bed(permeability=1e-6)
    function = ngsolve.GridFunction(ngsolve.H1(mesh))

    class Raw:
        @ngbiot.hookimpl
        def ngbiot_terms(self, context):
            test = context.test(bed.pressure)
            yield ngbiot.Term("raw", "load", function * test * context.dx("porous"))

    held = [bed, Fixed(bed.displacement, "bottom"), Fixed(bed.pressure, "bottom")]
    with pytest.raises(SetupError, match=r"Raw.*context.coefficient"):
        ngbiot.Simulation(mesh, [*held, Raw()]).resolved(1)
    on_facets = ngsolve.GridFunction(ngsolve.SurfaceL2(mesh, order=0))
    with pytest.raises(SetupError, match="cannot be carried"):
        ngbiot.Simulation(mesh, [*held, Fixed(bed.pressure, "porous_left", on_facets)]).resolved(1)


def test_a_later_stage_keeps_the_skin_on_thinner_layers():
    first = accuracy.squeezed(accuracy.bump_mesh()).resolved(STEP)
    middle, whole = first.run(STEP, 0.5), first.run(STEP, 1)
    second = ngbiot.Simulation(first.mesh, first._model.originals, middle).resolved(STEP / 10)
    flows = (each.flow_rate("interface", "porous") for each in (second.run(STEP, 1), whole))
    assert next(flows) == pytest.approx(next(flows), rel=5e-3)


def column(**options):
    bed = Darcy("a", **{"permeability": 1e-6, "viscosity": 1, "storage": 1, **options})
    return bed, [bed, Fixed(bed.pressure, "top", 1)]


def test_an_initial_value_does_not_pass_through_the_coarse_mesh():
    mesh, (bed, plugins) = ngbiot.mesh.layers({"a": 1}, maxh=0.5), column()
    scale = ngsolve.GridFunction(ngsolve.H1(mesh))
    scale.Set(1)
    coarse = ngbiot.Simulation(mesh, plugins, {bed.pressure: scale * ngsolve.exp((y - 1) / 0.005)})
    scale.Set(7)
    found = coarse.resolved(1).initial.probe(bed.pressure, (0.4, 0.995))
    assert found == pytest.approx(np.exp(-1), rel=0.01)


def test_a_function_finds_its_cells_on_a_mesh_with_other_names():
    mesh = two_layers()
    source = ngsolve.GridFunction(ngsolve.L2(mesh, definedon="porous"))
    source.Set(1 - y, definedon=mesh.Materials("porous"))
    renamed = ngbiot.mesh.with_names(mesh, regions={"b": "porous", "a": ["fluid", "porous"]})
    simulation = ngbiot.Simulation(renamed, column(source=source)[1])
    for each in (simulation, simulation.resolved(1)):
        assert each.steady().flow_rate("top") == pytest.approx(1.5)


def test_layers_between_which_the_data_jumps_stay():
    """A filter cake is the first layer, and resists as much as all the rest."""
    base = ngbiot.mesh.layers({"a": 1}, maxh=0.5, structured=True)
    mesh = ngbiot.mesh.with_layers(base, "top", "a", 1e-3)
    bed, plugins = column(permeability=IfPos(y - 0.999, 1e-9, 0.999e-6))
    simulation = ngbiot.Simulation(mesh, [*plugins, Fixed(bed.pressure, "bottom")]).resolved(10)
    assert simulation.mesh.ne > mesh.ne
    assert simulation.steady().flow_rate("bottom") == pytest.approx(0.5e-6, rel=1e-8)


def test_no_warning_stays_on_a_curved_wall_in_3d():
    ball = ngbiot.mesh.from_shapes({"a": occ.Sphere((0, 0, 0), 1)}, maxh=1)
    bed, _ = column()
    simulation = ngbiot.Simulation(ball, [bed, Fixed(bed.pressure, "a_boundary", 1)])
    assert coarsest(simulation.resolved(1)._model).time < 1 < coarsest(simulation._model).time


def test_the_lips_of_a_slit_may_be_divided_differently(tmp_path):
    points = np.array([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (1, -1), (1, 0)], dtype=float)
    cells = Listing(np.array([(0, n, n + 1) for n in range(1, 6)], np.int32))
    lips = Listing(np.array([(1, 2)], np.int32), [Group(np.array([0]), "top")])
    mesh = ngbiot.mesh.with_names(assemble(points, cells, lips), regions={"a": "domain"})
    ngbiot.Simulation(mesh, column()[1]).resolved(1).run(1, 1, output=tmp_path)
    state = ngbiot.load(tmp_path)[-1]
    upper, lower = (state.probe("a.pressure", (0.9999, side)) for side in (0.01, -0.01))
    assert upper > 0.8 and abs(lower) < 0.01
