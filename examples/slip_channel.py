"""Steady flow that a body force drives along a porous bed, over which it slips. SI units."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes

HEIGHT, FORCE, VISCOSITY, GAMMA = 1e-3, 20.0, 1e-3, 0.4


def velocity(y, permeability):
    """The closed form, for the permeability along the interface."""
    slip_length = permeability**0.5 / GAMMA
    return FORCE / (2 * VISCOSITY) * (HEIGHT**2 * (y + slip_length) / (HEIGHT + slip_length) - y**2)


def channel(permeability):
    """The steady state and its fluid."""
    mesh = ngbiot.mesh.layers(
        {"fluid": HEIGHT, "porous": HEIGHT}, width=2 * HEIGHT, top=HEIGHT, maxh=HEIGHT / 3
    )
    fluid = Stokes("fluid", viscosity=VISCOSITY, density=1e3, force=(FORCE, 0))
    bed = Biot(
        "porous",
        young=1e4,
        poisson=0.3,
        permeability=permeability,
        viscosity=VISCOSITY,
        storage=1e-6,
    )
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        BeaversJosephSaffman(fluid, bed, gamma=GAMMA),
        Fixed(fluid.velocity, "top"),
        Fixed(fluid.velocity, "fluid_sides", component="tangential"),
        Fixed(bed.displacement, "bottom"),
    ]
    return ngbiot.Simulation(mesh, plugins).steady(), fluid


if __name__ in ("__main__", "slip_channel.py"):  # Netgen names a script after its file.
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    heights, fine, worst = np.linspace(0, HEIGHT, 11), np.linspace(0, HEIGHT, 100), 0.0
    for permeability in (1e-10, 1e-8, 1e-7):
        state, fluid = channel(permeability)
        computed = np.array([state.probe(fluid.velocity, (HEIGHT, y))[0] for y in heights])
        worst = max(worst, abs(computed - velocity(heights, permeability)).max() / computed.max())
        axes.plot(1e3 * velocity(fine, permeability), 1e3 * fine, "k", lw=0.7)
        axes.plot(
            1e3 * computed, 1e3 * heights, "o", ms=4, label=f"permeability {permeability:g} m²"
        )
    print(f"Slip channel: largest error {worst:.1e} of the peak velocity")
    axes.set(
        xlabel="velocity (mm/s)", ylabel="height (mm)", title="Slip over a bed (lines: closed form)"
    )
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/slip_channel.png", dpi=90)
