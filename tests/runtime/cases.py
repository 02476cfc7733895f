"""Models that the tests run on one and on several ranks: `python cases.py OUT CASE...`.

Each rank saves what it sees in OUT, under the number of ranks and its own.
"""

import logging
import os
import sys
from pathlib import Path

from ngsolve import Parameter

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from netgen.occ import Circle, Glue, OCCGeometry
from ngsolve import L2, GridFunction, Integrate, Mesh, sin, x

import ngbiot
import ngbiot_physics as physics
from models import channel, coupled, make_bed, two_layers
from ngbiot import t
from ngbiot.runtime import ranks
from ngbiot_physics import Fixed, Traction

OUT = Path(sys.argv[1])
STEPS = {"dt": 0.1, "until": 0.35}


def driven(fluid, bed, inlet="fluid_left"):
    return [
        Traction(fluid, inlet, pressure=1 + sin(3 * t)),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
    ]


def plane():
    return ngbiot.Simulation(two_layers(0.2), channel()[2]).run(**STEPS)


def space():
    fluid, bed, plugins = coupled(bed=make_bed(order=3, permeability=(0.05, 0.02, 0.1)))
    return ngbiot.Simulation(two_layers(0.4, depth=1), plugins + driven(fluid, bed)).run(**STEPS)


def from_file():
    mesh = ngbiot.read_mesh(Path(__file__).parents[1] / "data/meshes/order2_arc_v41.msh")
    fluid, bed, plugins = coupled()
    plugins += [
        Fixed(fluid.velocity, "fluid_top", (sin(t), -x * t)),
        Fixed(bed.displacement, "porous_bottom"),
        Fixed(bed.pressure, "porous_sides", t),
    ]
    return ngbiot.Simulation(mesh, plugins).run(**STEPS)


def column():
    """A column with as many cells above the interface as below, so that two ranks part there."""
    return ngbiot.mesh.layers({"fluid": 2, "porous": 2}, width=0.25, maxh=0.25, structured=True)


def cut_along_the_interface():
    fluid, bed, plugins = coupled()
    return ngbiot.Simulation(column(), plugins + driven(fluid, bed)).run(**STEPS)


def functions_on_the_mesh():
    mesh = column()
    permeability = GridFunction(L2(mesh, order=0))
    permeability.Set(mesh.MaterialCF({"porous": 0.05 + 0.1 * x}, default=7))
    fluid = physics.Stokes("fluid", viscosity=mesh.MaterialCF({"fluid": 0.7 + t}), density=1)
    fluid, bed, plugins = coupled(fluid=fluid, bed=make_bed(permeability=permeability))
    return ngbiot.Simulation(mesh, plugins + driven(fluid, bed)).run(**STEPS)


def enclosed_and_curved():
    outer, inner = Circle((0, 0), 1).Face(), Circle((0.2, 0), 0.4).Face()
    outer.edges.name = "wall"
    ring = outer - inner
    ring.name, inner.name = "fluid", "porous"
    mesh = Mesh(OCCGeometry(Glue([ring, inner]), dim=2).GenerateMesh(maxh=0.25))
    mesh.Curve(3)
    fluid, bed, _ = coupled(bed=make_bed(force=(1, x), source=x))
    plugins = [fluid, bed, physics.Impermeable(fluid, bed), physics.NoSlip(fluid, bed)]
    return ngbiot.Simulation(
        mesh, [*plugins, Fixed(fluid.velocity, "wall", component="normal")]
    ).run(**STEPS)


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
    return ngbiot.Simulation(two_layers(0.25), plugins).run(**STEPS)


def strained():
    _, bed, plugins = channel()
    return ngbiot.Simulation(
        two_layers(0.3), [*plugins, physics.StrainDependentPermeability(bed, exponent=2)]
    ).run(**STEPS)


def rigid_and_steady():
    fluid, bed, plugins = coupled(bed=physics.Darcy("porous", permeability=0.05, viscosity=0.7))
    plugins += [
        Traction(fluid, "fluid_left", pressure=1),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.pressure, "bottom"),
    ]
    return ngbiot.Simulation(two_layers(0.3), plugins).steady()


def adaptive():
    states = list(ngbiot.Simulation(two_layers(0.4), channel()[2]).steps(until=0.5, tolerance=1e-2))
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


def stopped():
    logging.basicConfig(level=logging.INFO)
    for state in ngbiot.Simulation(two_layers(0.2), channel()[2]).steps(
        **STEPS, output=OUT / "run", progress=True
    ):
        if state.t > 0.15:
            return state


def resumed():
    return ngbiot.Simulation(two_layers(0.2), channel()[2]).run(
        **STEPS, output=OUT / "run", resume=True
    )


def error_on_one_rank():
    for _ in ngbiot.Simulation(two_layers(), channel()[2]).steps(**STEPS):
        if ranks.world.rank == 1:
            raise ValueError("only rank one minds")


def exit_on_one_rank():
    for _ in ngbiot.Simulation(two_layers(), channel()[2]).steps(**STEPS):
        if ranks.world.rank == 1:
            sys.exit()


def error_on_all_ranks():
    ngbiot.Simulation(two_layers(), channel()[2], solver="umfpack")


def data_that_differs():
    bed = physics.Darcy("porous", permeability=1, viscosity=1, source=1 + 1e-9 * ranks.world.rank)
    ngbiot.Simulation(two_layers(), [bed, Fixed(bed.pressure, "bottom")])


def parameter_that_differs():
    rate = Parameter(1)
    bed = physics.Darcy("porous", permeability=1, viscosity=1, storage=1, source=rate)
    for _ in ngbiot.Simulation(two_layers(), [bed]).steps(**STEPS):
        rate.Set(ranks.world.rank)


def farm():
    rank = int(os.environ["OMPI_COMM_WORLD_RANK"])
    bed = physics.Darcy("porous", permeability=1, viscosity=1, storage=1, source=rank + 1)
    ngbiot.Simulation(two_layers(), [bed]).run(1, 1, output=OUT / str(rank))
    sys.exit()


def save(name, **arrays):
    np.savez(OUT / f"{name}-{ranks.count()}-{ranks.world.rank if ranks.world else 0}.npz", **arrays)


for case in sys.argv[2:]:
    state = globals()[case]()
    save(case, **{field.label: np.array(state[field].vec) for field in state.fields})
