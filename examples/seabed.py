"""A sandy seabed under a travelling wave, against the closed form of Yamamoto and others (1978).

The sand holds a little gas, so its pore pressure falls off and lags near the surface. In SI units.
"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from ngsolve import CF, exp, pi, x, y

import ngbiot
from ngbiot import t
from ngbiot_physics import Biot, Fixed, Traction

PERIOD, WAVELENGTH, LOAD = 8.0, 60.0, 1e4
SHEAR, LAME, STORAGE, PERMEABILITY, VISCOSITY = 1e7, 1.5e7, 1e-7, 1e-11, 1e-3
WIDTH, DEPTH = 15.0, 12.0


def closed_form(mesh):
    """The complex amplitudes of the displacement and the pore pressure in a half space."""
    k, stiffness = 2 * pi / WAVELENGTH, LAME + 2 * SHEAR
    rate = 2j * pi / PERIOD * (STORAGE + 1 / stiffness) * VISCOSITY / PERMEABILITY
    smooth, skin = (exp(-1j * k * x + decay * y) for decay in (k, (k * k + rate) ** 0.5))
    bend = (1 + (LAME + SHEAR) * STORAGE) / (2 * k * SHEAR)

    def gradient(f):
        return CF((f.Diff(x), f.Diff(y)))

    # One mode keeps the volume, one keeps the fluid, and one diffuses.
    modes = [
        (gradient(smooth), 0 * smooth),
        (bend * y * gradient(smooth) - (STORAGE / k + bend) * CF((0, smooth)), smooth),
        (gradient(skin) / (stiffness * rate), skin),
    ]
    # At the surface the water's pressure acts, and the effective stress is zero.
    rows = [
        CF((p, u[0].Diff(y) + u[1].Diff(x), LAME * u[0].Diff(x) + stiffness * u[1].Diff(y)))
        for u, p in modes
    ]
    amounts = np.linalg.solve(np.transpose([row(mesh(0, 0)) for row in rows]), [LOAD, 0, 0])
    parts = [CF((u, p)) * complex(amount) for amount, (u, p) in zip(amounts, modes, strict=True)]
    total = sum(parts[1:], parts[0])
    return CF((total[0], total[1])), total[2]


def at_present(amplitude):
    return (amplitude * exp(2j * pi * t / PERIOD)).real


def seabed(maxh=2.0, **options):
    """A block of the seabed, whose sides and bottom follow the closed form."""
    mesh = ngbiot.mesh.layers({"sand": DEPTH}, width=WIDTH, top=0, maxh=maxh, refine={"top": 0.05})
    sand = Biot(
        "sand",
        lame_lambda=LAME,
        shear_modulus=SHEAR,
        storage=STORAGE,
        permeability=PERMEABILITY,
        viscosity=VISCOSITY,
        order=3,
    )
    displacement, pressure = closed_form(mesh)
    wave = at_present(LOAD * exp(-2j * pi * x / WAVELENGTH))
    plugins = [
        sand,
        Traction(sand, "top", pressure=wave),
        Fixed(sand.pressure, "top", wave),
        Fixed(sand.displacement, ["left", "right", "bottom"], at_present(displacement)),
        Fixed(sand.pressure, ["left", "right", "bottom"], at_present(pressure)),
    ]
    return ngbiot.Simulation(mesh, plugins, **options), sand, pressure


def main():
    # The sides follow the closed form, so no skin grows there.
    warnings.filterwarnings("ignore", "The period .* is so short")
    simulation, sand, exact = seabed()
    cycle, folder = simulation.periodic(PERIOD, 16), Path("results/seabed")
    depths = np.linspace(0, DEPTH, 49)
    points = cycle[0].mesh(np.full_like(depths, WIDTH / 2), -depths)
    amplitude, phase = cycle.amplitude(sand.pressure), cycle.phase(sand.pressure)
    found, expected = amplitude(points) * np.exp(1j * phase(points)), exact(points)
    print(
        f"Largest error in the pore pressure: {abs(found - expected).max() / LOAD:.1e} of the load"
    )

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for values, style, label in ((expected, "k-", "closed form"), (found, ".", "ngbiot")):
        left.plot(abs(values) / LOAD, -depths, style, label=label)
        right.plot(-np.angle(values / expected[0], deg=True), -depths, style)
    left.set(xlabel="pore pressure over the wave's", ylabel="y (m)")
    right.set(xlabel="lag behind the wave (degrees)")
    left.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "profile.png", dpi=90)
    ngbiot.plot(cycle, sand.pressure, path=folder / "pressure.png")


if __name__ in ("__main__", "seabed.py"):  # Netgen names a script after its file.
    main()
