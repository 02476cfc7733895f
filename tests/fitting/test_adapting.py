"""The estimate against true errors, and the meshes that `Simulation.adapted` makes from it."""

import pickle

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import CF, Integrate, exp, grad, sin, x, y, z

import accuracy
import ngbiot
from manufactured import Manufactured, Material
from models import channel, coupled, two_layers
from ngbiot import SetupError, t
from ngbiot.mesh.refine.layers import Layering
from ngbiot_physics import Darcy, Fixed, PointSource, Traction
from singular import Poisson, checkerboard, corner

slow = pytest.mark.slow


def measured(simulation, plugin):
    """The unknowns, the true error, and the estimate over that."""
    state = simulation.steady()
    error = plugin.error(state)
    return simulation.unknowns, error, state.estimate()[plugin.field] / error


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("shape", ["square", "rows", "disc", "cube"])
def test_the_estimate_of_a_smooth_field_is_near_its_error(shape, order):
    mesh = {
        "square": lambda: ngbiot.mesh.layers({"a": 1}, maxh=0.15),
        "rows": lambda: ngbiot.mesh.layers({"a": 1}, maxh=0.15, structured=True),
        "disc": lambda: ngbiot.mesh.from_shapes({"a": occ.Circle((0, 0), 1).Face()}, order=order),
        "cube": lambda: ngbiot.mesh.layers({"a": 1}, depth=1, maxh=0.3),
    }[shape]()
    exact = sin(3 * y) if shape == "rows" else sin(3 * x + y) * exp(y - z)
    source = -sum(exact.Diff(axis).Diff(axis) for axis in (x, y, z)[: mesh.dim])
    plugin = Poisson("a", 1, exact, source, order)
    assert 0.5 < measured(ngbiot.Simulation(mesh, [plugin]), plugin)[2] < 2


def test_every_field_of_a_coupled_model_has_an_estimate_near_its_error():
    fields = (
        CF((sin(2 * x + y), sin(x - 2 * y))),
        sin(3 * x + y),
        CF((sin(x + 2 * y), sin(2 * x))),
        sin(2 * x - y),
    )
    case = Manufactured(*((1 + t) * each for each in fields), Material(gamma=1))
    mesh = two_layers(0.15)
    state = ngbiot.Simulation(mesh, case.plugins, case.initial).run(0.5, 0.5)
    estimate, errors = state.estimate(), case.errors(state)
    names = {
        case.fluid.velocity: "u_H1",
        case.fluid.pressure: "pf_L2",
        case.bed.displacement: "eta_H1",
        case.bed.total_pressure: "xi_L2",
        case.bed.pressure: "pp_H1",
    }
    assert len(estimate) == len(names)
    for field, name in names.items():
        size = grad(state[field]) if "H1" in name else state[field]
        true = errors[name] / Integrate(ngsolve.InnerProduct(size, size), mesh) ** 0.5
        assert 0.5 < estimate[field] / true < 2
        assert np.linalg.norm(estimate.by_cell(field)) == pytest.approx(estimate[field.label])


def test_rounding_in_a_field_that_is_zero_or_uniform_is_no_error():
    fluid, _, plugins = coupled(bed=Darcy("porous", permeability=1e-12, viscosity=1e-3, storage=0))
    plugins += [Traction(fluid, "top", pressure=1e5), Fixed(fluid.velocity, "fluid_sides")]
    assert max(ngbiot.Simulation(two_layers(), plugins).steady().estimate().values()) < 1e-6


@pytest.mark.parametrize(
    ("case", "errors"),
    [
        (corner, (0.01, 0.001)),
        (checkerboard, (0.1, 0.05)),
        pytest.param(lambda: checkerboard(by_name=False), (0.1, 0.05), marks=slow),
    ],
)
@pytest.mark.slow
def test_a_singular_solution_regains_the_best_order(case, errors):
    mesh, plugin = case()
    first = ngbiot.Simulation(mesh, [plugin])
    coarse, fine = (measured(first.adapted(each), plugin) for each in errors)
    assert 2 * np.log(coarse[1] / fine[1]) / np.log(fine[0] / coarse[0]) > 1.85
    assert all(1 / 3 < each[2] < 3 for each in (measured(first, plugin), coarse, fine))


@slow
def test_a_contrast_of_a_million_takes_under_a_fifth_of_the_uniform_unknowns():
    first = accuracy.lenses()
    adapted = first.adapted(0.04)
    uniform = first._on(Layering.of(first.mesh).refined(np.full(first.mesh.ne, 6), "").build(""))
    assert uniform.unknowns > 5 * adapted.unknowns
    flows = [each.steady().flow_rate("bottom") for each in (adapted, uniform, first.adapted(0.015))]
    assert abs(flows[0] - flows[2]) < abs(flows[1] - flows[2])
    assert max(uniform.steady().estimate().values()) > 0.05


@slow
def test_an_edge_in_3d_takes_under_a_fifth_of_the_uniform_unknowns():
    _, plugin = corner()
    block = occ.Box((-1, -1, 0), (1, 1, 0.5)) - occ.Box((0, -1, 0), (1, 0, 0.5))
    first = ngbiot.Simulation(ngbiot.mesh.from_shapes({"l": block}, maxh=0.5), [plugin])
    adapted = measured(first.adapted(0.015), plugin)
    uniform = Layering.of(first.mesh).refined(np.full(first.mesh.ne, 9), "").build("")
    uniform = measured(first._on(uniform), plugin)
    assert uniform[0] > 5 * adapted[0] and uniform[1] > adapted[1]
    assert 1 / 3 < adapted[2] < 3


def test_it_marks_over_the_whole_run():
    """A brief pulse early on has left no trace at the end."""
    pulse = exp(-((x - 0.2) ** 2 + (y - 0.3) ** 2) / 0.003 - ((t - 0.2) / 0.05) ** 2)
    bed = Darcy("a", permeability=1, viscosity=1, storage=0, source=1e3 * pulse + 0.1)
    plugins = [bed, Fixed(bed.pressure, ["top", "bottom"])]
    simulation = ngbiot.Simulation(ngbiot.mesh.layers({"a": 1}, maxh=0.2), plugins)
    assert simulation.run(0.1, 1).estimate()[bed.pressure] < 1e-6
    points = np.array(simulation.adapted(0.01, dt=0.1, until=1).mesh.ngmesh.Coordinates())
    assert (np.linalg.norm(points - (0.2, 0.3), axis=1) < 0.15).mean() > 0.4


def test_it_adds_thin_layers_and_stores_only_the_last_run(tmp_path):
    first = accuracy.squeezed(accuracy.bump_mesh())
    steps = {"dt": accuracy.TIME / accuracy.STEPS, "until": accuracy.TIME}
    adapted = first.adapted(0.03, fields="porous.pressure", output=tmp_path, **steps)
    assert adapted.unknowns < 10_000 and abs(accuracy.errors(adapted)[0]) < 0.003
    assert ngbiot.load(tmp_path)[-1].mesh.ne == adapted.mesh.ne


def test_it_says_when_it_stops_at_the_cap():
    with pytest.warns(UserWarning, match="max_unknowns=3000"):
        simulation = ngbiot.Simulation(two_layers(), channel()[2]).adapted(1e-4, max_unknowns=3000)
    assert 2000 < simulation.unknowns <= 3000


def test_it_says_where_refining_cannot_help():
    bed = Darcy("a", permeability=1, viscosity=1, storage=0)
    plugins = [bed, Fixed(bed.pressure, "top"), PointSource(bed, (0.3, 0.4), 1)]
    with pytest.warns(UserWarning, match=r"at \(0\.3, 0\.4\).*point load"):
        ngbiot.Simulation(ngbiot.mesh.layers({"a": 1}, maxh=0.5), plugins).adapted(0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": 5}, "relative"),
        ({"error": 0.1, "untill": 1}, '"untill".*"until"'),
        ({"error": 0.1, "fields": "presure"}, "no field"),
        ({"error": 0.1, "dt": 0.1}, "until"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(SetupError, match=message):
        ngbiot.Simulation(two_layers(), channel()[2]).adapted(**options)


def wavy_wall(level=0.0):
    bed = Darcy("a", permeability=1e-6, viscosity=1, storage=1)
    plugins = [bed, Fixed(bed.pressure, "top", level + sin(14 * x))]
    return ngbiot.Simulation(ngbiot.mesh.layers({"a": 1}, maxh=0.5), plugins, {bed.pressure: level})


def test_an_error_along_a_wall_gets_smaller_cells_and_not_only_more_layers():
    adapted = wavy_wall().adapted(0.05, dt=1, until=1)
    values = adapted.run(1, 1).sample("a.pressure", (0, 1), (1, 1))
    assert adapted.unknowns < 10_000
    assert values == pytest.approx(np.sin(14 * np.linspace(0, 1, 101)), abs=0.03)


def test_an_estimate_does_not_depend_on_the_level_and_is_a_plain_mapping():
    low, high = (wavy_wall(level).resolved(1).run(1, 1).estimate() for level in (0, 1e6))
    assert high["pressure"] == pytest.approx(low["a.pressure"], rel=0.02)
    assert dict(pickle.loads(pickle.dumps(low))) == dict(low)
    assert "pressure" in low and low.get("velocity") is None
