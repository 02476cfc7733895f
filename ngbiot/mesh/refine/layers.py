"""Thin layers at walls. A mesh remembers how it got them, so that it can be refined below them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh import arguments
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.lineage import hand_down
from ngbiot.mesh.names import FAMILY
from ngbiot.mesh.refine.halving import halved
from ngbiot.mesh.refine.slicing import sliced
from ngbiot.mesh.refine.subdivision import Children, Subdivision, checked, family, fingerprint

GROWTH = 2.0
# A layer is at least this share of the coordinates, or rounding would distort it. In 3D some slices
# are needles, which need this share of the mean of the coordinates and the cells' size.
_THINNEST, _NEEDLES = 1e-10, 1e-7


def with_layers(
    mesh: ngsolve.Mesh,
    boundary: str | int | Sequence[str | int],
    region: str | int | Sequence[str | int],
    thickness: float,
    *,
    growth: float = GROWTH,
) -> ngsolve.Mesh:
    """A copy of the mesh whose cells in `region` thin toward `boundary`, down to `thickness`.

    Each layer ends at most `growth` times as far from the boundary as it begins. The mesh keeps its
    names and its curved shape. Its cells must be triangles or tetrahedra.
    """
    who = "with_layers"
    thickness = arguments.positive(who, "thickness", thickness)
    if arguments.finite(who, "growth", growth) < 1.2:
        raise SetupError(f"{who}: growth must be at least 1.2, not {growth!r}.")
    topology = checked(mesh, who)
    materials = topology.regions(region, who)
    patches = topology.boundaries(boundary, who, touching=materials)
    layering = Layering.of(topology.mesh)
    cells, sides = (elements_of(layering.base.ngmesh, mesh.dim - each) for each in (0, 1))
    wanted = np.where(np.isin(cells.index, list(materials)), thickness, np.inf)
    layering = layering.adding(sides.vertices[np.isin(sides.index, list(patches))], wanted)
    return replace(layering, growth=min(growth, layering.growth or growth)).build(who)


@dataclass(frozen=True, eq=False)
class Layering:
    """A `base` mesh, its facets that are walls, and the first `thickness` in each of its cells."""

    base: ngsolve.Mesh
    wall: np.ndarray
    thickness: np.ndarray
    growth: float = 0.0

    @staticmethod
    def of(mesh: ngsolve.Mesh) -> Layering:
        """What the mesh was built from; or the mesh itself, with no walls."""
        mark, arrays, *rest = vars(mesh).get("_ngbiot_layers", (None, None))
        if mark != _mark(mesh):
            return Layering.bare(mesh)
        base = from_arrays(arrays)
        vars(base)[FAMILY] = family(mesh)
        layering = Layering(base, *rest)
        hand_down(mesh, base, np.unique(layering.slices.cells.root, return_index=True)[1])
        return layering

    @staticmethod
    def bare(mesh: ngsolve.Mesh) -> Layering:
        return Layering(mesh, np.zeros((0, mesh.dim), int), np.full(mesh.ne, np.inf))

    @cached_property
    def slices(self) -> Subdivision:
        whole = Subdivision.of(self.base)
        if not len(self.wall):
            return whole
        return sliced(whole, self.wall, self.thickness, self.growth or GROWTH)

    def adding(self, wall: np.ndarray, thickness: np.ndarray) -> Layering:
        """With a further wall. Only the cells that touch it take their `thickness`."""
        cells = elements_of(self.base.ngmesh, self.base.dim).vertices
        wanted = np.where(np.isin(cells, wall).any(axis=1), thickness, np.inf)
        wall = np.unique(np.sort(np.concatenate([self.wall, wall]), axis=1), axis=0)
        return replace(self, wall=wall, thickness=np.minimum(self.thickness, wanted))

    def refined(self, times: np.ndarray, who: str) -> Layering:
        """With each cell of the base halved so many times."""
        whole = Subdivision.of(self.base)
        count = len(whole.sides.root)
        # The walls are divided along with the boundary, as they may lie inside a region.
        walls = Children(self.wall, count + np.arange(len(self.wall)))
        whole = halved(replace(whole, sides=Children.joined([whole.sides, walls])), times)
        is_wall = whole.sides.root >= count
        base = replace(whole, sides=whole.sides.take(~is_wall)).build(who)
        blank = replace(Layering.bare(base), growth=self.growth)
        return blank.adding(whole.sides.nodes[is_wall], self.thickness[whole.cells.root])

    def build(self, who: str) -> ngsolve.Mesh:
        points = np.array(self.base.ngmesh.Coordinates())
        rounding = abs(points).max()
        size = np.ptp(points[elements_of(self.base.ngmesh, self.base.dim).vertices], axis=1)
        least = max(
            _THINNEST * rounding, _NEEDLES * (self.base.dim - 2) * (size.max() * rounding) ** 0.5
        )
        if self.thickness.min() < least:
            raise SetupError(
                f"{who}: layers of {self.thickness.min():.3g} are too thin for coordinates of this "
                f"size. The thinnest possible is {least:.3g}. Move the mesh nearer to the origin."
            )
        mesh = self.slices.build(who)
        if len(self.wall):
            arrays = to_arrays(self.base, brief=True)
            arrays = {key: each for key, each in arrays.items() if key not in ("edges", "faces")}
            recipe = _mark(mesh), arrays, self.wall, self.thickness, self.growth or GROWTH
            vars(mesh)["_ngbiot_layers"] = recipe
        return mesh


def _mark(mesh: ngsolve.Mesh) -> tuple[object, ...]:
    """It changes if the user changes the mesh in place."""
    return fingerprint(mesh), mesh.GetMaterials(), mesh.GetBoundaries()
