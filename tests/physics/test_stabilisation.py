"""GradDiv and PressureStabilisation."""

import warnings

import numpy as np
import pytest
from ngsolve import cos, exp, pi, y

import ngbiot
import paper
from manufactured import Material
from ngbiot import Simulation, t
from ngbiot.testing import check_convergence, error_norm
from ngbiot_physics import Fixed, GradDiv, PressureStabilisation, Traction
from physics.models import block, held, make_bed, make_fluid


@pytest.mark.filterwarnings("ignore:The step")
def test_grad_div_mends_the_velocity_of_the_paper_at_low_viscosity():
    case = paper.problem(Material(viscosity=1e-3))
    errors = []
    for extra in ([], [GradDiv(case.fluid, 100)]):
        simulation = Simulation(paper.squares(8), case.plugins + extra, case.initial)
        state, u = simulation.run(0.005, 0.5), case.fluid.velocity
        errors.append(error_norm(state, u, case.exact[u], norm="H1"))
    assert errors[0] > 30 * errors[1]
    assert simulation.work.solver == "sparsecholesky"


def test_grad_div_leaves_a_flow_with_a_source_exact():
    fluid = make_fluid(source=2 * y, force=(0, -4 * 0.7))
    walls = Fixed(fluid.velocity, ["top", "bottom", "fluid_sides"], (0, y * y))
    state = Simulation(block(0.5, "fluid"), [fluid, walls, GradDiv(fluid, 10)]).steady()
    assert error_norm(state, fluid.velocity, (0, y * y)) < 1e-9
    assert error_norm(state, fluid.pressure, 0) < 1e-8


def overshoot(mesh, bed, dt, *extra):
    """The largest excess over the undrained pressure in the first steps of Terzaghi's problem."""
    plugins, initial, start = [bed, Fixed(bed.pressure, "top"), *extra], {bed.pressure: 1}, 1
    if bed.displacement is not None:
        initial, start = None, 0.8 / (bed.storage.number * 7 + 0.8**2)
        plugins += [Traction(bed, "top", pressure=1), *held(bed)]
        plugins += held(bed, "porous_sides", "normal")
    lines = [((at, 0, 0.4)[: mesh.dim], (at, 1, 0.4)[: mesh.dim]) for at in (0, 0.3, 0.55)]
    states = Simulation(mesh, plugins, initial).steps(dt, 3 * dt)
    peaks = [state.sample(bed.pressure, *line, 201).max() for state in states for line in lines]
    return max(peaks) / start - 1


CASES = {
    "structured": (lambda: block(1 / 8), {}),
    "free": (lambda: ngbiot.mesh.layers({"porous": 1}, maxh=1 / 8), {}),
    "flat cells": (lambda: ngbiot.mesh.layers({"porous": 1}, maxh=0.25, refine={"top": 0.02}), {}),
    "3D": (lambda: block(1 / 3, depth=2 / 3), {}),
    "no storage": (lambda: block(1 / 8), {"storage": 0}),
    "cubic": (lambda: block(1 / 4), {"order": 3}),
    "rigid": (lambda: block(1 / 8), {"rigid": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_stabilisation_stops_the_overshoot_at_any_step_and_the_warning(case):
    mesh, bed = CASES[case][0](), make_bed(**CASES[case][1])
    with pytest.warns(UserWarning, match="PressureStabilisation"):
        plain = overshoot(mesh, bed, 1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = [overshoot(mesh, bed, dt, PressureStabilisation(bed)) for dt in (1e-9, 1e-3, 0.03)]
    assert plain > 0.05
    assert max(found) < 0.01


def test_the_stabilised_pressure_still_converges_at_second_order():
    bed = make_bed(storage=0)
    diffusivity = 0.09 / 0.7 * 7 / 0.8**2
    pressure = cos(pi * y / 2) * exp(-diffusivity * (pi / 2) ** 2 * t)
    heave = 0.8 / 7 * pressure.Diff(y) * -4 / np.pi**2
    plugins = [bed, PressureStabilisation(bed), Fixed(bed.pressure, "top"), *held(bed)]
    plugins += held(bed, "porous_sides", "normal")

    def error(size):
        initial = {bed.pressure: pressure, bed.displacement: (0, heave)}
        state = Simulation(block(size), plugins, initial).run(0.002, 0.1)
        return error_norm(state, bed.pressure, pressure)

    assert check_convergence(error, [1 / 4, 1 / 8], order=2)["error"][-1] < 3e-3
