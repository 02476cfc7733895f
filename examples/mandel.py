"""Mandel's slab between rigid plates: the pressure at the centre rises before it falls.

A quarter of the slab is solved. The plate follows the displacement of the series solution.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from ngsolve import exp
from scipy.optimize import brentq

import ngbiot
from ngbiot_physics import Biot, Fixed

LAMBDA, MU, ALPHA, STORAGE, MOBILITY = 0.5, 0.75, 0.6, 0.2125, 1.5
HALF_HEIGHT = 0.1  # The half-width and the force are 1.

UNDRAINED_LAMBDA = LAMBDA + ALPHA**2 / STORAGE
NU, NU_U = (lam / (2 * (lam + MU)) for lam in (LAMBDA, UNDRAINED_LAMBDA))
SKEMPTON = ALPHA / (STORAGE * (UNDRAINED_LAMBDA + 2 * MU / 3))
UNDRAINED = SKEMPTON * (1 + NU_U) / 3
CONSOLIDATION = MOBILITY / (STORAGE + ALPHA**2 / (LAMBDA + 2 * MU))
SLOPE = (1 - NU) / (NU_U - NU)
ROOTS = np.array(
    [
        brentq(lambda r: np.sin(r) - SLOPE * r * np.cos(r), j * np.pi + 1e-6, (j + 0.5) * np.pi)
        for j in range(300)
    ]
)
WEIGHTS = np.sin(ROOTS) / (ROOTS - np.sin(ROOTS) * np.cos(ROOTS))


def pressure(x, time):
    decay = np.exp(-(ROOTS**2) * CONSOLIDATION * time)
    return 2 * UNDRAINED * np.sum(WEIGHTS * (np.cos(ROOTS * x) - np.cos(ROOTS)) * decay)


def slab(maxh=0.05):
    """The simulation and its bed."""
    terms = zip(WEIGHTS * np.cos(ROOTS), ROOTS**2 * CONSOLIDATION, strict=True)
    series = sum(weight * exp(-rate * ngbiot.t) for weight, rate in terms)
    plate = HALF_HEIGHT / MU * (-(1 - NU) / 2 + (1 - NU_U) * series)
    bed = Biot(
        "slab",
        lame_lambda=LAMBDA,
        shear_modulus=MU,
        alpha=ALPHA,
        storage=STORAGE,
        permeability=MOBILITY,
        viscosity=1,
    )
    plugins = [
        bed,
        Fixed(bed.displacement, ["left", "bottom"], component="normal"),
        Fixed(bed.displacement, "top", plate, component="y"),
        Fixed(bed.pressure, "right"),
    ]
    return ngbiot.Simulation(ngbiot.mesh.layers({"slab": HALF_HEIGHT}, maxh=maxh), plugins), bed


if __name__ in ("__main__", "mandel.py"):  # Netgen names a script after its file.
    simulation, bed = slab()
    places = (0, 0.5, 0.8)
    times = np.geomspace(1e-3, 0.5, 25)
    states = [state for state in simulation.steps(times=times, tolerance=1e-4) if state.t in times]
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    fine, worst = np.geomspace(1e-3, 0.5, 200), 0.0
    for x in places:
        computed = np.array([state.probe(bed.pressure, (x, 0)) for state in states])
        worst = max(worst, *abs(computed - [pressure(x, time) for time in times]))
        axes.semilogx(fine, [pressure(x, time) for time in fine], "k", lw=0.7)
        axes.semilogx(times, computed, "o", ms=4, label=f"x = {x}")
    print(f"Mandel: largest error {worst / UNDRAINED:.1e} of the undrained pressure")
    axes.set(xlabel="time", ylabel="pore pressure", title="Mandel's slab (lines: series)")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/mandel.png", dpi=90)
