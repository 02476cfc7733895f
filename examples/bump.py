"""Pulsating water flows past a soft porous bump in a channel 1 mm high. SI units.

    python examples/bump.py                     on a mesh that Netgen builds
    python examples/bump.py examples/bump.msh   on a Gmsh file with the same names

The results go to results/bump, replacing those of the last run.
"""

import sys

from ngsolve import cos, pi

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

files = [argument for argument in sys.argv[1:] if not argument.endswith(".py")]
if files:
    mesh = ngbiot.read_mesh(files[0])
else:
    mesh = ngbiot.mesh.channel(
        length=4e-3,
        height=1e-3,
        inclusions=[(1.6e-3, 0, 0.6e-3)],
        maxh=1e-4,
        refine={"interface": 3e-5},
    )

water = Stokes("fluid", viscosity=1e-3, density=1e3)
bump = Biot("porous", young=40, poisson=0.3, permeability=1e-9, viscosity=1e-3, storage=1e-6)
simulation = ngbiot.Simulation(
    mesh,
    [
        water,
        bump,
        NormalFlux(water, bump),
        BeaversJosephSaffman(water, bump, gamma=1),
        Traction(water, "inlet", pressure=0.25 * (1 - cos(2 * pi * ngbiot.t))),
        Fixed(water.velocity, ["inlet", "outlet"], component="tangential"),
        Fixed(water.velocity, "walls"),
        Fixed(bump.displacement, "bottom"),
    ],
)

history = ngbiot.History(
    {
        "flow rate (m2/s)": lambda state: state.flow_rate("outlet"),
        "drag (N/m)": lambda state: -state.force("interface", "porous")[0],
        "sway (m)": lambda state: state.probe(bump.displacement, (1.6e-3, 0.6e-3))[0],
        "pore pressure (Pa)": lambda state: state.probe(bump.pressure, (1.3e-3, 0.2e-3)),
    }
)
steps = simulation.steps(
    dt=0.02,
    until=2,
    output="results/bump",
    output_every=2,
    overwrite=True,
    history=history,
    progress=True,
)
peak = max(steps, key=lambda state: history["flow rate (m2/s)"][-1])

ngbiot.plot(peak, "velocity", path="results/bump/velocity.png")
imbalance = abs(peak.balance().residual / peak.flow_rate("outlet"))
print(
    f"Peak flow at t = {peak.t:.2f} s: mean velocity {1e6 * peak.flow_rate('outlet'):.2f} mm/s\n"
    f"Largest drag on the bump:      {1e3 * history['drag (N/m)'].max():.3f} mN per metre\n"
    f"Largest sway of its top:       {1e6 * history['sway (m)'].max():.1f} micrometres\n"
    f"Largest pore pressure, uphill: {history['pore pressure (Pa)'].max():.3f} Pa\n"
    f"Fluid balance closes to        {imbalance:.0e} of the flow\n"
    "In results/bump: velocity.png, history.csv, and series.pvd for ParaView"
)
