"""The numbers that people report: stresses, means, volumes, and the balance of any field."""

import meshio
import numpy as np
import pytest
from ngsolve import IfPos, Norm, grad, sin, x, y, z

import ngbiot
from models import channel, make_bed, two_layers
from ngbiot import Field, History, Output, SetupError, Simulation, Term, cumulative, hookimpl, t
from ngbiot_physics import Darcy, Elastic, Fixed, Inflow, Leakage, PointSource, Stokes, Traction

pytestmark = pytest.mark.filterwarnings("ignore:The step .* is so small")


@pytest.mark.parametrize("dim", [2, 3])
def test_strain_and_the_invariants_of_stress(dim, tmp_path):
    slope, strain = np.random.default_rng(0).standard_normal((dim, dim)), np.zeros((3, 3))
    strain[:dim, :dim] = (slope + slope.T) / 2
    stress = 2 * strain + 3 * np.trace(strain) * np.eye(3)
    mesh = ngbiot.mesh.layers({"solid": 1}, maxh=1, **({"depth": 1} if dim == 3 else {}))
    solid, position = Elastic("solid", shear_modulus=1, lame_lambda=3), np.array([x, y, z][:dim])
    moved = Fixed(
        solid.displacement,
        sorted(set(mesh.GetBoundaries())),
        tuple(slope.astype(object) @ position),
    )
    state, point = Simulation(mesh, [solid, moved]).steady(output=tmp_path), (0.3,) * dim
    low, middle, high = np.linalg.eigvalsh(stress)
    found = [state.probe(f"{rank}_principal_stress", point) for rank in ("min", "middle", "max")]
    assert found == pytest.approx([low, middle, high])
    mises = np.sqrt(((high - low) ** 2 + (high - middle) ** 2 + (middle - low) ** 2) / 2)
    assert state.mean("von_mises_stress") == pytest.approx(mises)
    assert state.probe("strain", point) == pytest.approx(strain[:dim, :dim])
    shown = meshio.read(next((tmp_path / "paraview").iterdir())).point_data
    assert shown["stress"][0] == pytest.approx(stress.ravel())


def test_a_plugins_own_strain_is_not_doubled():
    bed = make_bed()

    class Own:
        @hookimpl
        def ngbiot_outputs(self, context):
            return Output("strain", "porous", 7)

    assert Simulation(two_layers(1), [bed, Own()]).initial.probe("strain", (0.5, -0.5)) == 7


def test_means_and_the_wall_shear_stress_of_a_channel():
    fluid = Stokes("fluid", viscosity=3, density=1, force=(6, 0))
    plugins = [
        fluid,
        Fixed(fluid.velocity, ["top", "bottom"]),
        Fixed(fluid.velocity, ["left", "right"], component="y"),
    ]
    state = Simulation(ngbiot.mesh.layers({"fluid": 1}, maxh=0.5), plugins).steady()
    assert state.mean("velocity") == pytest.approx([1 / 6, 0])
    assert state.mean("stress", boundary="top")[0, 1] == pytest.approx(-3)
    assert state.mean(state["velocity"][0] ** 2, boundary="left") == pytest.approx(1 / 30)
    shear = state.wall_shear_stress(["top", "bottom"])
    assert state.mean(shear, boundary="bottom") == pytest.approx([3, 0])
    assert state.mean(Norm(shear), boundary=["top", "bottom"]) == pytest.approx(3)


def test_a_mean_on_an_interface_needs_its_side():
    fluid, bed, plugins = channel()
    state = Simulation(two_layers(1), plugins, {fluid.pressure: x, bed.pressure: 2}).initial
    assert state.mean("pressure") == pytest.approx(1.25)
    assert state.mean("pressure", "fluid", boundary="interface") == pytest.approx(0.5)
    assert state.mean(bed.pressure, boundary="interface") == pytest.approx(2)
    with pytest.raises(SetupError, match="two sides"):
        state.mean("pressure", boundary="interface")
    squares = [
        state.mean(state["pressure"] ** 2, side, boundary="interface")
        for side in ("fluid", "porous")
    ]
    assert squares == pytest.approx([1 / 3, 4])


def test_a_function_from_before_a_refinement_is_not_taken_for_zero():
    fluid, _, plugins = channel()
    state = Simulation(mesh := two_layers(1), plugins, {fluid.pressure: x}).initial
    kept = state[fluid.pressure]
    mesh.Refine()
    with pytest.raises(SetupError, match="take it from its state again"):
        state.mean(kept)
    assert state.mean(state[fluid.pressure], "fluid") == pytest.approx(0.5)


@pytest.mark.parametrize("scheme", ["bdf2", "be", "radau"])
def test_the_volume_that_has_left_is_what_was_lost(scheme, tmp_path):
    def run(until, **options):
        bed = make_bed("soil", storage=0.02 + 0.01 * sin(9 * t))
        plugins = [
            bed,
            Fixed(bed.displacement, ["left", "right", "bottom"], component="normal"),
            Fixed(bed.pressure, "top"),
            Traction(bed, "top", pressure=IfPos(t - 0.25, 2, 1)),
        ]
        history = History(
            {
                "left": cumulative(lambda state: state.flow_rate("top")),
                "held": lambda state: state.total("fluid_content"),
            }
        )
        simulation = Simulation(ngbiot.mesh.layers({"soil": 1}, maxh=1), plugins, scheme=scheme)
        return simulation.run(0.1, until, history=history, output=tmp_path, **options), history

    run(0.3)
    state, history = run(0.5, resume=True)
    assert len(history.t) == 5
    assert history["left"] == pytest.approx(-history["held"], rel=1e-7)
    with pytest.raises(SetupError, match="every stage"):
        history.append(state)


class Tracer:
    def __init__(self, region="rock", spreading=1, decay=0.5):
        self.amount, self.spreading, self.decay = Field("amount", region, order=2), spreading, decay

    @hookimpl
    def ngbiot_fields(self):
        return self.amount

    @hookimpl
    def ngbiot_terms(self, context):
        c, w, dx = (
            context.trial(self.amount),
            context.test(self.amount),
            context.dx(self.amount.region),
        )
        spreading = context.coefficient(self.spreading, self.amount.region)
        yield Term("amount", "content", (1 + t) * c * w * dx)
        yield Term(
            "spreading", "stiffness", (spreading * grad(c) * grad(w) + self.decay * c * w) * dx
        )


def test_a_tight_layer_gets_none_of_its_neighbours_flow():
    tracer = Tracer(["a", "b"], {"a": 1e-9, "b": 1e-6}, decay=0)
    plugins = [tracer, Fixed(tracer.amount, "left"), Fixed(tracer.amount, "right", 1)]
    state = Simulation(ngbiot.mesh.layers({"a": 0.5, "b": 0.5}, maxh=0.3), plugins).steady()
    assert state.flow_rate("a_left", field=tracer.amount) == pytest.approx(5e-10, rel=1e-6)


def test_any_conserved_field_has_sources_flows_and_a_balance_of_its_own():
    rock, tracer = Darcy("rock", permeability=1, viscosity=1, source=1), Tracer()
    plugins = [
        rock,
        tracer,
        Fixed(rock.pressure, "top"),
        Fixed(tracer.amount, "right"),
        Inflow(tracer.amount, "left", 2),
        Leakage(tracer.amount, "bottom", 3),
        PointSource(tracer.amount, (0.4, 0.4), 5),
    ]
    before, state = Simulation(
        ngbiot.mesh.layers({"rock": 1}, maxh=0.5), plugins, scheme="be"
    ).steps(0.5, 1)
    balance, held = state.balance(tracer.amount), state.mean(tracer.amount)
    assert state.flow_rate("left", field="amount") == pytest.approx(-2)
    assert balance.outflows["rock", "bottom"] == pytest.approx(
        3 * state.mean("amount", boundary="bottom")
    )
    assert balance.source == pytest.approx(5 - held / 2)
    assert balance.storage_rate == pytest.approx(
        (2 * held - 1.5 * before.mean(tracer.amount)) / 0.5
    )
    assert abs(balance.residual) < 1e-9
    assert (state.balance().source, state.flow_rate("left")) == pytest.approx((1, 0))
