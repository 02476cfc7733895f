"""The shape that a mesh had at one moment. NGSolve lets users change a mesh in place."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.archive import to_arrays
from ngbiot.mesh.lineage import origin_arrays


class Remembered:
    """`arrays` rebuild the mesh as it was; None if they cannot."""

    def __init__(self, mesh: ngsolve.Mesh) -> None:
        self._mesh, self._stamp = mesh, _stamp(mesh)
        self._deformation = mesh.deformation
        self.arrays: dict[str, np.ndarray] | None = None
        with suppress(SetupError):
            if not mesh.deformation:
                self.arrays = to_arrays(mesh, brief=True) | origin_arrays(mesh)

    @property
    def has_changed(self) -> bool:
        """Whether it has been refined, curved, moved or renamed since."""
        return _stamp(self._mesh) != self._stamp

    def known(self) -> dict[str, np.ndarray]:
        """The arrays, or an error."""
        if self.arrays is None:
            raise SetupError(
                "This mesh was deformed, so ngbiot has no copy of it as it was. Take what you need "
                "from a state before you change its mesh, or send it to another process."
            )
        return self.arrays

    def check(self, *, deformation: bool = False) -> None:
        if self.has_changed or (deformation and self._mesh.deformation is not self._deformation):
            raise SetupError(
                "The mesh has been refined, curved, deformed, moved or renamed since this "
                "Simulation was made. Make a new Simulation on it."
            )

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Take off, for a while, a deformation that the user has put on for drawing."""
        present = self._mesh.deformation
        try:
            self._deform(self._deformation)
            yield
        finally:
            self._deform(present)

    def _deform(self, deformation: ngsolve.GridFunction | None) -> None:
        if deformation is not self._mesh.deformation:
            if deformation is None:
                self._mesh.UnsetDeformation()
            else:
                self._mesh.SetDeformation(deformation)


def _stamp(mesh: ngsolve.Mesh) -> tuple[object, ...]:
    points = np.asarray(mesh.ngmesh.Coordinates())
    # A sample keeps this cheap enough for every probe, and the sum sees any single vertex move.
    sample = zlib.crc32(points[:: 1 + len(points) // 256].tobytes())
    names = mesh.GetMaterials(), mesh.GetBoundaries()
    return mesh.ne, points.shape, sample, float(points.sum()), mesh.GetCurveOrder(), names
