"""Unconfined compression of a cartilage plug under a constant force, in SI units.

The disc is axisymmetric, and drains at its side. The reference is the creep solution of Armstrong,
Lai and Mow (1984).
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import j0, j1

import ngbiot
from ngbiot_physics import Biot, Fixed, Platen

RADIUS, HEIGHT, FORCE = 3e-3, 1.5e-3, 0.5
YOUNG, POISSON, PERMEABILITY, VISCOSITY = 0.6e6, 0.125, 2e-18, 1e-3
AGGREGATE = YOUNG * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))
GEL_TIME = RADIUS**2 * VISCOSITY / (AGGREGATE * PERMEABILITY)


def armstrong(times):
    """The axial strain."""
    nu = POISSON

    def condition(b):
        return j0(b) - 4 * (1 - 2 * nu) / (3 * (1 - nu)) * j1(b) / b

    roots = np.array([brentq(condition, max(n * np.pi, 0.1), (n + 1) * np.pi) for n in range(200)])
    weights = (
        4
        * (1 - nu**2)
        * (1 - 2 * nu)
        / (9 * (1 - nu) ** 2 * roots**2 - 8 * (1 + nu) * (1 - 2 * nu))
    )
    decay = np.exp(-np.outer(times, roots**2) / GEL_TIME) @ weights
    return FORCE / (np.pi * RADIUS**2 * YOUNG) * (1 - decay)


def creep(times, **run):
    """A history of the axial strain and of the water that has been pressed out."""
    mesh = ngbiot.mesh.layers({"cartilage": HEIGHT}, width=RADIUS, maxh=HEIGHT / 2)
    plug = Biot(
        "cartilage",
        young=YOUNG,
        poisson=POISSON,
        permeability=PERMEABILITY,
        viscosity=VISCOSITY,
        storage=0,
    )
    platen = Platen(plug, "top", force=FORCE)
    plugins = [
        plug,
        platen,
        Fixed(plug.displacement, "bottom", component="normal"),
        Fixed(plug.pressure, "right"),
    ]
    history = ngbiot.History(
        {
            "strain": lambda state: -state.probe(platen.displacement) / HEIGHT,
            "water": ngbiot.cumulative(lambda state: state.flow_rate("right")),
        }
    )
    simulation = ngbiot.Simulation(mesh, plugins, scheme="radau", axisymmetric=True)
    simulation.resolved(times[0]).run(times=times, history=history, **run)
    return history


def main():
    history, folder = creep(np.geomspace(1, 5 * GEL_TIME, 40)), Path("results/cartilage")
    exact = armstrong(history.t)
    print(f"Largest error in the strain: {abs(history['strain'] / exact - 1).max():.1e}")
    print(f"Water pressed out: {1e9 * history['water'][-1]:.3f} microlitres")
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.semilogx(history.t, 100 * exact, "k-", label="Armstrong, Lai and Mow")
    left.semilogx(history.t, 100 * history["strain"], ".", label="ngbiot")
    left.set(xlabel="time (s)", ylabel="axial strain (%)")
    left.legend(loc="upper left", fontsize="small", frameon=False)
    right.semilogx(history.t, 1e9 * history["water"], ".-")
    right.set(xlabel="time (s)", ylabel="water pressed out (µl)")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "creep.png", dpi=90)


if __name__ in ("__main__", "cartilage.py"):  # Netgen names a script after its file.
    main()
