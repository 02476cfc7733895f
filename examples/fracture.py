"""Injection into a fracture in rock that is four times as permeable along it as across it.

After Ambartsumyan, Khattatov, Yotov and Zunino, in m, kPa and s. Pressures count from the initial
pressure of the reservoir.
"""

from pathlib import Path

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes

LENGTH, APERTURE, SPEED = 0.5**0.5, 0.1, 10.0
PERMEABILITY, VISCOSITY, STORAGE = (200e-12, 50e-12), 1e-6, 6.89e-2


def main():
    mesh = ngbiot.mesh.fracture(
        width=1, height=2, length=LENGTH, aperture=APERTURE, maxh={"fluid": 0.015, "porous": 0.06}
    )
    fluid = Stokes("fluid", viscosity=VISCOSITY, density=0)
    rock = Biot(
        "porous",
        young=1e7,
        poisson=0.2,
        permeability=PERMEABILITY,
        viscosity=VISCOSITY,
        storage=STORAGE,
    )
    far = ["top", "bottom", "right"]
    plugins = [
        fluid,
        rock,
        NormalFlux(fluid, rock),
        BeaversJosephSaffman(fluid, rock, gamma=1),
        Fixed(fluid.velocity, "inlet", (SPEED, 0)),
        Fixed(rock.displacement, far, component="normal"),
        Fixed(rock.pressure, far),
    ]
    pressures = {}
    for state in ngbiot.Simulation(mesh, plugins).steps(dt=1, until=300):
        pressures[round(state.t)] = state.probe(fluid.pressure, (0.1, 0))
    print(f"Pressure in the fracture after {state.t:g} s: {pressures[300]:.0f} kPa")
    print(state.balance())
    folder = Path("results/fracture")
    folder.mkdir(parents=True, exist_ok=True)
    ngbiot.plot(state, "pressure", title="Pressure (kPa) after 300 s", path=folder / "pressure.png")
    return pressures, state


if __name__ in ("__main__", "fracture.py"):  # Netgen names a script after its file.
    main()
