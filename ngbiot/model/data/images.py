"""What NGSolve tells, and does not tell, of a `VoxelCoefficient`."""

from __future__ import annotations

import ngsolve
import numpy as np
from ngsolve import CF, IfPos

from ngbiot import clock
from ngbiot.kinds import Expression
from ngbiot.mesh.assemble import new_netgen_mesh
from ngbiot.mesh.cells import Elements, add_elements
from ngbiot.model.data.expressions import Node
from ngbiot.model.data.settings import Setting, existing


class Image:
    """The box and the voxels. Its `trafocf`, if it has one, shows only in its values."""

    def __init__(self, node: Node) -> None:
        self._cf, numbers = node.cf, node.archived()
        self._start, self._end = numbers.array("<f8"), numbers.array("<f8")
        shape = numbers.array("<u8")[::-1]
        self._voxels = numbers.array("<c16" if node.cf.is_complex else "<f8").reshape(shape)
        self.is_linear = bool(numbers.take("u1")[0])

    def at(self, position: Expression) -> Expression:
        """The voxels at another position. NGSolve reads past them on the far faces of the box."""
        inside = self._end - 1e-12 * np.maximum(self._end - self._start, abs(self._end))
        clamped = [IfPos(position[i] - end, end, position[i]) for i, end in enumerate(inside)]
        box = tuple(self._start), tuple(self._end)
        voxels = self._voxels.copy()
        return ngsolve.VoxelCoefficient(*box, voxels, self.is_linear, trafocf=CF(tuple(clamped)))

    def is_mapped(self) -> bool:
        """Whether it differs from its bare voxels, now or with the time and parameters moved."""
        random, dim = np.random.default_rng(0), max(2, len(self._start))
        start = np.pad(self._start, (0, dim - len(self._start)))
        size = np.pad(self._end - self._start, (0, dim - len(self._start)), constant_values=1)
        corners = start + size * np.vstack([np.zeros(dim), dim * np.eye(dim)])
        ngmesh = new_netgen_mesh(corners, ["box"])
        add_elements(ngmesh, Elements(dim, np.arange(dim + 1)[None], np.zeros(1, dtype=int)))
        mesh = ngsolve.Mesh(ngmesh)
        points = mesh(*(start + size * random.uniform(0.001, 0.999, (4096, dim))).T.copy())
        bare = self.at(CF((ngsolve.x, ngsolve.y, ngsolve.z)))(points)
        controls = [clock.t, *existing((ngsolve.Parameter,))]
        for shift in (0, 0.37, 1e9):
            moved = Setting(controls, [each.Get() * (1 + shift) + shift for each in controls])
            with clock.at(clock.t.Get()), moved.applied():
                if not np.allclose(self._cf(points), bare, rtol=1e-12, atol=0, equal_nan=True):
                    return True
        return False
