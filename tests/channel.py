"""The model that the tests of results share."""

from ngsolve import exp, sin, x

import ngbiot
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction


class Channel:
    """A pulse of pressure in a fluid over a soft, drained bed."""

    def __init__(self, mesh=None, extra=None, names=("fluid", "porous"), order=2, **options):
        if mesh is None:
            mesh = ngbiot.mesh.layers(dict.fromkeys(names, 1), top=1, maxh=0.5, structured=True)
        self.mesh = mesh
        self.fluid = fluid = Stokes(names[0], viscosity=0.5, density=1, order=order)
        self.bed = bed = Biot(
            names[1],
            young=10,
            poisson=0.3,
            permeability=2,
            viscosity=0.5,
            storage=0.1,
            source=exp(3 * x) * sin(ngbiot.t) / 10,
            order=order,
        )
        plugins = [
            fluid,
            bed,
            NormalFlux(fluid, bed),
            BeaversJosephSaffman(fluid, bed, gamma=1),
            Traction(fluid, f"{names[0]}_left", pressure=sin(2 * ngbiot.t)),
            Fixed(fluid.velocity, "top"),
            Fixed(bed.displacement, "bottom"),
            Fixed(bed.pressure, ["bottom", f"{names[1]}_right"]),
            *(extra(fluid, bed) if extra else ()),
        ]
        self.simulation = ngbiot.Simulation(mesh, plugins, **options)
