"""Meshes that fit the solution: thin layers, adaptivity and joined meshes. SI units.

It prints the figures of docs/accuracy.md, and draws its pictures.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from netgen import occ
from ngsolve import TET, TRIG, IntegrationRule

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

RADIUS, LOAD, TIME, STEPS = 0.5e-3, 100.0, 1.0, 20
SKIN = RADIUS / 1250
LAMBDA, MU, STORAGE, VISCOSITY = 2e4, 1e4, 3e-5, 1e-3
CAPACITY = STORAGE + 1 / (LAMBDA + 2 * MU)


def bump_mesh(dim=2, maxh=RADIUS):
    centre = (2 * RADIUS, 0, 1.5 * RADIUS)[:dim]
    return ngbiot.mesh.channel(
        length=4 * RADIUS,
        height=2 * RADIUS,
        depth=3 * RADIUS if dim == 3 else None,
        inclusions=[(*centre, RADIUS)],
        maxh=maxh,
    )


def squeezed(mesh, skin=SKIN, **options):
    """The fluid's pressure rises at once, and fluid soaks into a bump that slides on the floor."""
    fluid = Stokes("fluid", viscosity=VISCOSITY, density=1e3)
    bed = Biot(
        "porous",
        lame_lambda=LAMBDA,
        shear_modulus=MU,
        storage=STORAGE,
        viscosity=VISCOSITY,
        permeability=VISCOSITY * CAPACITY * skin**2 / TIME,
    )
    plugins = [
        fluid,
        bed,
        NormalFlux(fluid, bed),
        BeaversJosephSaffman(fluid, bed, gamma=1),
        Traction(fluid, ["inlet", "outlet"], pressure=LOAD),
        Fixed(fluid.velocity, "walls"),
        Fixed(bed.displacement, "bottom", component="normal"),
    ]
    return ngbiot.Simulation(mesh, plugins, **options)


def undrained(dim):
    """The pore pressure inside the bump, which the fluid has not reached."""
    return LOAD / (1 + STORAGE * (LAMBDA + 2 * MU / dim))


def errors(simulation, radius=RADIUS, skin=SKIN):
    """The exchange against a thin skin's closed form; the overshoot over the load; the state."""
    mesh, dim = simulation.mesh, simulation.mesh.dim
    points = mesh.MapToAllElements(
        IntegrationRule((TRIG, TET)[dim - 2], 8), mesh.Materials("porous")
    )
    jump, overshoot = LOAD - undrained(dim), 0
    for state in simulation.steps(dt=TIME / STEPS, until=TIME):
        pressures = state["porous.pressure"](points)
        overshoot = max(overshoot, pressures.max() - LOAD, undrained(dim) - pressures.min())
    exact = np.pi * radius * (2 * radius) ** (dim - 2) * CAPACITY * jump * skin / TIME / np.pi**0.5
    return -state.flow_rate("interface", "porous") / exact - 1, overshoot / LOAD, state


def lenses(maxh=0.25):
    """Water flows over a bed of silt, and through a block of gravel in it."""
    bed = occ.MoveTo(0, -1).Rectangle(2, 1).Face()
    water = occ.Rectangle(2, 0.5).Face()
    water.edges.Min(occ.X).name, water.edges.Max(occ.X).name = "inlet", "outlet"
    water.edges.Max(occ.Y).name, bed.edges.Min(occ.Y).name = "top", "bottom"
    gravel = occ.MoveTo(0.5, -0.5).Rectangle(0.5, 0.5).Face()
    mesh = ngbiot.mesh.from_shapes({"fluid": water, "silt": bed, "gravel": gravel}, maxh=maxh)
    fluid = Stokes("fluid", viscosity=1e-3, density=1e3)
    ground = Biot(
        ["silt", "gravel"],
        young=1e7,
        poisson=0.3,
        storage=1e-9,
        viscosity=1e-3,
        permeability={"silt": 1e-14, "gravel": 1e-8},
    )
    plugins = [
        fluid,
        ground,
        NormalFlux(fluid, ground),
        BeaversJosephSaffman(fluid, ground, gamma=1),
        Traction(fluid, "inlet", pressure=1e-3),
        Fixed(fluid.velocity, "top"),
        Fixed(fluid.velocity, ["inlet", "outlet"], component="y"),
        Fixed(ground.displacement, "bottom"),
        Fixed(ground.pressure, "bottom"),
    ]
    return ngbiot.Simulation(mesh, plugins)


def separate_meshes():
    disc = occ.Circle((1, 0.5), 0.3).Face()
    fluid = ngbiot.mesh.from_shapes({"fluid": occ.Rectangle(2, 1).Face() - disc}, maxh=0.25)
    return fluid, ngbiot.mesh.from_shapes({"porous": disc}, maxh=0.08)


def draw_cells(axes, mesh, scale=1):
    points = scale * np.array(mesh.ngmesh.Coordinates()).T
    cells = np.array([[vertex.nr for vertex in cell.vertices] for cell in mesh.Elements()])
    names = np.array([cell.mat for cell in mesh.Elements()])
    for name in np.unique(names):
        colour = {"fluid": "tab:blue", "gravel": "tab:red"}.get(name, "tab:brown")
        axes.triplot(*points, cells[names == name], color=colour, linewidth=0.5)
    axes.set_aspect("equal")


def layers_picture():
    figure = Figure(figsize=(8, 3), layout="constrained")
    cut, profile = figure.subplots(1, 2, width_ratios=(4, 3))
    coarse = squeezed(bump_mesh())
    depths = np.geomspace(0.03 * SKIN, 0.9 * RADIUS, 200)
    simulation = coarse.resolved(TIME / STEPS)
    error, overshoot, _ = errors(simulation)
    print(f"resolved: {simulation.unknowns} unknowns, flux {error:.1%}, overshoot {overshoot:.1%}")
    for state in simulation.steps(dt=TIME / STEPS, until=TIME):
        if round(state.t / TIME * STEPS) not in (1, 4, STEPS):
            continue
        places = [(2 * RADIUS, RADIUS - each) for each in depths]
        values = [state.probe("porous.pressure", place) for place in places]
        profile.semilogx(1e3 * depths, values, label=f"t = {state.t:g} s")
    draw_cells(cut, simulation.mesh, 1e3)
    cut.set(xlabel="x (mm)", ylabel="y (mm)")
    profile.set(xlabel="depth in the bump (mm)", ylabel="pore pressure (Pa)")
    profile.legend()
    return figure


def adapted_picture():
    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    simulation = lenses().adapted(0.02)
    print(f"adapted: {simulation.unknowns} unknowns, {simulation.steady().estimate()}")
    draw_cells(figure.subplots(subplot_kw={"xlabel": "x (m)", "ylabel": "y (m)"}), simulation.mesh)
    return figure


def joined_picture():
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    parts = separate_meshes()
    panels = figure.subplots(1, 2)
    for axes, meshes in zip(panels, (parts, [ngbiot.mesh.join(*parts)]), strict=True):
        for mesh in meshes:
            draw_cells(axes, mesh)
        axes.set(xlim=(0.45, 1.55), title="joined" if len(meshes) == 1 else "two meshes")
    return figure


if __name__ in ("__main__", "accuracy.py"):  # Netgen names a script after its file.
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/accuracy")
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in (
        ("layers", layers_picture),
        ("adapted", adapted_picture),
        ("joined", joined_picture),
    ):
        draw().savefig(folder / f"accuracy_{name}.png", dpi=100)
