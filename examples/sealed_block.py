"""A sealed block between rollers: the pore fluid takes a fixed share of the load, at once."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ngbiot
from ngbiot_physics import Biot, Fixed, Traction

YOUNG, POISSON, STORAGE = 1e4, 0.3, 2e-5


def pressure(load, poisson=POISSON, storage=STORAGE, alpha=1):
    compliance = (1 + poisson) * (1 - 2 * poisson) / (YOUNG * (1 - poisson))
    return alpha * compliance * load / (storage + alpha**2 * compliance)


def block(load, poisson=POISSON, storage=STORAGE, alpha=1):
    """The simulation and its bed."""
    bed = Biot(
        "block",
        young=YOUNG,
        poisson=poisson,
        storage=storage,
        alpha=alpha,
        permeability=1e-9,
        viscosity=1e-3,
    )
    plugins = [
        bed,
        Traction(bed, "top", pressure=load),
        Fixed(bed.displacement, ["left", "right", "bottom"], component="normal"),
    ]
    return ngbiot.Simulation(ngbiot.mesh.layers({"block": 1}, maxh=0.4), plugins), bed


if __name__ in ("__main__", "sealed_block.py"):  # Netgen names a script after its file.
    times, loads = [0, 1, 1.5, 2, 3], [10, 10, 4, 12, 0]
    simulation, bed = block(ngbiot.time_series(times, loads))
    history = [
        (state.t, state.probe(bed.pressure, (0.5, 0.5)))
        for state in simulation.steps(dt=0.1, until=3)
    ]
    print(
        f"Sealed block: pore pressure {history[0][1]:.4f} under a load of 10 "
        f"(closed form {pressure(10):.4f})"
    )
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, loads, "k:", label="load")
    axes.plot(times, pressure(np.array(loads)), "k", lw=0.7, label="closed form")
    axes.plot(*np.array(history).T, "o", ms=4, label="ngbiot")
    axes.set(xlabel="time", ylabel="pore pressure", title="Sealed block")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/sealed_block.png", dpi=90)
