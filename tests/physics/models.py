"""Small models that the tests of the plugins share."""

from functools import cache

from ngsolve import x, y, z

import ngbiot
from ngbiot_physics import Biot, Darcy, Fixed, Stokes


@cache
def layers(maxh=0.5, depth=None):
    """A unit square of fluid above y = 0, and a porous one below."""
    thicknesses = {"fluid": 1, "porous": 1}
    return ngbiot.mesh.layers(thicknesses, top=1, maxh=maxh, depth=depth, structured=True)


@cache
def block(maxh=0.25, region="porous", **sizes):
    return ngbiot.mesh.layers({region: 1}, maxh=maxh, structured=True, **sizes)


def make_fluid(**changes):
    return Stokes("fluid", **{"viscosity": 0.7, "density": 1.3, **changes})


def make_bed(rigid=False, **changes):
    flow = {"permeability": 0.09, "viscosity": 0.7, "storage": 0.2}
    if rigid:
        return Darcy("porous", **{**flow, **changes})
    solid = {"lame_lambda": 3.0, "shear_modulus": 2.0, "alpha": 0.8}
    return Biot("porous", **{**flow, **solid, **changes})


def held(bed, boundary="bottom", component=None):
    """The condition that holds the skeleton, if there is one."""
    if bed.displacement is None:
        return []
    return [Fixed(bed.displacement, boundary, component=component)]


def stirred(fluid, bed, dim=2):
    """Initial values with no symmetry, which the elements hold exactly."""
    swirl = (x + 2 * y * (1 - y), 1 - 2 * x * x + y + z, x * y + z)[:dim]
    initial = {fluid.velocity: swirl, bed.pressure: 1 - x * x + y * (x - z)}
    if bed.displacement is not None:
        initial[bed.displacement] = tuple(0.1 * (y + 1) * each for each in (1 - x, x + y, z)[:dim])
    return initial
