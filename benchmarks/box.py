"""A pulsating pressure drives a fluid over a bed: two unit squares or cubes.

    python benchmarks/box.py DIM SEGMENTS STEPS [SOLVER [DEPTH]]

Prints one line of JSON: the size, the seconds of each phase, and each rank's peak memory.
"""

import json
import logging
import resource
import sys
import time
import warnings

from ngsolve import sin

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

warnings.filterwarnings("ignore", "The step .* is so small")
logging.disable(logging.WARNING)
dim, segments, count = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
solver = sys.argv[4] if len(sys.argv) > 4 else "auto"
depth = float(sys.argv[5]) if len(sys.argv) > 5 else 1
marks = {"": time.perf_counter()}
mesh = ngbiot.mesh.layers(
    {"fluid": 1, "porous": 1}, depth=depth if dim == 3 else None, maxh=1 / segments
)
marks["mesh"] = time.perf_counter()
fluid = Stokes("fluid", viscosity=1, density=1)
bed = Biot("porous", young=10, poisson=0.3, permeability=0.1, viscosity=1, storage=0.01)
plugins = [
    fluid,
    bed,
    NormalFlux(fluid, bed),
    BeaversJosephSaffman(fluid, bed, gamma=1),
    Traction(fluid, "fluid_left", pressure=sin(6 * ngbiot.t)),
    Fixed(fluid.velocity, "top"),
    Fixed(bed.displacement, "bottom"),
    Fixed(bed.pressure, "bottom"),
]
simulation = ngbiot.Simulation(mesh, plugins, solver=solver)
marks["set-up"] = time.perf_counter()
for number, state in enumerate(simulation.steps(dt=0.0125, until=0.0125 * count), 1):  # noqa: B007
    marks["first step" if number == 1 else "other steps"] = time.perf_counter()

times = list(marks.values())
peaks = [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9]
if "mpi4py.MPI" in sys.modules:
    from mpi4py import MPI

    peaks = MPI.COMM_WORLD.gather(peaks[0])  # None but on the first rank
result = {
    "unknowns": simulation.unknowns,
    "phases": {name: times[i] - times[i - 1] for i, name in enumerate(marks) if name},
    "probe": state.probe(bed.pressure, (0.5, 0.8, 0.5)[:dim]),
    "gigabytes": peaks,
}
if peaks:
    print(json.dumps(result | vars(simulation.work)))
