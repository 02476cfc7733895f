"""Cryer's sphere, in 3D: drained at its surface and squeezed by a unit pressure.

An eighth of the sphere is solved, with curved cells.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from netgen.occ import Box, OCCGeometry, Sphere
from ngsolve import Mesh
from scipy.optimize import brentq

import ngbiot
from ngbiot_physics import Biot, Fixed, Traction

LAMBDA, MU, ALPHA, STORAGE, MOBILITY = 0.5, 0.75, 0.6, 0.2125, 1.5
BULK, CONFINED = LAMBDA + 2 * MU / 3, LAMBDA + 2 * MU
SKEMPTON = ALPHA / (ALPHA**2 + STORAGE * BULK)
CONSOLIDATION = MOBILITY / (STORAGE + ALPHA**2 / CONFINED)
# The roots solve tan r = r / (1 - ETA r^2).
ETA = CONFINED / (4 * MU) * (1 + BULK * STORAGE / ALPHA**2)
ROOTS = np.array(
    [
        brentq(
            lambda r: (1 - ETA * r * r) * np.sin(r) - r * np.cos(r), (j - 0.5) * np.pi, j * np.pi
        )
        for j in range(1, 200)
    ]
)


def centre_pressure(time):
    """The series solution. The undrained pressure is Skempton's coefficient."""
    r = ROOTS
    weights = 2 * ETA * (np.sin(r) - r) / (ETA * r * np.cos(r) + (2 * ETA - 1) * np.sin(r))
    return SKEMPTON * np.sum(weights * np.exp(-(r**2) * CONSOLIDATION * time))


def sphere(maxh=0.15):
    """The simulation and its bed."""
    ball, octant = Sphere((0, 0, 0), 1), Box((0, 0, 0), (2, 2, 2))
    ball.faces.name, octant.faces.name = "surface", "symmetry"
    mesh = Mesh(OCCGeometry((ball * octant).mat("sphere")).GenerateMesh(maxh=maxh))
    mesh.Curve(2)
    bed = Biot(
        "sphere",
        lame_lambda=LAMBDA,
        shear_modulus=MU,
        alpha=ALPHA,
        storage=STORAGE,
        permeability=MOBILITY,
        viscosity=1,
    )
    plugins = [
        bed,
        Fixed(bed.displacement, "symmetry", component="normal"),
        Traction(bed, "surface", pressure=1),
        Fixed(bed.pressure, "surface"),
    ]
    return ngbiot.Simulation(mesh, plugins), bed


if __name__ in ("__main__", "cryer.py"):  # Netgen names a script after its file.
    simulation, bed = sphere()
    simulation = simulation.resolved(5e-4)
    history = [
        (state.t, state.probe(bed.pressure, (0, 0, 0)))
        for state in simulation.steps(dt=5e-4, until=0.1)
    ]
    times, computed = np.array(history).T
    exact = np.array([centre_pressure(time) for time in times])
    print(
        f"Cryer: largest error {abs(computed - exact).max() / SKEMPTON:.1e} of "
        "the undrained pressure"
    )
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, exact, "k", lw=0.7, label="series")
    axes.plot(times[1::4], computed[1::4], "o", ms=4, label="ngbiot")
    axes.set(xlabel="time", ylabel="pore pressure at the centre", title="Cryer's sphere")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/cryer.png", dpi=90)
