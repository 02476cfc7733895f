"""The case of stokes_biot.edp as an ordinary ngbiot script, with default settings.

    python benchmarks/stokes_biot.py SEGMENTS STEPS [--wave]

Prints the seconds of each phase and the eight errors, as one line of JSON. With --wave the
pressures are a travelling wave, which is no sum of products g(t) f(x).
"""

import json
import sys
import time
import warnings
from pathlib import Path

marks = {"": time.perf_counter()}
sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from ngsolve import TaskManager  # noqa: E402

import ngbiot  # noqa: E402
import paper  # noqa: E402
from manufactured import Material  # noqa: E402

warnings.filterwarnings("ignore", "The step .* is so small")
segments, count = int(sys.argv[1]), int(sys.argv[2])
marks["imports"] = time.perf_counter()
mesh = paper.squares(segments)
marks["mesh"] = time.perf_counter()
case = paper.problem(Material(), wave="--wave" in sys.argv)
simulation = ngbiot.Simulation(mesh, case.plugins, case.initial)
marks["set-up"] = time.perf_counter()
for number, state in enumerate(simulation.steps(dt=0.5 / count, until=0.5), 1):  # noqa: B007
    marks["first two steps" if number <= 2 else "other steps"] = time.perf_counter()
with TaskManager():
    errors = case.errors(state)
marks["errors"] = time.perf_counter()

times = list(marks.values())
phases = {name: times[i] - times[i - 1] for i, name in enumerate(marks) if name}
print(
    json.dumps(
        {
            "phases": phases,
            "errors": list(errors.values()),
            "cells": mesh.ne,
            **vars(simulation.work),
        }
    )
)
