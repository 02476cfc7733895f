"""The time that each order needs for a given accuracy, on a smooth manufactured solution.

The solution is linear in time, so the 40 steps add no error. The error is the largest of the H1
errors of velocity, displacement and pore pressure. The mesh is refined until it is below a target.
"""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from ngsolve import CF, cos, sin, x, y, z

import ngbiot
from manufactured import Manufactured, Material
from ngbiot import t

warnings.filterwarnings("ignore", "The step .* is so small")


def solve(dim, order, segments):
    s = z if dim == 3 else 0
    waves = CF((sin(3 * x + 2 * y - s), cos(2 * x - 3 * y + s), sin(x + y + 3 * s))[:dim])
    case = Manufactured(
        (1 + t) * waves,
        cos(3 * x + y + s),
        (1 - t) * waves,
        (1 + t) * sin(3 * x - 2 * y + s),
        Material(gamma=1),
        order=order,
    )
    start = time.perf_counter()
    mesh = ngbiot.mesh.layers(
        {"fluid": 1, "porous": 1},
        top=1,
        depth=1 if dim == 3 else None,
        maxh=1 / segments,
        structured=True,
    )
    simulation = ngbiot.Simulation(mesh, case.plugins, case.initial)
    state = simulation.run(dt=0.0125, until=0.5)
    seconds = time.perf_counter() - start
    errors = case.errors(state)
    return (
        max(errors[name] for name in ("u_H1", "eta_H1", "pp_H1")),
        simulation.unknowns,
        seconds,
    )


for dim, target in ((2, 1e-2), (2, 3e-4), (3, 2e-2)):
    for order in (2, 3, 4):
        segments = 2
        while (found := solve(dim, order, segments))[0] > target:
            segments = max(segments + 1, int(segments * (found[0] / target) ** (1 / order) * 0.98))
        print(
            f"  {dim}D, error below {target:g}, order {order}: {segments:3} "
            f"segments, {found[1]:7,} unknowns, {found[2]:6.2f} s",
            flush=True,
        )
