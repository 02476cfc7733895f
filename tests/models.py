"""Small models and measures that many tests share."""

import numpy as np
from netgen.occ import Axis, Glue, MoveTo, OCCGeometry, X, Y, Z
from ngsolve import CF, InnerProduct, Integrate, Mesh, sin

import ngbiot
from ngbiot import t
from ngbiot_physics import BeaversJosephSaffman, Biot, Fixed, NormalFlux, Stokes, Traction

BED = {
    "young": 7.0,
    "poisson": 0.3,
    "permeability": 0.05,
    "viscosity": 0.7,
    "storage": 0.02,
    "alpha": 0.8,
}


def two_layers(maxh=0.4, **options):
    return ngbiot.mesh.layers({"fluid": 1, "porous": 1}, top=1, maxh=maxh, **options)


def make_bed(region="porous", **changes):
    return Biot(region, **{**BED, **changes})


def coupled(gamma=0.6, fluid=None, bed=None):
    """A fluid, a bed, and the list of both with their interface laws."""
    fluid = fluid or Stokes("fluid", viscosity=0.7, density=1.3)
    bed = bed or make_bed()
    return (
        fluid,
        bed,
        [fluid, bed, NormalFlux(fluid, bed), BeaversJosephSaffman(fluid, bed, gamma=gamma)],
    )


def channel(**options):
    """A pulsating pressure drives a fluid over a bed."""
    fluid, bed, plugins = coupled(**options)
    plugins += [
        Traction(fluid, "fluid_left", pressure=1 + sin(3 * t)),
        Fixed(fluid.velocity, "top"),
        Fixed(bed.displacement, "bottom"),
        Fixed(bed.displacement, "porous_left", component="normal"),
        Fixed(bed.pressure, "porous_right"),
    ]
    return fluid, bed, plugins


def glued(order, maxh=0.4):
    """The two layers from OCC, glued in some order, with an edge that is not shared by name."""
    faces = {
        "fluid": MoveTo(0, 0).Rectangle(1, 1).Face(),
        "porous": MoveTo(0, -1).Rectangle(1, 1).Face(),
    }
    for name, face in faces.items():
        face.name = name
        face.edges.Min(X).name, face.edges.Max(X).name = f"{name}_left", f"{name}_right"
    faces["fluid"].edges.Max(Y).name, faces["porous"].edges.Min(Y).name = "top", "bottom"
    return Mesh(OCCGeometry(Glue([faces[name] for name in order]), dim=2).GenerateMesh(maxh=maxh))


def turned(shape, degrees):
    return shape.Rotate(Axis((0, 0, 0), Z), degrees)


def moved(mesh, matrix):
    """The same cells with each point multiplied by a matrix, in place."""
    points = mesh.ngmesh.Coordinates()
    points[:] = np.array(points) @ np.asarray(matrix).T
    mesh.ngmesh.Update()
    return mesh


def rotation(random, dim):
    matrix = np.linalg.qr(random.standard_normal((dim, dim)))[0]
    return matrix * np.where(np.arange(dim) == 0, np.sign(np.linalg.det(matrix)), 1)


def norm(function, mesh, region=".*"):
    function = CF(function)
    return (
        Integrate(InnerProduct(function, function), mesh, definedon=mesh.Materials(region), order=8)
        ** 0.5
    )


def numbers(state, field):
    return np.array(state[field].vec)


def difference(one, two):
    """The largest relative difference of any field, for states with the same unknowns."""
    return max(
        abs(numbers(one, field) - numbers(two, field)).max() / abs(numbers(two, field)).max()
        for field in two.fields
    )


def rates(errors):
    errors = np.array(errors)
    return np.log2(errors[:-1] / errors[1:])


def consolidating(region):
    """The material of Mandel's and Cryer's problems."""
    moduli = {"lame_lambda": 0.5, "shear_modulus": 0.75, "alpha": 0.6, "storage": 0.2125}
    return Biot(region, permeability=1.5, viscosity=1, **moduli)
