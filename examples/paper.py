"""Reproduce the convergence studies of Alshehri, Cai and Shen.

    python examples/paper.py                   all ten studies
    python examples/paper.py spatial nu_0.3    some of them
    python examples/paper.py --rows 2 spatial  only the coarsest rows

paper_tables.csv holds the figures of "A Second-Order Monolithic Scheme for the Coupled Stokes-Biot
Model Using Total Pressure", with the two corrections that docs/verification.md explains. The script
fails if an error is off by more than 2% (temporal) or above 1.5 times the paper's (the others).
"""

import argparse
import csv
from functools import cache
from math import log2
from pathlib import Path

from ngsolve import CF, TaskManager, cos, exp, pi, sin, x, y

import ngbiot
from manufactured import NORMS, Manufactured, Material
from ngbiot import t

with Path(__file__).with_name("paper_tables.csv").open(newline="") as file:
    TABLE = list(csv.DictReader(file))
STUDIES = list(dict.fromkeys(row["study"] for row in TABLE))


def problem(material, *, wave=False):
    """The paper's solution. The benchmarks also run it with a travelling `wave` of pressure."""
    shape = CF((-3 * x + cos(y), y + 1))
    p = (sin(pi * (x - t)) if wave else exp(t) * sin(pi * x)) * cos(pi * y / 2)
    return Manufactured(
        pi * cos(pi * t) * shape, p + 2 * pi * cos(pi * t), sin(pi * t) * shape, p, material
    )


@cache
def squares(segments):
    return ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, maxh=1 / segments)


def solve(row):
    """The errors at t = 0.5 for one row of the table."""
    columns = ("lambda", "mu", "storage", "kappa", "viscosity")
    case = problem(Material(*(float(row[name]) for name in columns)))
    simulation = ngbiot.Simulation(
        squares(int(row["segments_per_side"])), case.plugins, case.initial
    )
    # These are the paper's meshes. Its solution is smooth, so a warning of small steps is harmless.
    state = simulation.run(dt=float(row["dt"]), until=0.5)
    with TaskManager():
        return case.errors(state)


def agrees(row, errors):
    ratios = [errors[name] / float(row[name]) for name in NORMS]
    if row["study"] == "temporal":
        return all(abs(ratio - 1) <= 0.02 for ratio in ratios)
    return all(ratio <= 1.5 for ratio in ratios)


def line(label, errors, coarser):
    rates = {
        name: f"{log2(coarser[name] / errors[name]):5.2f}" if coarser else "" for name in NORMS
    }
    return f"{label:16}" + "".join(f" {errors[name]:.3e} {rates[name]:5}" for name in NORMS)


def report(study, count=None):
    """Print each error and rate above the published one, and say whether all agree."""
    print(f"\n{study:16}" + "".join(f" {name:9} rate " for name in NORMS))
    before, ratios, good = (None, None), [], True
    for row in [row for row in TABLE if row["study"] == study][:count]:
        ours, published = solve(row), {name: float(row[name]) for name in NORMS}
        size = f"dt {row['dt']}" if study == "temporal" else f"{row['segments_per_side']} segments"
        print(
            line(size, ours, before[0]),
            line("  published", published, before[1]),
            sep="\n",
            flush=True,
        )
        before = ours, published
        ratios += [ours[name] / published[name] for name in NORMS]
        good &= agrees(row, ours)
    print(
        f"ours / published: {min(ratios):.3f} to {max(ratios):.3f}" + ("" if good else "  TOO FAR")
    )
    return good


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--rows", type=int, choices=[1, 2, 3, 4], help="rows of each study")
    arguments = parser.parse_args()
    if unknown := [study for study in arguments.studies if study not in STUDIES]:
        parser.error(f"no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    verdicts = [report(study, arguments.rows) for study in arguments.studies or STUDIES]
    raise SystemExit(0 if all(verdicts) else 1)
