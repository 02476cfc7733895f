"""Terzaghi's column: loaded at once and drained at the top, alone and under a layer of fluid.

The parameters are those of the MOOSE framework's test. The steps follow from a tolerance and cover
six decades of time.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

HEIGHT, LOAD = 10.0, 1.0
LAMBDA, MU, ALPHA, STORAGE, MOBILITY = 2.0, 3.0, 0.6, 0.0625, 1.5
COMPLIANCE = 1 / (LAMBDA + 2 * MU)
CAPACITY = STORAGE + ALPHA**2 * COMPLIANCE
UNDRAINED = ALPHA * COMPLIANCE * LOAD / CAPACITY
CONSOLIDATION = MOBILITY / CAPACITY


def pressure(y, time, *, under_fluid=False):
    """The series solution. A loaded fluid raises the pore pressure at the top to the load."""
    roots = (2 * np.arange(20000) + 1) * np.pi / 2
    decay = (
        2
        * (-1.0) ** np.arange(len(roots))
        / roots
        * np.exp(-(roots**2) * CONSOLIDATION * time / HEIGHT**2)
    )
    used = abs(decay) > 1e-14
    share = np.cos(np.multiply.outer(y, roots[used]) / HEIGHT) @ decay[used]
    top = LOAD if under_fluid else 0.0
    return top + (UNDRAINED - top) * share


def column(maxh=0.5, first_cell=0.002, *, under_fluid=False):
    """The simulation and its bed. The cells get thinner toward the drained face."""
    viscosity = 1e-3
    bed = Biot(
        "porous",
        lame_lambda=LAMBDA,
        shear_modulus=MU,
        alpha=ALPHA,
        storage=STORAGE,
        permeability=MOBILITY * viscosity,
        viscosity=viscosity,
    )
    plugins = [
        bed,
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.displacement, "porous_sides", component="normal"),
    ]
    if under_fluid:
        layers, face = {"fluid": 1.0, "porous": HEIGHT}, "interface"
        fluid = Stokes("fluid", viscosity=viscosity, density=0)
        plugins += [
            fluid,
            NormalFlux(fluid, bed),
            BeaversJosephSaffman(fluid, bed, gamma=1),
            Traction(fluid, "top", pressure=LOAD),
            Fixed(fluid.velocity, "fluid_sides", component="normal"),
        ]
    else:
        layers, face = {"porous": HEIGHT}, "top"
        plugins += [Traction(bed, "top", pressure=LOAD), Fixed(bed.pressure, "top")]
    refine = {face: first_cell} if first_cell else None
    mesh = ngbiot.mesh.layers(layers, width=maxh, maxh=maxh, refine=refine, structured=True)
    return ngbiot.Simulation(mesh, plugins), bed


def profile(state, bed, heights):
    return np.array([state.probe(bed.pressure, (0, y)) for y in heights])


if __name__ in ("__main__", "terzaghi.py"):  # Netgen names a script after its file.
    times = 10.0 ** np.arange(-5, 2)
    depths = np.geomspace(1e-3, HEIGHT, 25)
    fine = np.geomspace(1e-3, HEIGHT, 300)
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, under_fluid in zip(figure.subplots(1, 2), (False, True), strict=True):
        simulation, bed = column(under_fluid=under_fluid)
        worst, count = 0.0, 0
        for state in simulation.steps(times=times, tolerance=5e-4):
            count += 1
            if state.t in times:
                computed = profile(state, bed, HEIGHT - depths)
                worst = max(
                    worst,
                    *abs(computed - pressure(HEIGHT - depths, state.t, under_fluid=under_fluid)),
                )
                axes.semilogx(
                    fine, pressure(HEIGHT - fine, state.t, under_fluid=under_fluid), "k", lw=0.7
                )
                axes.semilogx(depths, computed, "o", ms=4, label=f"t = {state.t:g}")
        title = "under a fluid" if under_fluid else "alone"
        print(
            f"Terzaghi {title}: largest error {worst:.1e} of the load, in {count} steps and "
            f"{simulation.work.factorisations} factorisations"
        )
        axes.set(
            xlabel="depth", ylabel="pore pressure / load", title=f"Column {title} (lines: series)"
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/terzaghi.png", dpi=90)
