"""The sample files, and checks of a mesh that rest on nothing in ngbiot's own bookkeeping."""

import warnings
from pathlib import Path

import ngsolve
import numpy as np

from ngbiot.mesh import read_mesh
from ngbiot.mesh.topology import Topology

FOLDER = Path(__file__).parents[1] / "data" / "meshes"
ALL = sorted(p.name for p in FOLDER.iterdir() if p.suffix not in ("", ".md", ".h5"))
VALID = [name for name in ALL if not name.startswith("bad_") and "_facets.x" not in name]
LAYERED = [name for name in VALID if not any(word in name for word in ("arc", "disc", "octant"))]

_NAMES = ["interface", "fluid_top", "fluid_sides", "porous_bottom", "porous_sides"]
_ODD = ["Interface Γ", "Wall (top)", "in+out", "Wall (bottom)", "SIDES[1].*"]
_BY_POSITION = [
    "interface",
    lambda x, y, z=0.5: y > 1 - 1e-9,
    lambda x, y, z=0.5: y > -1e-9 and min(x, 1 - x, z, 1 - z) < 1e-9,
    lambda x, y, z=0.5: y < -1 + 1e-9,
    lambda x, y, z=0.5: y < 1e-9 and min(x, 1 - x, z, 1 - z) < 1e-9,
]


def read_layered(name):
    """A sample of the two layers, with the usual names whatever its own are."""
    regions, boundaries, facets = None, None, None
    if name.startswith("odd"):
        regions, boundaries = ["Free Fluid", "Milieu poreux é"], _ODD
    elif name.startswith(("medit_2d_entity", "saveall_v22")):
        regions, boundaries = [1, 2], [1, 3, [2, 4], 6, [5, 7]]
    elif name.startswith("cells_only"):
        regions, boundaries = [1, 2], _BY_POSITION
    elif name.startswith(("cells", "dolfinx", "fenics", "medit", "numeric")):
        regions, boundaries = [1, 2], [10, 11, 12, 13, 14]
    if name.startswith("fenics"):
        facets = FOLDER / name.replace("_mesh", "_facets")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if name.startswith(("plane_xz", "saveall_v22")) else "error")
        return read_mesh(
            FOLDER / name,
            facets=facets,
            regions=regions and dict(zip(["fluid", "porous"], regions, strict=True)),
            boundaries=boundaries and dict(zip(_NAMES, boundaries, strict=True)),
        )


def position(mesh):
    return ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim])


def volume(mesh, name):
    topology = Topology(mesh)
    where = topology.volume(topology.regions(name, "test"))
    return ngsolve.Integrate(1, topology.mesh, definedon=where, order=12)


def surface(mesh, name, integrand=1):
    topology = Topology(mesh)
    where = topology.surface(topology.boundaries(name, "test"))
    return ngsolve.Integrate(integrand, topology.mesh, definedon=where, order=12)


def assert_patches_enclose_the_regions(mesh):
    """The divergence theorem on each material: it fails if a facet is absent, doubled or turned."""
    topology = Topology(mesh)
    mesh = topology.mesh
    size = np.ptp(mesh.ngmesh.Coordinates(), axis=0).max()
    field = position(mesh) + ngsolve.CF((3 * size, 5 * size, 7 * size)[: mesh.dim])
    flux = field * ngsolve.specialcf.normal(mesh.dim)
    fluxes = ngsolve.Integrate(flux, mesh, ngsolve.BND, region_wise=True, order=12)
    volumes = np.array(ngsolve.Integrate(1, mesh, region_wise=True, order=12))
    outflow = np.zeros_like(volumes)
    for index, patch in topology.patches.items():
        outflow[patch.inner] += patch.sign * fluxes[index]
        if patch.outer is not None:
            outflow[patch.outer] -= fluxes[index]
    np.testing.assert_allclose(outflow, mesh.dim * volumes, rtol=1e-8)
