import numpy as np
import pytest
from ngsolve import Integrate, cos, exp, x, y

import ngbiot
from ngbiot_physics import (
    BeaversJosephSaffman,
    Biot,
    Convection,
    Fixed,
    Inflow,
    NormalFlux,
    NoSlip,
    PointSource,
    Stokes,
    Traction,
)

SOLID = {"young": 10, "poisson": 0.3, "viscosity": 1, "storage": 0.1}


def closes(state):
    balance = state.balance()
    return abs(balance.residual) < 1e-10 * max(map(abs, balance.outflows.values()))


@pytest.fixture(scope="module")
def poiseuille():
    """u = y (1 - y), p = 2 (2 - x): both lie in the spaces."""
    mesh = ngbiot.mesh.layers({"fluid": 1}, width=2, maxh=0.5)
    fluid = Stokes("fluid", viscosity=1, density=3)
    plugins = [
        fluid,
        Fixed(fluid.velocity, ["top", "bottom"]),
        Fixed(fluid.velocity, "left", (y * (1 - y), 0)),
        Fixed(fluid.velocity, "right", component="tangential"),
    ]
    return ngbiot.Simulation(mesh, plugins).steady()


def test_totals_of_poiseuille_flow(poiseuille):
    assert poiseuille.total("energy") == pytest.approx(3 / 2 * 2 / 30)
    assert poiseuille.total("dissipation") == pytest.approx(4 / 6)
    with pytest.raises(ngbiot.SetupError, match='Did you mean "energy"'):
        poiseuille.total("enrgy")


def test_flow_rates_point_outward(poiseuille):
    assert poiseuille.flow_rate("left") == pytest.approx(-1 / 6)
    assert poiseuille.flow_rate(["right", "top"]) == pytest.approx(1 / 6)


def test_walls_that_share_corners_each_get_their_own_force(poiseuille):
    assert poiseuille.force("top") == pytest.approx([2, 4])
    assert poiseuille.force("bottom") == pytest.approx([2, -4])
    assert poiseuille.force("left") == pytest.approx([-4, 0], abs=1e-9)


@pytest.mark.parametrize("depth", [None, 1.0])
def test_uniform_seepage_splits_rightly_between_drained_sides(depth):
    mesh = ngbiot.mesh.layers({"a": 1, "b": 1}, width=3, depth=depth, maxh=1)
    bed = Biot(["a", "b"], permeability=2, **SOLID)
    drained = Fixed(bed.pressure, ["left", "right", "top", "bottom"], -x - 5 * y)
    state = ngbiot.Simulation(mesh, [bed, drained, Fixed(bed.displacement, "bottom")]).steady()
    flows = [state.flow_rate(name) for name in ("left", "right", "top", "bottom", "a_right")]
    assert flows == pytest.approx([-4, 4, 30, -30, 2])
    assert state.flow_rate("right", "b") == pytest.approx(2)
    assert state.flow_rate("interface", "b") == pytest.approx(30)
    assert state.flow_rate("interface", "a") == pytest.approx(-30)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("be", 3)])
def test_the_balance_closes_with_wells_inflow_and_rough_sources(channel, scheme, order):
    def extra(fluid, bed):
        return [
            PointSource(bed, (0.3, -0.4), 1 + ngbiot.t),
            Inflow(bed, "porous_left", cos(9 * y)),
        ]

    for state in channel(extra=extra, scheme=scheme, order=order).simulation.steps(0.1, 0.3):
        assert closes(state)
    assert state.balance().source == pytest.approx(1.3 + np.sin(0.3) * np.expm1(3) / 30, rel=1e-4)
    assert "out of porous through bottom" in str(state.balance())


def test_the_balance_closes_on_a_curved_mesh():
    mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0.5, 0.25)], maxh=0.3)
    fluid = Stokes("fluid", viscosity=1, density=1, source=exp(x))
    bed = Biot("porous", permeability=0.1, **SOLID)
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, 1)]
    plugins += [Traction(fluid, "inlet", pressure=1), Fixed(fluid.velocity, ["top", "bottom"])]
    assert closes(ngbiot.Simulation(mesh, plugins).run(1, 2))


class Leak:
    """A third party's boundary law: the flux is the pore pressure."""

    def __init__(self, bed):
        self.bed = bed

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        p, side = self.bed.pressure, context.boundary("porous", "porous_left")
        yield ngbiot.Term("leak", "stiffness", context.trial(p) * context.test(p) * side.ds)


class ReportedLeak(Leak):
    @ngbiot.hookimpl
    def ngbiot_outputs(self, context):
        p = self.bed.pressure
        yield ngbiot.Outflow(p, context.boundary("porous", "porous_left"), context.value(p))


@pytest.mark.parametrize("law", [Leak, ReportedLeak])
def test_a_third_party_joins_the_balance_with_or_without_an_outflow(channel, law):
    state = channel(extra=lambda fluid, bed: [law(bed)]).simulation.run(0.1, 0.2)
    leaked = Integrate(
        state["porous.pressure"], state.mesh, definedon=state.mesh.Boundaries("porous_left")
    )
    assert closes(state) and state.flow_rate("porous_left") == pytest.approx(leaked, rel=1e-10)


def test_the_sides_of_an_interface_differ_by_its_motion_and_push_equally(channel):
    model = channel(scheme="be")
    before, state = model.simulation.steps(0.1, 0.2)
    eta = model.bed.displacement
    rise = Integrate((state[eta] - before[eta])[1], model.mesh.Boundaries("interface")) / 0.1
    both = sum(state.flow_rate("interface", side) for side in ("fluid", "porous"))
    assert both == pytest.approx(-rise)
    force = state.force("interface", "fluid")
    assert force[1] < 0
    assert force == pytest.approx(-state.force("interface", "porous"))
    # Nothing else loads the bed.
    assert state.force("bottom") == pytest.approx(force)
    assert state.force("fluid_left") == pytest.approx([-np.sin(0.4), 0])
    assert state.force("porous_left") == pytest.approx([0, 0])
    with pytest.raises(ngbiot.SetupError, match="two sides"):
        state.flow_rate("interface")


def wedge():
    from netgen.occ import WorkPlane

    face = WorkPlane().MoveTo(0, 0).LineTo(1, 1).LineTo(-2, 1).Close().Face()
    for edge, name in zip(face.edges, ("right", "top", "left"), strict=True):
        edge.name = name
    return ngbiot.mesh.from_shapes({"porous": face}, maxh=0.5)


def test_slanted_rollers_carry_the_weight():
    bed = Biot("porous", permeability=1, force=(0, -2), **SOLID)
    rollers = Fixed(bed.displacement, ["left", "right"], component="normal")
    state = ngbiot.Simulation(wedge(), [bed, rollers, Fixed(bed.pressure, "top")]).steady()
    assert state.force(["left", "right"]) == pytest.approx([0, -3], abs=1e-9)
    assert state.force("right") == pytest.approx([1, -1], rel=1e-2)


def test_a_roller_that_meets_a_clamped_side_gets_its_share_of_a_uniform_stress():
    bed = Biot("porous", permeability=1, **SOLID)
    plugins = [bed, Traction(bed, "top", pressure=2), Fixed(bed.pressure, "top", 2)]
    plugins += [
        Fixed(bed.displacement, "left"),
        Fixed(bed.displacement, "right", component="normal"),
    ]
    state = ngbiot.Simulation(wedge(), plugins).steady()
    assert state.force("right") == pytest.approx([2, -2])
    assert state.force("left") == pytest.approx([-2, -4])


def test_a_grain_that_the_fluid_sticks_to_takes_the_force_that_holds_it():
    mesh = ngbiot.mesh.channel(length=2, height=1, inclusions=[(1, 0.1, 0.3)], maxh=0.3)
    fluid, bed = Stokes("fluid", viscosity=1, density=1), Biot("porous", permeability=0.1, **SOLID)
    plugins = [fluid, bed, NormalFlux(fluid, bed), NoSlip(fluid, bed)]
    plugins += [Traction(fluid, "inlet", pressure=1), Fixed(fluid.velocity, "walls")]
    state = ngbiot.Simulation(mesh, [*plugins, Fixed(bed.displacement, "bottom")]).run(1, 2)
    force = state.force("interface", "fluid")
    assert force[0] > 0.1
    assert state.force(["interface", "bottom"], "porous") == pytest.approx([0, 0], abs=1e-9)
    assert state.force("bottom", "porous") == pytest.approx(force)


def test_the_drag_of_a_cylinder_is_that_of_schaefer_and_turek():
    from netgen.occ import WorkPlane, X

    box, disc = WorkPlane().Rectangle(2.2, 0.41).Face(), WorkPlane().Circle(0.2, 0.2, 0.05).Face()
    box.edges.name, disc.edges.name = "wall", "cylinder"
    box.edges.Min(X).name, box.edges.Max(X).name = "inlet", "outlet"
    mesh = ngbiot.mesh.from_shapes({"fluid": box - disc}, maxh=0.07, refine={"cylinder": 0.01})
    fluid = Stokes("fluid", viscosity=1e-3, density=1)
    plugins = [
        fluid,
        Convection(fluid),
        Fixed(fluid.velocity, ["wall", "cylinder"]),
        Fixed(fluid.velocity, "inlet", (1.2 * y * (0.41 - y) / 0.41**2, 0)),
    ]
    drag, _ = 2 * ngbiot.Simulation(mesh, plugins).steady().force("cylinder") / (0.2**2 * 0.1)
    assert drag == pytest.approx(5.579535, rel=2e-3)


def test_the_initial_state_has_pointwise_forces_but_no_balance(channel):
    state = channel(initial={"fluid.pressure": 3, "porous.pressure": y}).simulation.initial
    assert state.force("top") == pytest.approx([0, 3])
    assert state.flow_rate("bottom") == pytest.approx(4)
    with pytest.raises(ngbiot.SetupError, match="initial state"):
        state.balance()
