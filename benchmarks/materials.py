"""A fluid and a bed in real SI units, from brain tissue to tight rock."""

import numpy as np
from netgen import occ
from ngsolve import sin

import ngbiot
import ngbiot_physics as physics
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot_physics import Fixed, Traction

BRAIN = 0.1, 8e-4, 1e3, 1500, 0.479, 1e-16, 1e-6, 0.01
TIGHT_ROCK = 1, 1e-3, 1e3, 1e10, 0.25, 1e-18, 1e-10, 1
# size, viscosity, density, young, poisson, permeability, storage, dt
REGIMES = {
    "ones": (1, 1, 1, 1, 0.3, 1, 1, 1),
    "brain": BRAIN,
    "incompressible": (0.1, 8e-4, 1e3, 1500, 0.49999, 1e-16, 0, 0.01),
    "tight rock": TIGHT_ROCK,
    "open rock": (1, 1e-3, 1e3, 1e10, 0.25, 1e-13, 1e-10, 1000),
    "gel": (2e-3, 1e-3, 1e3, 1e4, 0.3, 1e-10, 1e-6, 0.02),
    "artery": (5e-3, 3.5e-3, 1e3, 3e5, 0.45, 1e-16, 5e-6, 1e-4),
    "creep": (1e-3, 1e-3, 0, 1e4, 0.3, 1e-17, 0, 1),
    "contrast": (1, 1e-3, 1e3, 1e7, 0.3, {"porous": 1e-10, "deep": 1e-16}, 1e-9, 10),
    "enclosed brain": BRAIN,
    "enclosed rock": TIGHT_ROCK,
}


def stretched(mesh, factors):
    arrays = to_arrays(mesh)
    return from_arrays({k: a * factors if a.dtype.kind == "f" else a for k, a in arrays.items()})


def mesh_of(regime, segments, dim=3, **options):
    """Fluid over a bed, or a ball of it inside. The cells are 1 / segments of the size."""
    if not regime.startswith("enclosed"):
        beds = {"porous": 0.5, "deep": 0.5} if regime == "contrast" else {"porous": 1}
        depth = 1 if dim == 3 else None
        return ngbiot.mesh.layers({"fluid": 1, **beds}, depth=depth, maxh=1 / segments, **options)
    if dim == 3:
        box, ball = occ.Box((0, 0, 0), (1, 1, 1)), occ.Sphere((0.5, 0.5, 0.5), 0.3)
    else:
        box, ball = occ.Rectangle(1, 1).Face(), occ.Circle((0.5, 0.5), 0.3).Face()
    sides = box.faces if dim == 3 else box.edges
    sides.Min(occ.Y).name, sides.Min(occ.X).name = "bottom", "left"
    shapes = {"porous": box - ball, "fluid": ball}
    return ngbiot.mesh.from_shapes(shapes, maxh=0.8 / segments, **options)


def model(regime, mesh, order=2, tangential="BeaversJosephSaffman"):
    """A mesh of unit size brought to the regime's, the plugins, and the step."""
    size, viscosity, density, young, poisson, permeability, storage, dt = REGIMES[regime]
    fluid = physics.Stokes("fluid", viscosity=viscosity, density=density, order=order)
    bed = physics.Biot(
        list(permeability) if isinstance(permeability, dict) else "porous",
        young=young,
        poisson=poisson,
        permeability=permeability,
        viscosity=viscosity,
        storage=storage,
        order=order,
    )
    law = getattr(physics, tangential)(fluid, bed, *[1] * (tangential != "NoSlip"))
    plugins = [fluid, bed, physics.NormalFlux(fluid, bed), law, Fixed(bed.displacement, "bottom")]
    load = 1e-3 * young * sin(0.06 * ngbiot.t / dt)
    if regime.startswith("enclosed"):
        plugins.append(Traction(bed, "left", pressure=load))
    else:
        plugins += [Traction(fluid, "fluid_left", pressure=load), Fixed(fluid.velocity, "top")]
    return stretched(mesh, np.full(mesh.dim, size)), plugins, dt
