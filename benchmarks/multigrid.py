"""Multigrid's iterations, time and memory.

    python benchmarks/multigrid.py [regimes] [hard] [growth] [largest] [ranks] [head=FILE]

"growth" draws docs/images/multigrid.png. FILE is a head in millimetres, with the tag 2 on the fluid
and 3 on the tissue. It fails if a target is missed.
"""

import math
import resource
import sys
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from ngsolve import pi, sin

import ngbiot
import ngbiot_physics as physics
from materials import REGIMES, mesh_of, model, stretched
from processes import phases, script

warnings.filterwarnings("ignore", "The step .* is so small")
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "multigrid.png"


def iterations(mesh, plugins, dt):
    """Those of one step from rest."""
    simulation = ngbiot.Simulation(mesh, plugins, scheme="be", solver="multigrid")
    simulation.run(dt, dt)
    work = simulation.work
    count = work.iterations if work.solver == "multigrid" else math.inf
    print(f"  {simulation.unknowns:10,} unknowns: {count:3}", end="", flush=True)
    return count


@cache
def shared_mesh(kind, large):
    segments = {"enclosed": (5, 26.5), "contrast": (6, 29.6), "": (6, 29.6)}[kind]
    return mesh_of(kind, segments[large])


def regimes():
    """At most 30 iterations, and at most 1.5 times as many at a million unknowns."""
    verdicts = []
    for regime in REGIMES:
        print(f"  {regime:15}", end="")
        kind = next(each for each in ("enclosed", "contrast", "") if regime.startswith(each))
        small, large = (iterations(*model(regime, shared_mesh(kind, each))) for each in (0, 1))
        print()
        verdicts.append(max(small, large) <= 30 and large <= 1.5 * small)
    return all(verdicts)


def hard():
    """At most 50 iterations on flat cells, at order 3, with NoSlip, and with GradDiv."""
    cube, counts = mesh_of("ones", 10), []
    for regime in ("creep", "brain", "tight rock"):
        cases = {
            "layers": model(regime, mesh_of(regime, 4, refine={"interface": 1e-3 / 4})),
            "squashed": model(regime, stretched(mesh_of(regime, 6), np.array([1, 1e-3, 1]))),
            "order 3": model(regime, mesh_of(regime, 6), order=3),
            "NoSlip": model(regime, cube, tangential="NoSlip"),
        }
        for times in (100, 1000):
            mesh, plugins, dt = model(regime, cube)
            penalty = physics.GradDiv(plugins[0], times * REGIMES[regime][1])
            cases[f"GradDiv {times}"] = mesh, [*plugins, penalty], dt
        for name, case in cases.items():
            print(f"  {regime:11}{name:13}", end="")
            counts.append(iterations(*case))
            print()
    return max(counts) <= 50


def box(segments, solver="multigrid"):
    """The unknowns, the seconds without meshing, and the gigabytes of five steps."""
    run = script("box.py", 3, segments, 5, solver)
    report = run.report
    seconds = sum(report["phases"].values()) - report["phases"]["mesh"]
    print(
        f"  {report['unknowns']:10,} unknowns, {report['solver']:14} {seconds:6.1f} s, "
        f"{run.gigabytes:5.2f} GB, {report['iterations']} iterations "
        f"({report['phases']['other steps'] / 4:.2f} s for a later step)",
        flush=True,
    )
    return report["unknowns"], seconds, run.gigabytes


def growth():
    """From 100 thousand to a million unknowns, time grows as n^1.15 at most, in 5 kB each."""
    runs = {
        "multigrid": np.array([box(each) for each in (12, 14, 19, 24, 28)]),
        "sparsecholesky": np.array([box(each, "sparsecholesky") for each in (9, 12, 14)]),
        "mumps-single": np.array([box(each, "mumps-single") for each in (9, 14, 19)]),
    }
    first, *_, last = runs["multigrid"]
    exponent = math.log(last[1] / first[1]) / math.log(last[0] / first[0])
    print(f"  multigrid's time grows as unknowns^{exponent:.2f}")
    draw(runs)
    return exponent <= 1.15 and last[0] >= 1e6 and last[2] <= 5e-6 * last[0]


def draw(runs):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for column, label in enumerate(["seconds for five steps", "peak memory (GB)"], 1):
        axes = figure.add_subplot(1, 2, column, xlabel="unknowns", ylabel=label)
        for name, rows in runs.items():
            axes.loglog(rows[:, 0], rows[:, column], "o-", label=name)
        ticks = [[10, 30, 100], [0.5, 1, 2, 5]][column - 1]
        axes.set_yticks(ticks, map(str, ticks))
        axes.tick_params(which="minor", labelleft=False)
        axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(PICTURE, dpi=110)


def largest():
    """Three million unknowns fit in 20 GB."""
    unknowns, _, gigabytes = box(40)
    return unknowns > 2.9e6 and gigabytes * 3e6 / unknowns <= 20


def ranks():
    """At 600 thousand unknowns, 2 ranks are 1.5 times as fast as one; 4 need 40% of its memory."""
    runs = {}
    for count in (1, 2, 4):
        report = script(
            "box.py",
            *(3, 24, 5, "multigrid", 1.02),
            launcher=["mpirun", "--oversubscribe", "--bind-to", "none", "-n", count],
            NGS_NUM_THREADS="1",
            OPENBLAS_NUM_THREADS="1",
        ).report
        report["seconds"] = sum(report["phases"].values()) - report["phases"]["mesh"]
        print(
            f"  {report['unknowns']:,} unknowns on {count}: {report['seconds']:.1f} s without the "
            f"mesh, at most {max(report['gigabytes']):.3f} GB each, {report['iterations']} "
            f"iterations ({phases(report['phases'])})",
            flush=True,
        )
        runs[count] = report
    one, two, four = runs.values()
    speed, memory = one["seconds"] / two["seconds"], max(four["gigabytes"]) / one["gigabytes"][0]
    print(f"  2 ranks are {speed:.2f} times as fast; each of 4 needs {memory:.1%} of the memory")
    agrees = all(math.isclose(run["probe"], one["probe"], rel_tol=1e-8) for run in (two, four))
    return (
        agrees and speed >= 1.5 and memory < 0.4 and four["iterations"] <= 1.2 * one["iterations"]
    )


def head(file):
    """A heartbeat in 40 steps takes 8 minutes and 4 GB at most."""
    start = time.perf_counter()
    mesh = ngbiot.read_mesh(
        file,
        scale=1e-3,
        regions={"fluid": 2, "brain": 3},
        boundaries={"spine": lambda x, y, z: z < -0.066},
    )
    fluid = physics.Stokes("fluid", viscosity=7e-4, density=1e3)
    brain = physics.Biot(
        "brain",
        young=2000,
        poisson=0.479,
        permeability=1e-14,
        storage=1e-7,
        viscosity=7e-4,
        source=0.01 * sin(2 * pi * ngbiot.t),
    )
    plugins = [fluid, brain, physics.NormalFlux(fluid, brain)]
    plugins += [physics.BeaversJosephSaffman(fluid, brain, 1)]
    plugins += [physics.Fixed(fluid.velocity, "fluid_boundary")]
    simulation = ngbiot.Simulation(mesh, plugins, solver="multigrid")
    simulation.run(dt=0.025, until=1)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"  {simulation.unknowns:,} unknowns: {seconds:.0f} s, {gigabytes:.2f} GB")
    print(f"  {simulation.work}")
    return seconds <= 480 and gigabytes <= 4


STUDIES = {study.__name__: study for study in (regimes, hard, growth, largest, ranks, head)}

if __name__ == "__main__":
    wanted = [word.split("=", 1) for word in sys.argv[1:] or list(STUDIES)[:-1]]
    if not all(name in STUDIES and len(rest) == (name == "head") for name, *rest in wanted):
        sys.exit(__doc__)
    verdicts = []
    for name, *rest in wanted:
        print(f"\n{name}: {STUDIES[name].__doc__}", flush=True)
        verdicts.append(STUDIES[name](*rest))
    sys.exit(0 if all(verdicts) else 1)
