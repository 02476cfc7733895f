"""A borehole is drilled into stressed shale, in plane strain and SI units.

A quarter of the plane. The mud's pressure pushes on the wall. Once the pore pressure has settled,
the stress around the wall is that of Kirsch.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from netgen.occ import Circle, MoveTo, X, Y

import ngbiot
from ngbiot_physics import Biot, Fixed, InitialStress, Traction

RADIUS, FAR = 0.1, 10.0
# Total stresses, positive in compression: along x, along y and along the hole.
LEAST, GREATEST, VERTICAL = 30e6, 40e6, 45e6
PORE, MUD, ALPHA = 15e6, 20e6, 0.9


def borehole(cell=0.012):
    """The simulation and its rock. A cake of mud keeps the pore pressure at the wall as it was."""
    hole = Circle((0, 0), RADIUS).Face()
    hole.edges.name, hole.edges.maxh = "wall", cell
    block = MoveTo(0, 0).Rectangle(FAR, FAR).Face()
    block.edges.name = "far"
    block.edges.Min(X).name = block.edges.Min(Y).name = "mirror"
    mesh = ngbiot.mesh.from_shapes({"shale": block - hole}, maxh=3, order=3)
    shale = Biot(
        "shale",
        young=10e9,
        poisson=0.25,
        alpha=ALPHA,
        storage=5e-11,
        permeability=1e-19,
        viscosity=1e-3,
        order=3,
    )
    effective = [ALPHA * PORE - total for total in (LEAST, GREATEST, VERTICAL)]
    plugins = [
        shale,
        InitialStress(shale, effective),
        Traction(shale, "wall", pressure=MUD),
        Fixed(shale.displacement, ["mirror", "far"], component="normal"),
        Fixed(shale.pressure, ["wall", "far"], PORE),
    ]
    return ngbiot.Simulation(mesh, plugins, {shale.pressure: PORE}), shale


def hoop_stress(state, angles, radius=RADIUS):
    """Total, and positive in compression. The angle counts from x."""
    found = []
    for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True):
        along = np.array([-sin, cos])
        found.append(-along @ state.probe("stress", (radius * cos, radius * sin)) @ along)
    return np.array(found)


def kirsch(angles):
    return LEAST + GREATEST - MUD + 2 * (GREATEST - LEAST) * np.cos(2 * angles)


def main():
    (simulation, shale), folder = borehole(), Path("results/borehole")
    angles, settled = np.linspace(0, np.pi / 2, 16), simulation.steady()
    found = hoop_stress(settled, angles)
    print(f"Largest error in the hoop stress: {abs(found / kirsch(angles) - 1).max():.1e}")
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(np.degrees(angles), kirsch(angles) / 1e6, "k-", label="Kirsch")
    left.plot(np.degrees(angles), found / 1e6, "o", label="ngbiot, settled")
    left.set(xlabel="angle from the least stress (degrees)", ylabel="hoop stress (MPa)")
    radii, shown = np.linspace(RADIUS, 3 * RADIUS, 200), (10, 100, 1000)
    times = np.unique([*shown, *np.geomspace(2, 900, 24)])
    for state in simulation.resolved(2).steps(times=times):
        if state.t in shown:
            line = state.sample(shale.pressure, (radii[0], 0), (radii[-1], 0), len(radii))
            right.plot(radii / RADIUS, line / 1e6, label=f"after {state.t:g} s")
    right.set(xlabel="x over the radius", ylabel="pore pressure (MPa)")
    left.legend()
    right.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "wall.png", dpi=90)


if __name__ in ("__main__", "borehole.py"):  # Netgen names a script after its file.
    main()
