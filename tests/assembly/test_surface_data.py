"""Data that lives on cells, or is cut off, on boundaries and interfaces."""

import ngsolve
import numpy as np
import pytest
from ngsolve import L2, BSpline, GridFunction, IfPos, VoxelCoefficient, grad, sin, x, y

from ngbiot import SetupError, Simulation, Term, hookimpl
from ngbiot.mesh import layers
from ngbiot_physics import BeaversJosephSaffman, Darcy, Fixed, Inflow, NormalFlux, Stokes

MESH = layers({"fluid": 1, "porous": 1}, top=1, maxh=0.5)


def on_cells(mesh, bed, fluid):
    function = GridFunction(L2(mesh))
    function.Set(mesh.MaterialCF({"porous": bed}, default=fluid))
    return function


FORMS = {
    "cells": lambda bed, fluid: on_cells(MESH, bed, fluid),
    "another mesh": lambda *both: on_cells(layers({"fluid": 1, "porous": 1}, top=1, maxh=1), *both),
    "image": lambda bed, fluid: VoxelCoefficient(
        (0, -1), (1, 1), np.array([[bed] * 2, [fluid] * 2], dtype=float), linear=False
    ),
    "above": lambda bed, fluid: IfPos(y, fluid, bed),
    "below": lambda bed, fluid: IfPos(-y, bed, fluid),
    "spline": lambda bed, fluid: BSpline(1, [-2, 0, 2, 3], [bed, fluid, fluid, fluid])(y),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_side_of_an_interface_has_its_own_data(form):
    """Couette flow slips by 1 / (1 + gamma / sqrt(permeability))."""
    data = FORMS[form]
    fluid = Stokes("fluid", viscosity=data(7, 1), density=0)
    bed = Darcy("porous", permeability=data(0.01, 1), viscosity=1)
    gamma = data(2, 0) if form == "cells" else 2
    plugins = [fluid, bed, NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, gamma)]
    plugins += [Fixed(fluid.velocity, "top", (1, 0)), Fixed(bed.pressure, "bottom")]
    plugins += [Fixed(fluid.velocity, "fluid_sides", component="y")]
    state = Simulation(MESH, plugins).steady()
    assert state.probe(fluid.velocity, (0.5, 0))[0] == pytest.approx(1 / 21)


def test_cell_data_sets_values_and_flows_and_a_flux_has_its_trace():
    bed, data = Darcy("porous", permeability=1, viscosity=1), on_cells(MESH, 2, 9)
    plugins = [bed, Fixed(bed.pressure, "bottom", data), Inflow(bed, "interface", data)]
    state = Simulation(MESH, plugins).steady()
    assert state.probe(bed.pressure, (0.5, 0)) == pytest.approx(4)
    along = ngsolve.ds(definedon=MESH.Boundaries("interface"))
    assert ngsolve.Integrate(state["darcy_flux"][1] * along, MESH) == pytest.approx(-2)


class Nitsche:
    """p = 1 + x on the bottom, which needs the normal derivative of the unknown."""

    def __init__(self, bed, take):
        self.bed, self.take = bed, take

    @hookimpl
    def ngbiot_terms(self, context):
        side = context.boundary("porous", "bottom")
        p, w = context.trial(self.bed.pressure), context.test(self.bed.pressure)
        dp, dw = (side.from_inside(grad(each)) * side.normal for each in (p, w))
        yield Term("weak", "stiffness", (-dp * w + p * (50 * w - dw)) * side.ds)
        yield Term("weak", "load", self.take(side) * (50 * w - dw) * side.ds)


def test_a_plugin_gets_the_whole_gradient_on_a_surface():
    bed = Darcy("porous", permeability=1, viscosity=1)
    held = Fixed(bed.pressure, ["porous_sides", "interface"], 3 + x + 2 * y)
    state = Simulation(MESH, [bed, held, Nitsche(bed, lambda side: 1 + x)]).steady()
    assert state.probe(bed.pressure, (0.3, -1)) == pytest.approx(1.3)
    with pytest.raises(SetupError, match="from_inside"):
        Simulation(MESH, [bed, held, Nitsche(bed, lambda side: on_cells(MESH, 1, 1))])


def delivered(flux):
    bed = Darcy("porous", permeability=1, viscosity=1)
    plugins = [bed, Inflow(bed, "interface", flux), Fixed(bed.pressure, "bottom")]
    return Simulation(MESH, plugins).steady().flow_rate("bottom")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("flux", "total"),
    [
        (IfPos(0.035**2 - (x - 0.33) ** 2, 1, 0), 0.07),
        (IfPos(sin(16 * np.pi * x + 0.3) - 0.5, 1, 0), 1 / 3),
        (BSpline(1, [0, 0.31, 0.41, 1.1], [0, 1, 0, 0])(x), 0.1),
    ],
)
def test_a_load_that_is_cut_off_inside_a_facet(flux, total):
    assert delivered(flux) == pytest.approx(total, rel=0.02)


@pytest.mark.parametrize(
    "flux", [IfPos(1e-8 - (x - 0.33) ** 2, 1, 0), IfPos(x - 0.3101, IfPos(0.3102 - x, 1, 0), 0)]
)
def test_one_that_is_too_narrow_for_that_gets_a_warning(flux):
    with pytest.warns(UserWarning, match="far smaller than the cells"):
        delivered(flux)
