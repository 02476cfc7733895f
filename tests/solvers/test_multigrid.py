"""Multigrid against direct solves, in real SI units."""

import logging
from functools import cache

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import IfPos, sin, x, y

import ngbiot
import ngbiot_physics as physics
from materials import REGIMES, mesh_of, model, stretched
from ngbiot import Field, Simulation, Term, hookimpl, t
from ngbiot.runtime import memory
from ngbiot.solvers.multigrid import cycle, method, stars
from ngbiot_physics import Fixed, Traction

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def several_levels(monkeypatch):
    """Small models then get as many levels as large ones."""
    monkeypatch.setattr(cycle, "_COARSEST", 60)


@cache
def plane():
    return mesh_of("ones", 6, 2)


def compare(mesh, plugins, dt, steps=1, **options):
    """Returns multigrid's work, once each field agrees with that of a direct solver."""
    scheme = "be" if steps == 1 else "bdf2"
    ours, theirs = (
        Simulation(mesh, plugins, scheme=scheme, solver=name) for name in ("multigrid", "auto")
    )
    found, expected = (each.run(dt, steps * dt, **options) for each in (ours, theirs))
    assert ours.work.solver == "multigrid" != theirs.work.solver
    for field in expected.fields:
        one, two = (np.array(state[field].vec) for state in (found, expected))
        # In rock, the rounding of the enclosed fluid's pressure drives a flow.
        noise = 2e-10 * (field.name == "velocity" and mesh.GetCurveOrder() > 1)
        assert abs(one - two).max() <= 2e-8 * abs(two).max() + noise, field
    return ours.work


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
@pytest.mark.parametrize("regime", REGIMES)
def test_each_regime_takes_at_most_thirty_iterations(regime, dim):
    assert 5 < compare(*model(regime, mesh_of(regime, 14 - 3 * dim, dim))).iterations <= 30


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
@pytest.mark.parametrize("regime", ["creep", pytest.param("brain", marks=slow)])
@pytest.mark.parametrize("case", ["layers", "squashed", "cubic", "GradDiv", "NoSlip", "inertia"])
def test_hard_cases_take_at_most_fifty(case, regime, dim):
    options = {"refine": {"interface": 1e-3 / 3}} if case == "layers" else {}
    mesh = mesh_of(regime, 3 if options else 10 - 2 * dim, dim, **options)
    if case == "squashed":
        mesh = stretched(mesh, np.array([1, 1e-3, 1][:dim]))
    tangential = case if case == "NoSlip" else "BeaversJosephSaffman"
    mesh, plugins, dt = model(regime, mesh, 2 + (case == "cubic"), tangential)
    plugins += [physics.GradDiv(plugins[0], 0.1)] * (case == "GradDiv")
    plugins += [physics.SolidInertia(plugins[1], density=1e3)] * (case == "inertia")
    assert compare(mesh, plugins, dt).iterations <= 50


def test_thin_layers_leave_the_direct_solve_small(monkeypatch):
    sizes, solver = [], cycle.coarsest.solver
    monkeypatch.setattr(cycle.coarsest, "solver", lambda s: sizes.append(s.size) or solver(s))
    compare(*model("brain", mesh_of("brain", 6, 2, refine={"interface": 1e-4})))
    assert sizes[0] < 100


@slow
def test_multipliers_on_a_curved_tube_do_not_outnumber_the_coarse_unknowns():
    mesh = ngbiot.mesh.tube(length=4e-3, radius=2e-3, thickness=1e-3, maxh=1e-3)
    fluid = physics.Stokes("fluid", viscosity=7e-4, density=1e3)
    wall = physics.Biot(
        "porous", young=1e5, poisson=0.479, permeability=1e-16, viscosity=7e-4, storage=1e-6
    )
    plugins = [fluid, wall, physics.NormalFlux(fluid, wall), physics.NoSlip(fluid, wall)]
    plugins += [physics.Traction(fluid, "fluid_inlet", pressure=1)]
    plugins += [physics.Fixed(wall.displacement, "porous_ends")]
    assert compare(mesh, plugins, 0.02).iterations <= 50


def test_no_slip_on_a_curved_interface():
    mesh = mesh_of("enclosed brain", 8, 2)
    assert compare(*model("enclosed brain", mesh, tangential="NoSlip")).iterations <= 50


def test_the_unsymmetric_law_of_beavers_and_joseph():
    assert compare(*model("ones", plane(), tangential="BeaversJoseph")).iterations <= 30


def test_convection_a_windkessel_and_a_modulus_that_changes():
    fluid = physics.Stokes("fluid", viscosity=0.01, density=1)
    young = 50 * IfPos(t - 0.25, 3, 1 + t)
    bed = physics.Biot(
        "porous", young=young, poisson=0.3, permeability=1e-4, viscosity=0.01, storage=0
    )
    plugins = [fluid, bed, physics.NormalFlux(fluid, bed), physics.Convection(fluid)]
    plugins += [physics.BeaversJosephSaffman(fluid, bed, 1), Fixed(bed.displacement, "bottom")]
    plugins += [Fixed(fluid.velocity, "fluid_left", (6 * (y - 1) * (2 - y) * sin(4 * t), 0))]
    plugins += [physics.Windkessel(fluid, "fluid_right", proximal=0.1, compliance=1, distal=1)]
    plugins += [Fixed(fluid.velocity, "top")]
    compare(plane(), plugins, 0.1, steps=4, times=[0.01, 0.13])


class Dye:
    """A third party's field in cell-wise polynomials, fed by the fluid's speed."""

    def __init__(self, fluid, space):
        self.fluid, self.dye = fluid, Field("dye", "fluid", space=space, order=1)

    @hookimpl
    def ngbiot_fields(self):
        return [self.dye]

    @hookimpl
    def ngbiot_terms(self, context):
        c, w, dx = context.trial(self.dye), context.test(self.dye), context.dx("fluid")
        yield Term("amount", "content", c * w * dx)
        yield Term("feed", "stiffness", -1e9 * context.trial(self.fluid.velocity)[0] * w * dx)


@pytest.mark.parametrize("space", [ngsolve.H1, ngsolve.L2])
def test_a_third_partys_field(space):
    mesh, plugins, dt = model("brain", plane())
    compare(mesh, [*plugins, Dye(plugins[0], space)], dt, steps=2)


@cache
def two_discs():
    square = occ.Rectangle(1, 1).Face()
    square.edges.Min(occ.Y).name, square.edges.Max(occ.Y).name = "bottom", "top"
    a, b = (occ.Circle(centre, 0.12).Face() for centre in [(0.3, 0.3), (0.7, 0.65)])
    return ngbiot.mesh.from_shapes({"porous": square - a - b, "a": a, "b": b}, maxh=0.06)


def inclusions(kind, permeability=1e-16):
    """Their levels and rigid motions have almost no energy, so that no residual shows them."""
    regions, data = ["porous", "a", "b"], {"young": 1e10, "permeability": permeability}
    if kind == "steel":
        data = {"young": {"porous": 1e3, "a": 2e11, "b": 2e11}, "permeability": 1e-14}
    if kind == "gravel":
        data["permeability"] = {"porous": 1e-20, "a": 1e-10, "b": 1e-10}
    regions = regions[:1] if kind == "water" else regions
    bed = physics.Biot(regions, poisson=0.3, viscosity=1e-3, storage=1e-11, **data)
    plugins = [bed, Fixed(bed.displacement, "bottom"), Traction(bed, "top", (1, -1))]
    plugins += [Fixed(bed.pressure, "top", 1), Fixed(bed.pressure, "bottom")]
    if kind == "water":
        plugins += [fluid := physics.Stokes(["a", "b"], viscosity=1e-3, density=1e3)]
        plugins += [physics.NormalFlux(fluid, bed), physics.BeaversJosephSaffman(fluid, bed, 1)]
    ours, theirs = (Simulation(two_discs(), plugins, solver=s) for s in ("multigrid", "umfpack"))
    found, expected = ours.steady(), theirs.steady()
    for field in (bed.pressure, bed.displacement):
        one, two = (np.array(state[field].vec) for state in (found, expected))
        # At these contrasts, two direct solvers agree to 1e-5.
        assert abs(one - two).max() <= 3e-5 * abs(two).max(), field
    return ours.work.solver


@pytest.mark.parametrize("kind", ["steel", "gravel", "water"])
def test_inclusions_of_extreme_contrast(kind):
    assert inclusions(kind) == "multigrid"


def test_water_pockets_at_the_limit_of_rounding_are_right_by_either_solver():
    """Their level has 1e-17 of the energy of other modes, so multigrid may stall."""
    assert inclusions("water", 1e-20) in ("multigrid", "umfpack")


def test_a_mode_that_the_cycle_misses_is_noticed(monkeypatch, caplog):
    monkeypatch.setattr(stars, "_bulges", lambda part: {})
    assert inclusions("steel") != "multigrid"
    assert "misses a part of a known error" in caplog.text


class MeanPressure:
    def __init__(self, bed):
        self.bed, self.source = bed, Field("source", "porous", space=ngsolve.NumberSpace)

    @hookimpl
    def ngbiot_fields(self):
        return [self.source]

    @hookimpl
    def ngbiot_terms(self, context):
        p, q = (context.trial(each) for each in (self.bed.pressure, self.source))
        w, r = (context.test(each) for each in (self.bed.pressure, self.source))
        yield Term("mean", "stiffness", (q * w + p * r) * context.dx("porous"))


def test_a_number_that_holds_a_mean_pressure():
    mesh, plugins, dt = model("gel", plane())
    compare(mesh, [*plugins, MeanPressure(plugins[1])], dt)


def test_a_sealed_cavity_has_a_mean_pressure_of_zero():
    fluid = physics.Stokes("fluid", viscosity=1e-3, density=0)
    plugins = [fluid, Fixed(fluid.velocity, "top", (x * (1 - x), 0))]
    plugins += [Fixed(fluid.velocity, ["left", "right", "bottom"])]
    compare(ngbiot.mesh.layers({"fluid": 1}, maxh=0.1), plugins, 1)


@pytest.fixture
def stalling(monkeypatch):
    noise = np.random.default_rng(0).standard_normal
    monkeypatch.setattr(cycle.Cycle, "__call__", lambda self, r: (r != 0) * noise(len(r)))
    mesh, plugins, dt = model("ones", plane())
    return Simulation(mesh, plugins, solver="multigrid"), Simulation(mesh, plugins), dt


def test_a_direct_solver_takes_over_from_a_stalled_iteration(stalling):
    simulation, direct, dt = stalling
    found, expected = (
        each.run(dt, dt).flow_rate("interface", "fluid") for each in (simulation, direct)
    )
    assert found == pytest.approx(expected, rel=1e-8)
    assert simulation.work.solver == "sparsecholesky"


def refuse(*arguments):
    raise memory.shortage(1000, "sparsecholesky", 25e9, 1e9)


def test_a_stall_with_no_room_for_a_direct_solver_says_both(stalling, monkeypatch):
    monkeypatch.setattr("ngbiot.solvers.linear.Factor", refuse)
    with pytest.raises(ngbiot.SolveError, match=r"multigrid has stalled.*25 GB"):
        stalling[0].run(1, 1)


def test_auto_takes_multigrid_if_no_factorisation_fits(monkeypatch, caplog):
    monkeypatch.setattr("ngbiot.solvers.linear.Factor", refuse)
    mesh, plugins, dt = model("brain", plane())
    with caplog.at_level(logging.WARNING):
        (simulation := Simulation(mesh, plugins)).run(dt, dt)
    assert simulation.work.solver == "multigrid"
    assert not caplog.records
    with pytest.raises(ngbiot.SolveError, match='solver="multigrid"'):
        Simulation(mesh, plugins, solver="sparsecholesky").run(dt, dt)


@pytest.mark.parametrize(
    ("dim", "size", "steps", "suits"),
    [(3, 1e4, 40, False), (3, 2e5, 1, True), (3, 2e6, 1000, True), (2, 1e6, 40, False)],
)
def test_auto_takes_multigrid_for_large_3d_models(dim, size, steps, suits):
    task = type("Task", (), {"dim": dim, "size": size, "is_nodal": True})
    assert method.METHOD.suits(task, steps) == suits


def test_multigrid_says_so_if_it_does_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1e3)
    fluid = physics.Stokes("fluid", viscosity=1, density=1)
    plugins = [fluid, Traction(fluid, "left", pressure=1), Fixed(fluid.velocity, "top")]
    simulation = Simulation(ngbiot.mesh.layers({"fluid": 1}, maxh=0.5), plugins, solver="multigrid")
    with pytest.raises(ngbiot.SolveError, match="with multigrid needs about"):
        simulation.run(1, 1)
