"""What the mesh and the spaces say about the unknowns: the patches, and the first coarse space."""

from __future__ import annotations

import ngsolve
import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ngbiot.assembly.cells import incidence
from ngbiot.assembly.system import System
from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.columns import columns
from ngbiot.model.layout import Part, bits, is_nodal
from ngbiot.runtime import ranks
from ngbiot.runtime.algebra import Matrix, narrow, rows_of
from ngbiot.runtime.split import Split

# The unknowns of each small patch; and those of each long one, if there may be any.
Members = tuple[Split, ...]


class Stars:
    """A patch holds the functions that vanish outside the cells around one cluster of vertices.

    Most clusters are single vertices. Flat cells join theirs, so a stack of them makes a line.

    It keeps the unknowns and the patches of this process.

    Attributes:
        is_coarse: For each unknown, whether it is in the first coarse space.
        is_value: Whether it is a value at a vertex. On curved cells, rotations need others too.
        vertex: The one with which it is coarsened further; -1 if it is not.
        site: The first component of its vector.
        axis: Which component of a vector it is; -1 for a scalar.
        part: A number for its space.
        order: All unknowns, so that neighbours in space are near each other in memory.
        on_interface: Whether it lies where fields meet.
        is_vector: For each block, whether it is a field of vectors.
    """

    def __init__(self, system: System) -> None:
        layout, size = system.model.layout, system.size
        mesh = layout.mesh
        self.points = np.array(mesh.ngmesh.Coordinates())[: mesh.nv]
        self.vertex, self.axis, self.part = (np.full(size, -1, np.int32) for _ in range(3))
        self.is_coarse, self.is_vector = np.ones(size, bool), np.zeros(len(system.blocks), bool)
        self.site = np.arange(size, dtype=np.int32)
        self._bulges: dict[int, np.ndarray] = {}
        is_curved = system.model.data.curve_order > 1
        for block, field in enumerate(layout.fields):
            self.is_vector[block] = layout.is_vector(field)
            count = mesh.dim if field.space is ngsolve.VectorH1 else 1
            for part in layout.parts[field] if is_nodal(field) else ():
                start, stride = part.dofs.start, part.space.ndof // count
                self.part[part.dofs], self.is_coarse[part.dofs] = start, False
                self.site[part.dofs] = start + np.arange(part.space.ndof) % stride
                for axis in range(count):
                    own = slice(start + axis * stride, start + axis * stride + mesh.nv)
                    self.vertex[own], self.is_coarse[own] = np.arange(mesh.nv), True
                    self.axis[own.start : own.start + stride] = axis if count > 1 else -1
                if count > 1 and is_curved:
                    self._bulges |= _bulges(part)
        self.is_value = self.vertex >= 0

        cells, in_cells = elements_of(mesh.ngmesh, mesh.dim).vertices, incidence(layout.space)
        in_cells.resize((len(cells), size))
        cluster, is_wide = columns(self.points, cells)
        direct = in_cells[np.flatnonzero((is_wide[cells] | (cells < 0)).all(axis=1))].indices
        self.is_coarse[direct], self.vertex[direct] = True, -1
        cluster = _in_space_order(cluster, self.points)

        members = _members(system, cells, in_cells, cluster)
        first_patch = np.zeros(size, np.int32)
        first_patch[members.indices[::-1]] = rows_of(members)[::-1]
        self.on_interface = _on_interfaces(system)
        bent = np.flatnonzero(
            np.isin(self.site, list(self._bulges)) & ~self.is_coarse & system.used
        )
        self.is_coarse[bent] = True
        heads = np.unique(cluster, return_index=True)[1]
        self.vertex[bent] = heads[first_patch[bent]]

        partition = system.partition
        for name in ("vertex", "axis", "part", "site", "is_coarse", "is_value", "on_interface"):
            setattr(self, name, partition.part(getattr(self, name)))
        self.order = np.lexsort((self.site, partition.part(first_patch))).astype(np.int32)
        alone = members.indices[members.indptr[len(heads)] :]
        is_own = np.append(
            system.vertex_owners[heads] == ranks.number(), partition.places(alone)[0]
        )
        is_line = np.bincount(cluster, minlength=members.shape[0]) > 1
        self._small, self._long = (
            partition.with_columns(members[is_own & kind]) for kind in (~is_line, is_line)
        )

    def positions(self, unknowns: np.ndarray) -> np.ndarray:
        """The coefficients of x, y and z in the basis functions of some coarse unknowns."""
        found = self.points[self.vertex[unknowns]] * self.is_value[unknowns, None]
        for row in np.flatnonzero(~self.is_value[unknowns]):
            found[row] = self._bulges.get(int(self.site[unknowns[row]]), 0)
        return found

    def patches(self, unknowns: np.ndarray, *, interface: bool = False) -> Members:
        """The patches on some unknowns, in their order.

        The `interface` may be one more. Where friction on a bent interface locks the fluid, the
        pressures there have many modes of low energy, which neither stars nor coarse spaces hold.
        The first process gets all of it: a piece for each would double the iterations in rock.
        """
        small, long = self._small.columns(unknowns), self._long.columns(unknowns)
        if not interface:
            return small, long
        own = np.flatnonzero(self.on_interface[unknowns]) + ranks.before(len(unknowns))[0]
        own = ranks.joined(own)[: None if ranks.is_first() else 0]
        row = Split.of_rows(Matrix(np.ones((1, len(own)))), len(unknowns), own).wide()
        return small, Split.of_rows(narrow(sparse.vstack([long.wide(), row])), len(unknowns))


def _bulges(part: Part) -> dict[int, np.ndarray]:
    """The position's coefficients beyond the vertices, by site, where they are not zero."""
    mesh, position = part.space.mesh, ngsolve.GridFunction(part.space, autoupdate=False)
    position.Set(ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim]), dual=True)
    values = np.array(position.vec.FV().NumPy()).reshape(mesh.dim, -1).T
    sites = np.flatnonzero(abs(values).max(axis=1) > 1e-11 * abs(values).max())
    return {part.dofs.start + int(site): values[site] for site in sites[sites >= mesh.nv]}


def _on_interfaces(system: System) -> np.ndarray:
    """For each unknown, whether it lies on a face between different fields, or is a multiplier."""
    layout, found = system.model.layout, np.zeros(system.size, bool)
    between = [
        index
        for index, patch in layout.topology.patches.items()
        if patch.outer is not None
        and any((patch.inner in own) != (patch.outer in own) for own in layout.materials.values())
    ]
    if between:
        found[: layout.size] = bits(layout.space.GetDofs(layout.topology.surface(between)))
    for _, place, _ in system.held:
        found[place] = True
    return found


def _members(system: System, cells: np.ndarray, in_cells: Matrix, cluster: np.ndarray) -> Matrix:
    """A row for each cluster, and then one for each unknown that lies in no star."""
    rows, corners = np.nonzero(cells >= 0)
    touches = np.ones(len(rows), np.int32), (cluster[cells[rows, corners]], rows)
    around = narrow(sparse.coo_array(touches, shape=(cluster.max() + 1, len(cells))))
    around.data[:] = 1
    members = narrow(around @ narrow(in_cells.astype(np.int32)))
    supports = np.bincount(in_cells.indices, minlength=system.size)
    inside = members.data == supports[members.indices]
    clusters, dofs = [rows_of(members)[inside]], [members.indices[inside]]
    for _, place, multipliers in system.held:
        clusters.append(cluster[multipliers.vertices])
        dofs.append(np.arange(place.start, place.stop))
    covered = np.bincount(np.concatenate(dofs), minlength=system.size) > 0
    alone = np.flatnonzero(system.used & ~covered)
    places = (
        np.concatenate([*clusters, members.shape[0] + np.arange(len(alone))]),
        np.concatenate([*dofs, alone]),
    )
    shape = members.shape[0] + len(alone), system.size
    return narrow(sparse.coo_array((np.ones(len(places[0]), bool), places), shape=shape))


def _in_space_order(cluster: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The clusters, numbered from zero in the order of a k-d tree."""
    _, first, number = np.unique(cluster, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(cKDTree(points[first]).indices)[number])
