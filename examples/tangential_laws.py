"""One pressure-driven channel over a porous bed, with each tangential law in turn. SI units."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from ngsolve import x

import ngbiot
from ngbiot_physics import (
    BeaversJoseph,
    BeaversJosephSaffman,
    Biot,
    Fixed,
    NormalFlux,
    NoSlip,
    Stokes,
    Traction,
)

HEIGHT, GRADIENT, VISCOSITY, PERMEABILITY, GAMMA = 1e-3, 20.0, 1e-3, 4e-8, 1.0

mesh = ngbiot.mesh.layers(
    {"fluid": HEIGHT, "porous": HEIGHT / 2}, width=2 * HEIGHT, top=HEIGHT, maxh=HEIGHT / 4
)
fluid = Stokes("fluid", viscosity=VISCOSITY, density=1e3)
bed = Biot(
    "porous", young=1e4, poisson=0.3, permeability=PERMEABILITY, viscosity=VISCOSITY, storage=1e-6
)
LAWS = {
    "no slip": NoSlip(fluid, bed),
    "Beavers-Joseph-Saffman": BeaversJosephSaffman(fluid, bed, gamma=GAMMA),
    "Beavers-Joseph": BeaversJoseph(fluid, bed, gamma=GAMMA),
    "free slip": BeaversJosephSaffman(fluid, bed, gamma=0),
}


def solve(law):
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        law,  # the one line that changes
        Traction(fluid, "fluid_sides", pressure=-GRADIENT * x),
        Fixed(bed.pressure, "porous_sides", -GRADIENT * x),
        Fixed(fluid.velocity, "fluid_sides", component="tangential"),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
    ]
    return ngbiot.Simulation(mesh, plugins).steady()


def main():
    """The heights in the channel, and by law the velocity there."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, profiles = figure.subplots(), {}
    heights, depths = np.linspace(HEIGHT, 0, 41), np.linspace(0, -HEIGHT / 2, 11)
    for name, law in LAWS.items():
        state = solve(law)
        profiles[name] = state.sample(fluid.velocity, (HEIGHT, HEIGHT), (HEIGHT, 0), 41)[:, 0]
        seepage = state.sample("darcy_flux", (HEIGHT, 0), (HEIGHT, -HEIGHT / 2), 11)[:, 0]
        axes.plot(1e3 * np.r_[profiles[name], seepage], 1e3 * np.r_[heights, depths], label=name)
        print(f"{name}: the fluid slips at {1e3 * profiles[name][-1]:.3f} mm/s")
    axes.axhspan(-500 * HEIGHT, 0, color="0.9", zorder=0)
    axes.set(xlabel="velocity, and Darcy flux in the bed (mm/s)", ylabel="height (mm)")
    axes.margins(y=0)
    axes.legend(loc="lower right")
    folder = Path("results/tangential_laws")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "profiles.png", dpi=90)
    return heights, profiles


if __name__ in ("__main__", "tangential_laws.py"):  # Netgen names a script after its file.
    main()
