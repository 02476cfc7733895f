"""The cycle of a perfused artery with a Windkessel: `periodic` against steps. In cm, g and s.

    python benchmarks/periodic.py

It fails unless the linear cycle is within 1e-4 in a tenth of the time that steps need to come
within 1e-3, and the one with convection is within 1e-3 in 20 cycles.
"""

import sys
import time
import warnings

import numpy as np
from ngsolve import exp, pi, sin, y

import ngbiot
import ngbiot_physics as physics
from ngbiot_physics import Fixed

COUNT = 40


def artery(maxh=0.2, *, nonlinear=False, speed=4.0, **options):
    """On the axis, the mean of the inflow is `1.65 speed`, and its peak `4.5 speed`."""
    layers = {"wall": 0.1, "blood": 0.5}
    refine = {"interface": 0.004, "top": 0.004}
    mesh = ngbiot.mesh.layers(layers, width=3, maxh=maxh, refine=refine, growth=2)
    blood = physics.Stokes("blood", viscosity=0.035, density=1)
    wall = physics.Biot(
        "wall", young=1e6, poisson=0.3, storage=1e-6, permeability=1e-12, viscosity=0.01
    )
    inflow = speed * exp(1.5 * sin(2 * pi * ngbiot.t)) * (1 - 4 * y * y)
    plugins = [
        blood,
        wall,
        physics.NormalFlux(blood, wall),
        physics.BeaversJosephSaffman(blood, wall, gamma=1),
        physics.ElasticSupport(wall, stiffness=4e7),
        physics.Windkessel(blood, "blood_right", proximal=2e3, compliance=2e-5, distal=3e4),
        Fixed(blood.velocity, "blood_left", (inflow, 0)),
        Fixed(blood.velocity, "bottom", component="normal"),
        Fixed(wall.displacement, "wall_sides"),
        Fixed(wall.pressure, "top"),
    ]
    if nonlinear:
        plugins += [
            physics.Convection(blood),
            physics.StrainDependentPermeability(wall, exponent=5),
        ]
    return ngbiot.Simulation(mesh, plugins, **options)


def numbers(states):
    return [np.array([state[field].vec for state in states]) for field in states[0].fields]


def distance(found, true):
    """The largest error of any field, over that field's largest value."""
    return max(abs(a - b).max() / abs(b).max() for a, b in zip(found, true, strict=True))


def cycles_of(simulation, steps):
    """Each cycle of a run, with the seconds that the run has taken."""
    states, seconds, run = [], 0.0, simulation.steps(1 / steps, 10_000)
    for number in range(1, 10_000 * steps):
        began = time.perf_counter()
        state = next(run)
        seconds += time.perf_counter() - began
        states += [state] * (number % (steps // COUNT) == 0)
        if len(states) == COUNT:
            yield numbers([states[-1], *states[:-1]]), seconds
            states = []


def linear():
    artery(0.5).periodic(1, 1)  # Imports are no part of it.
    simulation, began = artery(), time.perf_counter()
    cycle = simulation.periodic(1, COUNT)
    states, own = list(cycle), time.perf_counter() - began
    true = numbers(states)
    # A true cycle is one that a run, once on it, does not leave.
    run = cycles_of(artery(initial=cycle[0], scheme="radau"), 4 * COUNT)
    error = max(distance(next(run)[0], true) for _ in range(20))
    print(f"Linear, {simulation.unknowns} unknowns: {own:.2f} s, {simulation.work}")
    print(f"  20 cycles of Radau IIA from it stay within {error:.1e}")
    ratios = []
    for scheme, steps in (("bdf2", COUNT), ("bdf2", 8 * COUNT), ("radau", COUNT)):
        for number, (found, seconds) in enumerate(cycles_of(artery(scheme=scheme), steps), 1):
            if (off := distance(found, true)) < 1e-3 or number == 200:
                print(f"  {scheme}, {steps} steps each: {off:.1e} after {number} cycles, ", end="")
                print(f"{seconds:.1f} s, {seconds / own:.0f} times as long")
                ratios += [seconds / own] * bool(off < 1e-3)
                break
    return error < 1e-4 and min(ratios) > 10


def nonlinear():
    true = numbers(artery(nonlinear=True).periodic(1, COUNT, tolerance=1e-6))
    simulation, began = artery(nonlinear=True), time.perf_counter()
    cycle = simulation.periodic(1, COUNT)
    seconds, error = time.perf_counter() - began, distance(numbers(cycle), true)
    print(f"Nonlinear: {error:.1e} after {cycle.cycles} cycles, {seconds:.1f} s, {simulation.work}")
    return error < 1e-3 and cycle.cycles <= 20


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The (step|period) .* is so")
    sys.exit(not all([linear(), nonlinear()]))
