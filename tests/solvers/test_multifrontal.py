"""The multifrontal solver, judged by single solves: the core's refinement would hide its faults."""

import tracemalloc

import ngsolve
import numpy as np
import pytest
from ngsolve import Grad, InnerProduct, div, sin
from ngsolve.meshes import MakeStructured2DMesh
from scipy import sparse

import ngbiot
from models import channel, coupled, difference, make_bed, moved, rotation, two_layers
from ngbiot import t
from ngbiot.assembly.cells import incidence
from ngbiot.runtime import memory
from ngbiot.solvers.direct.builtin import UMFPACK
from ngbiot.solvers.direct.multifrontal import elimination, fronts, sweeps
from ngbiot.solvers.direct.multifrontal import solver as multifrontal
from ngbiot.solvers.direct.multifrontal.dissection import Tree
from ngbiot_physics import Fixed, Impermeable, NoSlip, Stokes, Traction, Windkessel


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """A small matrix gets the branches, batches, tasks and threads of a large one."""
    if request.param == "in pieces":
        monkeypatch.setattr(elimination, "_TASK", 200)
        monkeypatch.setattr(fronts, "_OVERHEAD", 300)
        monkeypatch.setattr(sweeps, "_SHARE", 100)
        monkeypatch.setattr(sweeps, "_SMALL", 0)
        for module in (elimination, multifrontal):
            monkeypatch.setattr(module, "cores", lambda unknowns: 3)


@pytest.fixture
def factorised(monkeypatch):
    """Each symmetric matrix that a simulation factorises, with its solve and its fronts."""
    found, analysed = [], []

    def solver(tree, make=multifrontal.solver):
        def factorise(lower, symmetric):
            whole = lower + sparse.tril(lower, -1).T
            found.append((whole, make(tree).factorise(lower, symmetric), analysed[-1]))
            return found[-1][1]

        return ngbiot.Solver("multifrontal", factorise, matrices="symmetric")

    monkeypatch.setattr(multifrontal, "solver", solver)
    monkeypatch.setattr(
        multifrontal,
        "analyse",
        lambda *given: analysed.append(fronts.analyse(*given)) or analysed[-1],
    )
    return found


@pytest.mark.parametrize(("size", "depth"), [(1, 0), (7, 0), (7, 5), (60, 2), (400, 6)])
def test_any_tree_gives_the_solution_of_a_random_saddle_point(size, depth, pieces):
    random = np.random.default_rng(size + depth)
    signs = np.where(np.arange(size) % 3 == 2, -1, 1)
    below = np.tril(random.standard_normal((size, size)) * (random.random((size, size)) < 0.02), -1)
    matrix = below + below.T
    matrix += np.diag(signs * (1 + abs(matrix).sum(axis=1)))
    leaves = random.integers(-1, 2**depth, size, dtype=np.int32)
    heights = np.where(leaves < 0, 0, random.integers(0, min(depth, 2) + 1, size)).astype(np.int8)
    units = 10 ** random.uniform(-12, 12, size)
    lower = sparse.csr_array(np.tril(matrix * units * units[:, None]))
    solve = multifrontal.solver(Tree(depth, leaves, heights)).factorise(lower, True)
    for load in random.standard_normal((2, size)):
        assert abs(units * solve(units * load) - np.linalg.solve(matrix, load)).max() < 1e-13


def test_a_front_may_be_exactly_singular():
    matrix = np.array([[1.0, -1, 1], [-1, 1, 0], [1, 0, 0]])
    tree = Tree(1, np.zeros(3, dtype=np.int32), np.array([0, 0, 1], dtype=np.int8))
    solve = multifrontal.solver(tree).factorise(sparse.csr_array(np.tril(matrix)), True)
    assert solve(matrix @ [1, 2, 3]) == pytest.approx([1, 2, 3], rel=1e-4)


def rollers():
    """Slanted rollers need multipliers, and make the front of a corner singular."""
    return moved(two_layers(0.1), rotation(np.random.default_rng(1), 2)), channel()[2]


def slipping():
    """Multipliers along a wall without corners."""
    fluid = Stokes("fluid", viscosity=1, density=1, force=(t, ngsolve.x))
    mesh = moved(ngbiot.mesh.layers({"fluid": 1}, maxh=0.06), [[0.8, 0.6], [-0.6, 0.8]])
    return mesh, [fluid, Fixed(fluid.velocity, ["top", "bottom"], component="normal")]


def circuit():
    """One unknown couples to a whole boundary, and one region is idle."""
    fluid = Stokes("fluid", viscosity=1, density=1)
    outlet = Windkessel(fluid, "fluid_right", proximal=1, compliance=0.2, distal=3)
    walls = Fixed(fluid.velocity, ["top", "interface"])
    return two_layers(0.08), [fluid, outlet, walls, Fixed(fluid.velocity, "fluid_left", (t, 0))]


def quadrilaterals():
    bed = make_bed("dom", source=1)
    return MakeStructured2DMesh(nx=13, ny=9), [bed, Fixed(bed.displacement, "left")]


def two_bodies():
    bed = make_bed(["upper", "lower"], source=1)
    mesh = ngbiot.mesh.layers({"upper": 1, "gap": 1, "lower": 0.5}, maxh=0.12)
    return mesh, [bed, Fixed(bed.displacement, ["top", "bottom"])]


class Discontinuous:
    """Stokes flow with one pressure in each cell, whose mean no part of the mesh determines."""

    def __init__(self):
        self.velocity = ngbiot.Field("velocity", "fluid", space=ngsolve.VectorH1, order=2)
        self.pressure = ngbiot.Field("pressure", "fluid", space=ngsolve.L2, order=0)

    @ngbiot.hookimpl
    def ngbiot_fields(self):
        return [self.velocity, self.pressure]

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        u, p = map(context.trial, (self.velocity, self.pressure))
        v, q = map(context.test, (self.velocity, self.pressure))
        stokes = InnerProduct(Grad(u), Grad(v)) - p * div(v) - q * div(u)
        return [ngbiot.Term("flow", "stiffness", stokes * context.dx("fluid"))]


def singular_fronts():
    fluid = Discontinuous()
    walls = [Fixed(fluid.velocity, "bottom"), Fixed(fluid.velocity, "top", (t, t * ngsolve.x))]
    return ngbiot.mesh.layers({"fluid": 1}, maxh=0.05), [fluid, *walls]


def floating():
    """Only multipliers hold the fluid up, and they come after its velocity."""
    fluid, bed = Stokes("fluid", viscosity=0.7, density=0), make_bed()
    plugins = [fluid, bed, Impermeable(fluid, bed), NoSlip(fluid, bed)]
    plugins += [Traction(fluid, "top", pressure=3 + ngsolve.x), Fixed(bed.displacement, "bottom")]
    return two_layers(0.5), [*plugins, Fixed(fluid.velocity, "fluid_sides", component="normal")]


def fourth_order():
    fluid = Stokes("fluid", viscosity=0.7, density=1.3, order=4)
    return two_layers(0.3), channel(fluid=fluid, bed=make_bed(order=4))[2]


def cubes():
    return two_layers(0.4, depth=1), channel()[2]


@pytest.mark.parametrize(
    ("model", "residual"),
    [
        *(
            (model, 1e-8)
            for model in (slipping, circuit, quadrilaterals, two_bodies, fourth_order, cubes)
        ),
        *((model, 1e-4) for model in (rollers, singular_fronts, floating)),
    ],
)
def test_one_solve_is_accurate(model, residual, pieces, factorised):
    mesh, plugins = model()
    simulation = ngbiot.Simulation(mesh, plugins, solver="multifrontal")
    state = simulation.run(dt=0.1, until=0.3)
    [(matrix, solve, _)] = factorised
    exact = np.random.default_rng(0).standard_normal(matrix.shape[0])
    found = solve(matrix @ exact)
    assert (abs(matrix @ (found - exact)) / (abs(matrix) @ abs(exact))).max() < residual
    assert np.array_equal(solve(matrix @ exact), found)
    reference = ngbiot.Simulation(mesh, plugins, solver="umfpack").run(dt=0.1, until=0.3)
    assert difference(state, reference) < 1e-9


def bent(mesh, function):
    points = mesh.ngmesh.Coordinates()
    points[:] = np.transpose(function(*np.array(points).T))
    mesh.ngmesh.Update()
    return mesh


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        (
            {"width": 3, "maxh": 0.1, "refine": {"interface": 1e-4}},
            lambda x, y: ((2 + y) * np.sin(2 * x), (2 + y) * np.cos(2 * x)),
        ),
        (
            {"width": 60, "maxh": 0.25},
            lambda x, y: (5 + 0.2 * x + y) * np.array([np.sin(0.4 * x), np.cos(0.4 * x)]),
        ),
    ],
    ids=["a ring of thin layers", "a spiral"],
)
@pytest.mark.slow
def test_bending_a_mesh_adds_little_fill(options, shape, factorised):
    fluid, bed, plugins = coupled(bed=make_bed(source=1))
    plugins += [Fixed(fluid.velocity, "top"), Fixed(bed.displacement, "bottom")]
    for mesh in (two_layers(**options), bent(two_layers(**options), shape)):
        ngbiot.Simulation(mesh, plugins, scheme="be", solver="multifrontal").run(dt=1, until=1)
    straight, curved = (analysed.entries for *_, analysed in factorised)
    assert curved < 1.3 * straight


def test_a_large_plane_model_gets_it_with_little_fill(factorised):
    simulation = ngbiot.Simulation(two_layers(1 / 32), channel()[2])
    simulation.run(dt=0.01, until=0.1)
    assert (simulation.work.solver, simulation.work.factorisations) == ("multifrontal", 1)
    assert simulation.work.solves <= 10 + 12
    # George's bound for a grid of k x k nodes is 7.75 k^2 log2(k) blocks. A vertex and the edge
    # beside it have 5 unknowns in the fluid, and 7 in the bed.
    assert factorised[0][2].entries < 7.75 * 32**2 * 5 * (5**2 + 7**2) * 1.25


@pytest.mark.slow
def test_a_model_that_cannot_fit_is_refused_with_a_fair_estimate(monkeypatch, factorised):
    simulation = ngbiot.Simulation(
        two_layers(1 / 64), channel()[2], scheme="be", solver="multifrontal"
    )
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available", lambda: 5e7)
        with pytest.raises(ngbiot.SolveError, match=r"multifrontal needs about 0\.\d+ GB.*coarser"):
            simulation.run(dt=1, until=1)
    simulation.run(dt=1, until=1)
    analysed = factorised[0][2]
    tracemalloc.start()
    try:
        elimination.eliminate(analysed)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert elimination.peak_bytes(analysed) == pytest.approx(peak, rel=0.2)


def test_a_plugin_may_have_a_solver_of_the_same_name(monkeypatch):
    calls = []

    class Offers:
        @ngbiot.hookimpl
        def ngbiot_solvers(self):
            return ngbiot.Solver(
                "multifrontal", lambda *given: calls.append(1) or UMFPACK.factorise(*given)
            )

    monkeypatch.setattr(multifrontal, "_FRONTS", 0)
    for name, count in (("auto", 0), ("multifrontal", 1)):
        ngbiot.Simulation(two_layers(), [*channel()[2], Offers()], solver=name).run(0.1, 0.1)
        assert len(calls) == count


def test_a_resumed_run_repeats_the_first(tmp_path):
    bed = make_bed(source=sin(t))
    simulation = ngbiot.Simulation(two_layers(0.2), channel(bed=bed)[2], solver="multifrontal")
    whole = simulation.run(0.1, 0.6, output=tmp_path / "whole")
    simulation.run(0.1, 0.3, output=tmp_path / "halves")
    halves = simulation.run(0.1, 0.6, output=tmp_path / "halves", resume=True)
    assert difference(halves, whole) < 1e-12


@pytest.mark.parametrize(
    "kind", [ngsolve.VectorH1, ngsolve.HDiv, ngsolve.HDivDiv, ngsolve.FacetFESpace, ngsolve.L2]
)
def test_the_unknowns_of_each_cell_are_found_in_any_space(kind):
    mesh = two_layers()
    space = ngsolve.FESpace([kind(mesh, order=1, definedon="fluid"), ngsolve.H1(mesh)])
    found = incidence(space).tolil().rows.tolist()
    assert found == [sorted(n for n in space.GetDofNrs(cell) if n >= 0) for cell in mesh.Elements()]
