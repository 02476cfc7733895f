"""A pressure pulse in an artery with a poroelastic wall, after Dalal, Durst, Quaini and Yotov.

Half of a plane channel, in cm, g and s. Springs stand for the hoop stress of the round vessel.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from ngsolve import IfPos, cos, pi

import ngbiot
from ngbiot import t
from ngbiot_physics import (
    Biot,
    ElasticSupport,
    Fixed,
    NormalFlux,
    NoSlip,
    SolidInertia,
    Stokes,
    Traction,
)

LENGTH, RADIUS, THICKNESS = 6.0, 0.5, 0.1
PUBLISHED = {"pressure": 2750.6, "displacement": 6.403e-3}  # peaks on the interface at t = 0.007


def artery(maxh=0.06, first_cell=0.002):
    """The simulation, its fluid and its wall. The wall's cells get thinner toward its two faces."""
    mesh = ngbiot.mesh.layers(
        {"wall": THICKNESS, "blood": RADIUS},
        width=LENGTH,
        maxh=maxh,
        refine={"interface": first_cell, "top": first_cell},
        growth=1.7,
    )
    blood = Stokes("blood", viscosity=0.035, density=1.0)
    wall = Biot(
        "wall",
        lame_lambda=1.7e6,
        shear_modulus=5.575e5,
        storage=1e-3,
        permeability=1e-6,
        viscosity=0.035,
    )
    pulse = IfPos(0.003 - t, 6667 * (1 - cos(2 * pi * t / 0.003)), 0)
    plugins = [
        blood,
        wall,
        SolidInertia(wall, density=1.1),
        ElasticSupport(wall, stiffness=4e6),
        NormalFlux(blood, wall),
        NoSlip(blood, wall),
        Traction(blood, "blood_left", pressure=pulse),
        Fixed(blood.velocity, "blood_left", component="tangential"),
        Fixed(blood.velocity, "bottom", component="normal"),
        Fixed(wall.displacement, "wall_sides"),
        Fixed(wall.displacement, "top", component="tangential"),
        Fixed(wall.pressure, "top"),
    ]
    return ngbiot.Simulation(mesh, plugins, scheme="be"), blood, wall


def main():
    simulation, blood, wall = artery()
    folder, positions = Path("results/artery"), np.linspace(0, LENGTH, 601)
    line = (0, RADIUS), (LENGTH, RADIUS), len(positions)
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = dict(zip(PUBLISHED, figure.subplots(2, sharex=True), strict=True))
    for step, state in enumerate(simulation.steps(dt=1e-4, until=0.007), start=1):
        if step in (18, 35, 53, 70):
            profiles = {
                "pressure": state.sample(blood.pressure, *line),
                "displacement": state.sample(wall.displacement, *line)[:, 1],
            }
            for name, profile in profiles.items():
                axes[name].plot(positions, profile, label=f"t = {1e3 * state.t:.1f} ms")
    peaks = {}
    for name, profile in profiles.items():
        peaks[name], where = profile.max(), positions[profile.argmax()]
        axes[name].axhline(PUBLISHED[name], color="k", ls=":", label="published peak at 7 ms")
        print(f"Peak {name}: {peaks[name]:.5g} at x = {where:.2f} (published: {PUBLISHED[name]:g})")
    axes["pressure"].set(ylabel="pressure (dyn/cm²)", title="Along the inner face of the wall")
    axes["displacement"].set(xlabel="x (cm)", ylabel="radial displacement (cm)")
    axes["pressure"].legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "pulse.png", dpi=90)
    return peaks


if __name__ in ("__main__", "artery.py"):  # Netgen names a script after its file.
    main()
