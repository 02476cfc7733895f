"""Watch a pulse of flow bend a soft porous mound and seep through it, in the Netgen GUI. SI units.

netgen examples/watch.py
python examples/watch.py
"""

from ngsolve import pi, sin

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

mesh = ngbiot.mesh.channel(
    length=0.02, height=0.01, inclusions=[(0.009, 0.002, 0.004)], maxh=0.0006
)
fluid = Stokes("fluid", viscosity=0.05, density=1e3)
mound = Biot("porous", young=2e3, poisson=0.3, permeability=2e-8, viscosity=0.05, storage=1e-6)
simulation = ngbiot.Simulation(
    mesh,
    [
        fluid,
        mound,
        NormalFlux(fluid, mound),
        BeaversJosephSaffman(fluid, mound, gamma=1),
        Traction(fluid, "inlet", pressure=10 * sin(pi * ngbiot.t / 2)),
        Fixed(fluid.velocity, ["inlet", "outlet"], component="tangential"),
        Fixed(fluid.velocity, "walls"),
        Fixed(mound.displacement, "bottom"),
    ],
)
view = simulation.draw()
simulation.run(dt=0.025, until=1)
view.wait()
