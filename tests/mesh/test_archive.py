import io

import ngsolve
import numpy as np
import pytest
from netgen import csg, geom2d, occ
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

from ngbiot import SetupError
from ngbiot.mesh import layers
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot.mesh.topology import Topology


def round_mesh(dim, order=1, size=1.0, refinements=0, second_order=False):
    if dim == 2:
        core, box = occ.Circle((0, 0), size).Face(), occ.Circle((0, 0), 2 * size).Face()
    else:
        core, box = occ.Sphere((0, 0, 0), size), occ.Box((0, 0, 0), (2 * size,) * 3)
        core = core * box
    core.name, box.name = 'core "é"', "a b\nc"
    shape = occ.Glue([box - core, core])
    ngmesh = occ.OCCGeometry(shape, dim=dim).GenerateMesh(
        maxh=2 * size, curvaturesafety=2.5 if refinements else 1.5
    )
    if second_order:
        ngmesh.SecondOrder()
        return ngsolve.Mesh(ngmesh)
    mesh = ngsolve.Mesh(ngmesh)
    for _ in range(refinements):
        mesh.SetRefinementFlags([i % 5 == 0 for i in range(mesh.ne)])
        mesh.Refine()
    return mesh.Curve(order)


def curved_quadrilaterals():
    geometry = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2)
    return ngsolve.Mesh(geometry.GenerateMesh(maxh=0.6, quad_dominated=True)).Curve(4)


def bent_block(**kinds):
    return MakeStructured3DMesh(
        nx=2, secondorder=True, mapping=lambda x, y, z: (x + y * y / 5, y + z * z / 5, z), **kinds
    )


MESHES = {
    "layers": lambda: layers({"a": 1, "b": 1, "c": 1}, depth=1, maxh=1),
    "geom2d": lambda: ngsolve.Mesh(geom2d.unit_square.GenerateMesh(maxh=0.4)),
    "csg": lambda: ngsolve.Mesh(csg.unit_cube.GenerateMesh(maxh=0.6)),
    "quadrilaterals": lambda: MakeStructured2DMesh(nx=3, ny=2),
    "hexahedra": lambda: MakeStructured3DMesh(nx=2),
    "curved quadrilaterals": curved_quadrilaterals,
    "curved hexahedra": lambda: bent_block(hexes=True),
    "small disc": lambda: round_mesh(2, order=5, size=1e-3),
    "ball 2": lambda: round_mesh(3, order=2),
    "ball 5": lambda: round_mesh(3, order=5),
    "refined disc": lambda: round_mesh(2, order=3, refinements=3),
    "refined ball": lambda: round_mesh(3, order=3, refinements=2),
    "6-node triangles": lambda: round_mesh(2, second_order=True),
    "10-node tetrahedra": lambda: round_mesh(3, second_order=True),
}


def stored(mesh):
    file = io.BytesIO()
    np.savez(file, **to_arrays(mesh))
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


@pytest.mark.parametrize("name", MESHES)
def test_a_dof_vector_means_the_same_function_after_the_round_trip(name):
    mesh = MESHES[name]()
    before = Topology(mesh)
    copy = from_arrays(stored(mesh))
    after = Topology(copy)
    assert (after.patches, after.region_names) == (before.patches, before.region_names)
    assert after.names(ngsolve.BND) == before.names(ngsolve.BND)

    values = []
    for own in (mesh, copy):
        field = ngsolve.GridFunction(ngsolve.H1(own, order=4))
        field.vec.FV().NumPy()[:] = np.random.default_rng(0).normal(size=field.space.ndof)
        rule = ngsolve.IntegrationRule([(0.1, 0.3, 0.2), (0.5, 0.15, 0.05)], [1, 1])
        position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))
        places = [own.MapToAllElements(rule, vb) for vb in (ngsolve.VOL, ngsolve.BND)]
        values.append([cf(where) for cf in (field, position) for where in places])
        part = ngsolve.H1(own, order=3, definedon=Topology(own).volume([0]))
        values[-1].append(np.array(list(part.FreeDofs()), dtype=float))
    for old, new in zip(*values, strict=True):
        np.testing.assert_allclose(new, old, rtol=0, atol=1e-13 * np.abs(old).max())


def test_points_are_found_in_the_bulge_of_a_restored_curved_cell():
    copy = from_arrays(stored(round_mesh(2, order=5)))
    angles = np.linspace(0, 6, 50)
    radius = ngsolve.sqrt(ngsolve.x**2 + ngsolve.y**2)
    found = radius(copy(1.999 * np.cos(angles), 1.999 * np.sin(angles)))
    np.testing.assert_allclose(found, 1.999, rtol=1e-6)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("cells", lambda a: a + 1000),
        ("cells", lambda a: a[:, :2]),
        ("cell_index", lambda a: a + 7),
        ("facets", lambda a: a * 0),
        ("edges", lambda a: a[::-1]),
        ("names", lambda a: a[:-3]),
        ("points", lambda a: a * np.nan),
        ("edge_offsets", lambda a: a[1:]),
        ("curved_edges", lambda a: a + 500),
    ],
)
def test_damaged_arrays_are_refused(key, change):
    arrays = stored(round_mesh(2, order=3))
    with pytest.raises(SetupError):
        from_arrays(arrays | {key: change(arrays[key])})
