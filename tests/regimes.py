"""Real materials in any units, and their solution by LU refined in extended precision."""

import numpy as np
from ngsolve import sin
from scipy import sparse
from scipy.sparse.linalg import splu

import ngbiot
from models import coupled, moved, two_layers
from ngbiot import clock, t
from ngbiot_physics import Biot, Fixed, Inflow, Stokes, Traction

# size, viscosity, young, poisson, permeability, storage, load, dt
REGIMES = {
    "brain": (0.05, 7e-4, 2e3, 0.479, 1e-14, 1e-7, 100, 0.025),
    "rock": (10, 1e-3, 2e10, 0.2, 1e-13, 1e-10, 1e6, 100),
    "shale": (1, 1e-3, 3e10, 0.25, 1e-20, 1e-11, 1e7, 1e4),
    "gel": (1e-5, 1e-3, 1e3, 0.45, 1e-17, 0, 10, 1e-3),
    "artery": (5e-3, 3.5e-3, 1.5e5, 0.38, 1e-10, 1e-2, 1e3, 1e-4),
}


def model(regime, enclosed, length=1.0, time=1.0, mass=1.0, solver="auto"):
    size, viscosity, young, poisson, permeability, storage, load, dt = REGIMES[regime]
    stress = mass / length / time**2
    fluid = Stokes("fluid", viscosity=viscosity * stress * time, density=1e3 * mass / length**3)
    bed = Biot(
        "porous",
        young=young * stress,
        poisson=poisson,
        permeability=permeability * length**2,
        viscosity=viscosity * stress * time,
        storage=storage / stress,
        alpha=0.9,
    )
    plugins, wave = coupled(1, fluid, bed)[2], sin(0.4 * t / (dt * time))
    plugins += [Fixed(fluid.velocity, "top"), Fixed(bed.displacement, "bottom")]
    if enclosed:
        plugins += [
            Fixed(fluid.velocity, "fluid_sides"),
            Traction(bed, "porous_left", pressure=load * stress * wave),
        ]
        plugins += [Inflow(bed, "bottom", permeability / viscosity * load / size * length / time)]
    else:
        plugins += [
            Traction(fluid, "fluid_left", pressure=load * stress * wave),
            Fixed(bed.pressure, "bottom"),
        ]
    mesh = moved(two_layers(0.25), size * length * np.eye(2))
    return ngbiot.Simulation(mesh, plugins, solver=solver), dt * time


def refined_lu(system, dt, count):
    free = np.flatnonzero(system.free)
    rate, stiffness = (
        matrix.inner[free][:, free].astype(np.longdouble) for matrix in system.matrices()
    )
    levels = [np.zeros(len(free), dtype=np.longdouble)] * 2
    for n in range(1, count + 1):
        c, history = (
            (1 / dt, levels[-1] / dt)
            if n == 1
            else (1.5 / dt, (2 * levels[-1] - levels[-2] / 2) / dt)
        )
        matrix = c * rate + stiffness
        with clock.at(n * dt):
            load = system.load()[free] + rate @ history
        scaled, rows, columns = matrix.astype(float), 1.0, 1.0
        for _ in range(30):
            r, s = (abs(scaled).max(axis=axis).toarray() ** -0.5 for axis in (1, 0))
            scaled, rows, columns = (
                sparse.diags_array(r) @ scaled @ sparse.diags_array(s),
                rows * r,
                columns * s,
            )
        factor, solution = splu(sparse.csc_array(scaled)), np.zeros_like(load)
        for _ in range(8):
            solution += columns * factor.solve(rows * (load - matrix @ solution).astype(float))
        levels.append(solution)
    values = np.zeros(system.size)
    values[free] = levels[-1]
    return values


def in_si(state, field, length, time, mass):
    units = {"velocity": length / time, "displacement": length}
    return np.array(state[field].vec) / units.get(field.name, mass / length / time**2)
