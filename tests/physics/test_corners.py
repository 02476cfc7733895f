"""Where walls meet interfaces and inlets, and still water on curved cells."""

import ngsolve
import numpy as np
import pytest
from netgen import occ
from ngsolve import exp, x, y

import ngbiot
from ngbiot import Simulation
from ngbiot.mesh import channel, layers
from ngbiot_physics import (
    BeaversJosephSaffman,
    Biot,
    Convection,
    Darcy,
    Fixed,
    Gravity,
    Impermeable,
    Membrane,
    NormalFlux,
    Stokes,
    Traction,
)

WATER = Stokes("fluid", viscosity=1e-3, density=1e3)


@pytest.mark.parametrize(
    ("depth", "resistance"), [(None, 0), (None, 1e10), (0.02, 0), (0.02, 1e10)]
)
def test_the_pore_pressure_is_the_waters_where_a_wall_meets_clay(depth, resistance):
    mesh = layers({"fluid": 0.02, "clay": 0.02}, width=0.03, depth=depth, top=0.02, maxh=0.01)
    clay = Biot("clay", young=1e7, poisson=0.3, viscosity=1e-3, storage=1e-7, permeability=1e-18)
    plugins = [WATER, clay, Membrane(WATER, clay, resistance), BeaversJosephSaffman(WATER, clay, 1)]
    plugins += [Traction(WATER, "top", pressure=1), Fixed(WATER.velocity, "fluid_sides")]
    plugins += [Fixed(clay.displacement, ["bottom", "clay_sides"], component="normal")]
    state = Simulation(mesh, plugins).run(dt=5e3, until=5e3)
    line = (0, 0, 0)[: mesh.dim], (0.03, 0, 0)[: mesh.dim]
    pressures = state.sample(clay.pressure, *line, 9)
    if depth and resistance:
        # No slip leaves no flux through the membrane along this edge, whose cells thus lag.
        assert 0.9 < pressures.min() <= pressures.max() < 1.02
    else:
        assert pressures == pytest.approx(1, abs=0.02)
    assert abs(state.balance().residual) < 1e-5 * abs(state.flow_rate("top"))


@pytest.mark.parametrize(
    ("cells", "order", "law"),
    [(2, 2, NormalFlux), (3, 2, NormalFlux), (2, 1, NormalFlux), (2, 2, Impermeable)],
)
def test_still_water_stays_still_on_curved_cells(cells, order, law):
    mesh = channel(length=3, height=1, inclusions=[(1.5, 0, 0.4)], maxh=0.4, order=cells)
    bed = Darcy("porous", permeability=1e-12 * exp(3 * x * y), viscosity=1e-3, order=order)
    still = 1e5 + 9810 * (1 - y)
    plugins = [WATER, bed, law(WATER, bed), BeaversJosephSaffman(WATER, bed, 1)]
    plugins += [Gravity(WATER, (0, -9.81)), Gravity(bed, (0, -9.81), fluid_density=1e3)]
    plugins += [Traction(WATER, ["top", "outlet"], pressure=still)]
    plugins += [Fixed(WATER.velocity, ["inlet", "fluid_bottom"])]
    state = Simulation(mesh, [*plugins, Fixed(bed.pressure, "porous_bottom", still)]).steady()
    assert abs(np.array(state[WATER.velocity].vec)).max() < 1e-5
    assert abs(state.probe("darcy_flux", (1.4, 0.2))).max() < 1e-12
    if cells == order:
        assert state.probe("pressure", (1.6, 0.41)) == pytest.approx(1e5 + 9810 * 0.59, rel=1e-9)


@pytest.mark.parametrize("angle", [0, 25])
def test_a_uniform_inlet_keeps_its_flow(angle):
    pipe = occ.Cylinder((0, 0, 0), occ.X, r=1, h=1)
    pipe.faces.name = "wall"
    pipe.faces.Min(occ.X).name, pipe.faces.Max(occ.X).name = "inlet", "outlet"
    mesh = ngbiot.mesh.from_shapes(
        {"fluid": pipe.Rotate(occ.Axis((0, 0, 0), occ.Z), angle)}, maxh=1
    )
    inlet = Fixed(WATER.velocity, "inlet", -1, component="normal")
    state = Simulation(mesh, [WATER, inlet, Fixed(WATER.velocity, "wall")]).steady()
    area = ngsolve.Integrate(1, mesh, definedon=mesh.Boundaries("inlet"))
    assert state.flow_rate("outlet") == pytest.approx(area, rel=1e-6)


def test_an_inlet_that_is_fixed_by_its_axis_is_not_open():
    fluid = Stokes("fluid", viscosity=0.05, density=1)
    plugins = [fluid, Convection(fluid), Fixed(fluid.velocity, "left", 1, component="x")]
    plugins += [
        Fixed(fluid.velocity, ["top", "bottom"], (1, 0.5)),
        Traction(fluid, "right", (0, 0)),
    ]
    state = Simulation(layers({"fluid": 1}, maxh=0.4), plugins).steady()
    assert state.probe(fluid.velocity, (0, 0.5)) == pytest.approx([1, 0.5])


def test_a_fluids_pressure_takes_a_traction():
    with pytest.raises(ngbiot.SetupError, match="Traction"):
        Simulation(layers({"fluid": 1}, maxh=1), [WATER, Fixed(WATER.pressure, "left", 1)])


def test_a_periodic_mesh_gets_a_warning():
    face = occ.Rectangle(1, 1).Face()
    face.name = "rock"
    face.edges.Max(occ.X).Identify(face.edges.Min(occ.X), "same", occ.IdentificationType.PERIODIC)
    face.edges.Max(occ.X).name = face.edges.Min(occ.X).name = "ends"
    mesh = ngsolve.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.5))
    with pytest.warns(UserWarning, match="periodic"):
        Simulation(mesh, [Darcy("rock", permeability=1, viscosity=1)])


def test_clay_that_drains_into_sand_gets_the_warning_about_small_steps():
    permeability = {"sand": 1e-11, "clay": 1e-18}
    soil = Darcy(["sand", "clay"], permeability=permeability, viscosity=1e-3, storage=1e-7)
    mesh = layers({"sand": 2, "clay": 2}, maxh=1)
    with pytest.warns(UserWarning, match="is so small for this mesh"):
        Simulation(mesh, [soil, Fixed(soil.pressure, "top", 1)]).run(3600, 3600)
