"""Models that the tests run on one and on several ranks: `python cases.py OUT CASE...`.

Each rank saves what it sees in OUT, under the number of ranks and its own.
"""

import logging
import os
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import ngsolve
from ngsolve import Parameter

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))

import numpy as np
from netgen.occ import Circle, Glue, OCCGeometry
from ngsolve import L2, GridFunction, Integrate, Mesh, sin, x

import materials
import ngbiot
import ngbiot_physics as physics
from models import channel, coupled, make_bed, two_layers
from ngbiot import t
from ngbiot.runtime import ranks, shared
from ngbiot.solvers.multigrid import cycle
from ngbiot_physics import Fixed, Traction

OUT = Path(sys.argv[1])
STEPS = {"dt": 0.1, "until": 0.35}
# Small models then get several levels, and keep their states apart, as large ones do.
cycle._COARSEST, shared._SMALL = 200, 0
Simulation = partial(ngbiot.Simulation, solver=os.environ.get("SOLVER", "auto"))


def driven(fluid, bed, inlet="fluid_left"):
    return [
        Traction(fluid, inlet, pressure=1 + sin(3 * t)),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
    ]


def plane():
    return Simulation(two_layers(0.2), channel()[2]).run(**STEPS)


def in_stages():
    return Simulation(two_layers(0.5), channel()[2], scheme="radau").run(0.1, 0.2)


def by_harmonics():
    fluid, bed, plugins = coupled(bed=make_bed(source=sin(3 * t)))
    plugins += [
        Fixed(fluid.velocity, ["top", "fluid_sides"]),
        Fixed(bed.displacement, ["bottom", "porous_sides"]),
    ]
    return Simulation(two_layers(0.5), plugins).periodic(2 * np.pi / 3, 4)[1]


def by_shooting():
    rock = physics.Darcy("rock", permeability=1, viscosity=1, storage=2 + sin(t) * x)
    mesh = ngbiot.mesh.layers({"rock": 1}, maxh=0.5)
    return ngbiot.Simulation(mesh, [rock], {"pressure": 1}).periodic(2 * np.pi, 2, tolerance=1e-2)[
        1
    ]


def in_a_platen():
    a, b = make_bed("fluid"), make_bed("porous", permeability=0.01)
    plugins = [a, b, physics.Bonded(a, b), physics.Platen(a, "top", 1 + t)]
    plugins += [
        Fixed(b.displacement, "bottom", component="y"),
        physics.Leakage(a, "fluid_right", 2),
    ]
    leaving = ngbiot.cumulative(lambda state: state.flow_rate("right"))
    history = ngbiot.History({"volume": leaving})
    state = Simulation(two_layers(0.3), plugins, axisymmetric=True).run(**STEPS, history=history)
    save("volumes", volume=history["volume"], mean=state.mean("von_mises_stress"))
    return state


def unit_cell():
    mesh = two_layers(0.3)
    bed = physics.Darcy(
        ["fluid", "porous"],
        permeability=ngbiot.mesh.cell_data(mesh, 1 + np.arange(mesh.ne)),
        viscosity=1,
    )
    return Simulation(mesh, [bed, physics.Periodic(bed.pressure, "left", "right", jump=1)]).steady()


def pumped_against_a_spring():
    fluid = physics.Stokes("fluid", viscosity=1, density=1)
    plugins = [fluid, physics.FlowRate(fluid, "left", sin(t)), physics.Spring(fluid, "top", 5)]
    mesh = ngbiot.mesh.layers({"fluid": 1}, maxh=0.3)
    return Simulation(mesh, [*plugins, Fixed(fluid.velocity, "bottom")]).run(**STEPS)


def space():
    fluid, bed, plugins = coupled(bed=make_bed(order=3, permeability=(0.05, 0.02, 0.1)))
    return Simulation(two_layers(0.4, depth=1), plugins + driven(fluid, bed)).run(**STEPS)


def from_file():
    mesh = ngbiot.read_mesh(Path(__file__).parents[1] / "data/meshes/order2_arc_v41.msh")
    fluid, bed, plugins = coupled()
    plugins += [
        Fixed(fluid.velocity, "fluid_top", (sin(t), -x * t)),
        Fixed(bed.displacement, "porous_bottom"),
        Fixed(bed.pressure, "porous_sides", t),
    ]
    return Simulation(mesh, plugins).run(**STEPS)


def column():
    """A column with as many cells above the interface as below, so that two ranks part there."""
    return ngbiot.mesh.layers({"fluid": 2, "porous": 2}, width=0.25, maxh=0.25, structured=True)


def cut_along_the_interface():
    fluid, bed, plugins = coupled()
    return Simulation(column(), plugins + driven(fluid, bed)).run(**STEPS)


def functions_on_the_mesh():
    mesh = column()
    permeability = GridFunction(L2(mesh, order=0))
    permeability.Set(mesh.MaterialCF({"porous": 0.05 + 0.1 * x}, default=7))
    fluid = physics.Stokes("fluid", viscosity=mesh.MaterialCF({"fluid": 0.7 + t}), density=1)
    fluid, bed, plugins = coupled(fluid=fluid, bed=make_bed(permeability=permeability))
    return Simulation(mesh, plugins + driven(fluid, bed)).run(**STEPS)


def enclosed_and_curved():
    outer, inner = Circle((0, 0), 1).Face(), Circle((0.2, 0), 0.4).Face()
    outer.edges.name = "wall"
    ring = outer - inner
    ring.name, inner.name = "fluid", "porous"
    mesh = Mesh(OCCGeometry(Glue([ring, inner]), dim=2).GenerateMesh(maxh=0.25))
    mesh.Curve(3)
    fluid, bed, _ = coupled(bed=make_bed(force=(1, x), source=x))
    plugins = [fluid, bed, physics.Impermeable(fluid, bed), physics.NoSlip(fluid, bed)]
    return Simulation(mesh, [*plugins, Fixed(fluid.velocity, "wall", component="normal")]).run(
        **STEPS
    )


def every_other_plugin():
    fluid, bed, _ = coupled()
    g = (0, -1)
    plugins = [
        fluid,
        bed,
        *driven(fluid, bed),
        physics.Membrane(fluid, bed, resistance=2),
        physics.BeaversJoseph(fluid, bed, gamma=0.5),
        physics.Convection(fluid),
        physics.GradDiv(fluid, weight=1),
        physics.Windkessel(fluid, "fluid_right", proximal=0.5, compliance=0.3, distal=2),
        physics.SolidInertia(bed, density=2),
        physics.ElasticSupport(bed, stiffness=3),
        physics.PressureStabilisation(bed),
        physics.Gravity(fluid, g),
        physics.Gravity(bed, g, fluid_density=1.3, bulk_density=2),
        physics.PointSource(bed, (0.3, -0.4), sin(t)),
        physics.Inflow(bed, "bottom", 0.1),
    ]
    return Simulation(two_layers(0.25), plugins).run(**STEPS)


def strained():
    _, bed, plugins = channel()
    return Simulation(
        two_layers(0.3), [*plugins, physics.StrainDependentPermeability(bed, exponent=2)]
    ).run(**STEPS)


def rigid_and_steady():
    fluid, bed, plugins = coupled(bed=physics.Darcy("porous", permeability=0.05, viscosity=0.7))
    plugins += [
        Traction(fluid, "fluid_left", pressure=1),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.pressure, "bottom"),
    ]
    return Simulation(two_layers(0.3), plugins).steady()


def adaptive():
    states = list(Simulation(two_layers(0.4), channel()[2]).steps(until=0.5, tolerance=1e-2))
    last = states[-1]
    save(
        "measures",
        times=[state.t for state in states],
        probe=last.probe("porous.pressure", (0.3, 0)),
        integral=Integrate(last["fluid.pressure"], last.mesh),
        energy=last.total("energy"),
        flow=last.flow_rate("porous_right"),
        force=last.force("bottom"),
    )
    assert abs(last.balance().residual) < 1e-9
    return last


class Carried:
    """A discontinuous field with terms between cells, and a source in every third cell."""

    dye = ngbiot.Field("dye", "fluid", space=L2)

    def __init__(self, mesh):
        self.cells = ngsolve.BitArray([number % 3 == 0 for number in range(mesh.ne)])

    @ngbiot.hookimpl
    def ngbiot_fields(self):
        return self.dye

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        c, w, dx = context.trial(self.dye), context.test(self.dye), context.dx("fluid")
        jumps = (c - c.Other()) * (w - w.Other()) * context.dx("fluid", skeleton=True)
        around = (c - c.Other()) * w * context.dx("fluid", element_boundary=True)
        yield ngbiot.Term("amount", "content", (1 + t) * c * w * dx)
        yield ngbiot.Term("mixing", "stiffness", jumps + c * w * ngsolve.ds(skeleton=True))
        yield ngbiot.Term("exchange", "stiffness", around)
        yield ngbiot.Term("source", "load", w * ngsolve.dx(definedonelements=self.cells))


def terms_between_cells():
    mesh = ngbiot.mesh.layers({"fluid": 1}, maxh=0.2)
    return Simulation(mesh, [Carried(mesh)]).run(**STEPS)


def sealed():
    """Only a tiny storage holds the level, and a mean of zero that of the cavity's pressure."""
    bed = physics.Darcy("porous", permeability=1e-9, viscosity=1e-3, storage=1e-13, source=x * 1e-9)
    fluid = physics.Stokes("fluid", viscosity=1, density=1)
    plugins = [fluid, bed, physics.Impermeable(fluid, bed), physics.NoSlip(fluid, bed)]
    plugins += [Fixed(fluid.velocity, "top", (x * (1 - x), 0))]
    plugins += [Fixed(fluid.velocity, ["fluid_left", "fluid_right"])]
    return Simulation(two_layers(0.2), plugins).run(**STEPS)


def fewer_cells_than_ranks():
    bed = physics.Darcy("porous", permeability=1, viscosity=1, storage=1, source=x, order=1)
    mesh = ngbiot.mesh.layers({"porous": 1}, maxh=2, structured=True)
    return Simulation(mesh, [bed, Fixed(bed.pressure, "bottom")]).run(**STEPS)


def long_and_smooth():
    simulation = Simulation(two_layers(0.4), channel()[2])
    return simulation.run(0.01, 0.4)


def iterations():
    found = {}
    for regime, options in [
        ("brain", {"refine": {"interface": 1e-3}}),
        ("contrast", {}),
        ("enclosed rock", {}),
    ]:
        mesh, plugins, dt = materials.model(regime, materials.mesh_of(regime, 4, **options))
        simulation = Simulation(mesh, plugins, scheme="be", solver="multigrid")
        state = simulation.run(dt, dt)
        assert simulation.work.solver == "multigrid"
        save(regime, **{f.label: np.array(state[f].vec) for f in plugins[1].ngbiot_fields()})
        found[regime] = simulation.work.iterations
    system = simulation._system
    save("counts", **found, share=system.matrices()[1].nnz, own=system.partition.size / system.size)
    return state


def asked_by_one_rank():
    """The others have dropped the states by then, and wait in a barrier of the user's own."""
    with mock.patch.object(shared._Desk, "ask", side_effect=AssertionError("gathered")):
        states = list(Simulation(two_layers(0.2), channel()[2]).steps(**STEPS))
    states = states if ranks.number() == 1 else states[:1]
    Simulation(two_layers(0.4), channel()[2]).run(**STEPS)
    if ranks.number() == 1:
        save("asked", **{f.label: np.array(states[-1][f].vec) for f in states[-1].fields})
    ranks.world.Barrier()
    return states[0]


def stopped():
    logging.basicConfig(level=logging.INFO)
    for state in Simulation(two_layers(0.2), channel()[2]).steps(
        **STEPS, output=OUT / "run", progress=True
    ):
        if state.t > 0.15:
            return state


def resumed():
    return Simulation(two_layers(0.2), channel()[2]).run(**STEPS, output=OUT / "run", resume=True)


def error_on_one_rank():
    for _ in Simulation(two_layers(), channel()[2]).steps(**STEPS):
        if ranks.world.rank == 1:
            raise ValueError("only rank one minds")


def exit_on_one_rank():
    for _ in Simulation(two_layers(), channel()[2]).steps(**STEPS):
        if ranks.world.rank == 1:
            sys.exit()


def line_source():
    from netgen import occ

    box = occ.Box((0, 0, 0), (1, 1, 1)).mat("rock")
    box.faces.Min(occ.Z).name = "bottom"
    box.faces.Max(occ.Z).edges.name = "well"
    mesh = Mesh(OCCGeometry(box).GenerateMesh(maxh=0.4))
    bed = physics.Darcy("rock", permeability=1, viscosity=1)

    class Well:
        @ngbiot.hookimpl
        def ngbiot_terms(self, context):
            ds = ngsolve.ds(definedon=mesh.BBoundaries("well"))
            p, w = context.trial(bed.pressure), context.test(bed.pressure)
            yield ngbiot.Term("well", "load", w * ds)
            yield ngbiot.Term("leak", "stiffness", x * p * w * ds)

    return Simulation(mesh, [bed, Well(), Fixed(bed.pressure, "bottom")]).steady()


def left_early_and_loaded():
    simulation, folder = Simulation(two_layers(), channel()[2]), OUT / f"early{ranks.count()}"
    for state in simulation.steps(0.05, 1, output=folder, output_every=5):
        if state.t > 0.39:
            break
    return ngbiot.load(folder)[-1]


def error_on_all_ranks():
    Simulation(two_layers(), channel()[2], solver="umfpack")


def data_that_differs():
    bed = physics.Darcy("porous", permeability=1, viscosity=1, source=1 + 1e-9 * ranks.world.rank)
    Simulation(two_layers(), [bed, Fixed(bed.pressure, "bottom")])


def parameter_that_differs():
    rate = Parameter(1)
    bed = physics.Darcy("porous", permeability=1, viscosity=1, storage=1, source=rate)
    for _ in Simulation(two_layers(), [bed]).steps(**STEPS):
        rate.Set(ranks.world.rank)


def farm():
    rank = int(os.environ["OMPI_COMM_WORLD_RANK"])
    bed = physics.Darcy("porous", permeability=1, viscosity=1, storage=1, source=rank + 1)
    Simulation(two_layers(), [bed]).run(1, 1, output=OUT / str(rank))
    sys.exit()


def save(name, **arrays):
    np.savez(OUT / f"{name}-{ranks.count()}-{ranks.world.rank if ranks.world else 0}.npz", **arrays)


for case in sys.argv[2:]:
    state = globals()[case]()
    save(case, **{field.label: np.array(state[field].vec) for field in state.fields})
if os.environ.get("FINALIZE"):
    sys.modules["mpi4py.MPI"].Finalize()
