"""How the vertices of a drawn mesh move."""

from __future__ import annotations

import ngsolve
import numpy as np

from ngbiot.measures.source import Quantity
from ngbiot.mesh.topology import Topology
from ngbiot.model.layout import bits
from ngbiot.storage.lattice import lattices


class Motion:
    """The solid's displacement, continued smoothly through the other regions.

    Outside the solid, vertices slide along walls that lie across an axis, and stay on other walls.
    """

    def __init__(self, topology: Topology, displacement: Quantity, vertices: np.ndarray) -> None:
        mesh, self._value = topology.mesh, displacement.value
        groups = list(lattices(mesh, topology.volume(displacement.materials), 1))
        numbers = np.arange(mesh.nv, dtype=np.uint64)
        self._corners = np.concatenate([group.points.ravel() for group in groups])
        self._solid = np.concatenate([group.keys(numbers).ravel() for group in groups]).astype(int)
        space = ngsolve.H1(mesh, order=1, autoupdate=False)
        self._parts = [ngsolve.GridFunction(space, autoupdate=False) for _ in range(mesh.dim)]
        size = np.ptp(vertices, axis=0).max()
        free = np.ones((mesh.nv, mesh.dim), dtype=bool)
        free[self._solid] = False
        for index, patch in topology.patches.items():
            if patch.outer is None:
                on_wall = bits(space.GetDofs(topology.surface({index})))
                across = np.ptp(vertices[on_wall], axis=0) < 1e-9 * size
                free[on_wall] &= ~across & across.any()
        trial, test = space.TnT()
        # The second term serves parts of the mesh that touch no solid.
        energy = ngsolve.grad(trial) * ngsolve.grad(test) + 1e-6 / size**2 * trial * test
        self._matrix = ngsolve.BilinearForm(energy * ngsolve.dx).Assemble().mat
        self._inverses = [
            self._matrix.Inverse(ngsolve.BitArray(each.tolist()), inverse="sparsecholesky")
            for each in free.T
        ]

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The present motion of the vertices, and of some mesh points."""
        values = self._value(self._corners).T
        for part, column, inverse in zip(self._parts, values, self._inverses, strict=True):
            part.vec[:] = 0
            part.vec.FV().NumPy()[self._solid] = column
            part.vec.data -= (inverse * (self._matrix * part.vec).Evaluate()).Evaluate()
        vertices = np.column_stack([part.vec.FV().NumPy() for part in self._parts])
        if not len(points):
            return vertices, vertices[:0]
        return vertices, ngsolve.CF(tuple(self._parts))(points)
