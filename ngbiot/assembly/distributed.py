"""Assembly on a mesh that Netgen has distributed over the MPI ranks.

The plugins state their terms a second time, on each rank's own cells. The unknowns keep the
numbers that they have on the whole mesh, so nothing else depends on the number of ranks.
"""

from __future__ import annotations

import logging
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import ngsolve
import numpy as np
from netgen import meshing

from ngbiot.assembly.cells import Cells, Piece
from ngbiot.errors import SetupError
from ngbiot.kinds import Codimension, Expression, Value
from ngbiot.mesh import edit
from ngbiot.mesh.assemble import new_netgen_mesh
from ngbiot.mesh.cells import Elements, add_elements, elements_of, find_rows
from ngbiot.mesh.curvature import curve_order
from ngbiot.mesh.names import region
from ngbiot.mesh.topology import Topology
from ngbiot.model.context import Context
from ngbiot.model.data.coefficients import Coefficient
from ngbiot.model.data.expressions import FIXED, summands, walk
from ngbiot.model.data.placing import Data
from ngbiot.model.hooks import describe
from ngbiot.model.items import Field, Term
from ngbiot.model.layout import Layout
from ngbiot.model.model import Model
from ngbiot.runtime import ranks

# A function on the user's mesh, or one taken from a neighbouring cell, needs the whole mesh.
_WHOLE = {"grid function", "opaque", "neighbour", FIXED}


def distributed(model: Model, pieces: list[Piece]) -> list[Piece]:
    """The pieces on this rank's own cells, or else on the first rank."""
    _compare(model)
    on_first = [replace(piece, cells=piece.cells if ranks.is_first() else None) for piece in pieces]
    try:
        share = Share(model.topology.mesh)
    except RuntimeError as error:  # Netgen knows only some MPI libraries.
        logging.getLogger("ngbiot").warning(
            "Netgen cannot use this MPI (%s), so rank 0 assembles alone. All ranks solve.", error
        )
        return on_first
    if model.space is not model.layout.space:
        return on_first
    topology = _LocalTopology(model.topology, share.mesh)
    layout = _LocalLayout(topology, model.layout)
    context = Context(layout, _LocalData(model.data, topology), model.plugins.instances)
    terms = [
        item
        for _, item in model.plugins.collect("ngbiot_terms", context=context)
        if isinstance(item, Term)
    ]
    numbers = np.full(layout.size, -1, dtype=np.int32)
    for field in layout.fields:
        for here, there in zip(layout.parts[field], model.layout.parts[field], strict=True):
            is_number = field.space is ngsolve.NumberSpace
            within = (
                np.zeros(here.space.ndof, int)
                if is_number
                else share.numbers(here.space, there.space)
            )
            numbers[here.dofs] = np.where(within < 0, -1, there.dofs.start + within)
    own = Cells(layout.space, numbers)
    found = []
    for piece, local in zip(on_first, summands(term.integral for term in terms), strict=True):
        node = model.read(piece.integrand)
        if not (node.leaves & _WHOLE or (piece.kind in ("load", "offset") and node.has_cut)):
            piece = replace(piece, integral=local.coef * local.symbol, cells=own)
        found.append(piece)
    return found


def _compare(model: Model) -> None:
    """Raise unless all ranks have the same terms, with the same numbers in them."""
    texts = [describe(plugin).encode() for plugin in model.plugins.instances]
    for node in walk(model.inputs):
        has_numbers = node.kind in ("constant", "image") or re.search("Scale|BSpline", node.name)
        texts.append(node.cf.data["data"] if has_numbers else node.name.encode())
    for _, item in model.point_loads + model.constraints:
        texts += [repr(getattr(item, "point", None)).encode(), *_numbers(item.value)]
    ranks.agree("their plugins or their data", [zlib.crc32(b"".join(texts))])


def _numbers(value: Value) -> list[bytes]:
    """The plain numbers in a user's value."""
    if isinstance(value, Coefficient | Mapping):
        value = list(value.values()) if isinstance(value, Mapping) else [value.value]
    if isinstance(value, list | tuple | np.ndarray):
        return [text for part in value for text in _numbers(part)]
    return [repr(float(value)).encode()] if isinstance(value, Real) else []


class Share:
    """This rank's `mesh`, and the number that each of its elements has in the whole one."""

    def __init__(self, whole: ngsolve.Mesh) -> None:
        dim, points = whole.dim, np.array(whole.ngmesh.Coordinates()[: whole.nv])
        cells, facets = elements_of(whole.ngmesh, dim), elements_of(whole.ngmesh, dim - 1)
        sums = [
            zlib.crc32(a.tobytes()) for a in (points, cells.vertices, cells.index, facets.vertices)
        ]
        if any(other != sums for other in ranks.gather(sums, "distributes a mesh")):
            raise SetupError(
                "The ranks have different meshes. Build or read the same whole mesh on every rank, "
                "and do not distribute it: ngbiot does that."
            )
        if ranks.is_first():
            local = _straight_copy(whole, points, cells, facets).Distribute(ranks.world)
        else:
            local = meshing.Mesh.Receive(ranks.world)
        self.mesh = ngsolve.Mesh(local)

        own_cells, own_facets = elements_of(local, dim), elements_of(local, dim - 1)
        self.elements: dict[Codimension, np.ndarray] = {
            ngsolve.VOL: np.zeros(0, int),
            ngsolve.BND: np.zeros(0, int),
        }
        if len(own_cells):
            # Netgen does not tell the global numbers, but it copies coordinates exactly.
            own_points = np.array(local.Coordinates())
            _, names = np.unique(np.vstack([points, own_points]), axis=0, return_inverse=True)
            here, there = np.append(names[len(points) :], -1), np.append(names[: len(points)], -1)
            found = find_rows(there[cells.vertices], here[own_cells.vertices])
            vertices = np.full(len(own_points) + 1, -1)
            vertices[own_cells.vertices] = cells.vertices[found, : own_cells.vertices.shape[1]]
            # NGSolve orients its basis by the order of the vertices.
            if (found < 0).any() or (np.diff(vertices[:-1]) <= 0).any():
                raise SetupError(
                    "Netgen has reordered this mesh in distributing it. Run it on one process."
                )
            self.elements[ngsolve.VOL] = found
            if len(own_facets):
                self.elements[ngsolve.BND] = find_rows(
                    facets.vertices, vertices[own_facets.vertices]
                )
        if curve_order(whole) > 1:
            self._bend(whole)

    def numbers(self, local: ngsolve.FESpace, whole: ngsolve.FESpace) -> np.ndarray:
        """The number in the whole space of each local unknown; -1 for unused ones."""
        here: list[int] = []
        there: list[int] = []
        for kind, numbers in self.elements.items():
            for own, number in enumerate(numbers.tolist()):
                here += local.GetDofNrs(ngsolve.ElementId(kind, own))
                there += whole.GetDofNrs(ngsolve.ElementId(kind, number))
                if len(here) != len(there):
                    raise SetupError(
                        "A field's space changes when it is distributed. Run "
                        "this model on one process."
                    )
        result = np.full(local.ndof + 1, -1, dtype=np.int32)
        result[np.maximum(here, -1).astype(int)] = there
        return result[:-1]

    def _bend(self, whole: ngsolve.Mesh) -> None:
        """Give the straight cells the shape of the curved ones, with no need of the geometry."""
        order = curve_order(whole)
        shape, offset = (
            ngsolve.GridFunction(ngsolve.VectorH1(mesh, order=order)) for mesh in (whole, self.mesh)
        )
        shape.Set(ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: whole.dim]), dual=True)
        values = shape.vec.FV().NumPy()
        values.reshape(whole.dim, -1)[:, : whole.nv] = 0
        offset.vec.FV().NumPy()[:] = values[self.numbers(offset.space, shape.space)]
        self.mesh.SetDeformation(offset)


def _straight_copy(
    whole: ngsolve.Mesh, points: np.ndarray, cells: Elements, facets: Elements
) -> meshing.Mesh:
    copy = new_netgen_mesh(points, whole.GetMaterials())
    for name in whole.GetBoundaries():
        edit.add_boundary(copy, name)
    add_elements(copy, cells)
    add_elements(copy, facets)
    return copy


class _LocalTopology(Topology):
    """The names and patches of the whole mesh, with regions of the local one."""

    def __init__(self, whole: Topology, mesh: ngsolve.Mesh) -> None:
        vars(self).update(
            vars(whole), mesh=mesh, regions=whole.regions, boundaries=whole.boundaries
        )

    def volume(self, indices: Iterable[int]) -> ngsolve.Region:
        return region(self.mesh, ngsolve.VOL, indices)

    def surface(self, indices: Iterable[int]) -> ngsolve.Region:
        return region(self.mesh, ngsolve.BND, indices)


class _LocalLayout(Layout):
    def __init__(self, topology: Topology, whole: Layout) -> None:
        self._whole = whole
        super().__init__(topology, whole.fields)

    def _takes_no_region(self, field: Field, space: ngsolve.FESpace) -> bool:
        return field in self._whole.unconfined  # A rank may have no cells, but all must act alike.

    def _where(self, materials: frozenset[int]) -> object:
        # Without the boundaries, interface terms vanish where a partition cuts the mesh.
        return {
            ngsolve.VOL: self.topology.volume(materials),
            ngsolve.BND: self.topology.surface(self.patches(materials)),
        }

    def _space(self, field: Field, materials: frozenset[int]) -> ngsolve.FESpace:
        # NumberSpace crashes on a distributed mesh. Hat functions that all share one unknown add
        # up to the same constant.
        if field.space is ngsolve.NumberSpace:
            field = Field(field.name, field.region)
        return super()._space(field, materials)


class _LocalData(Data):
    """Data that has been checked on the whole mesh."""

    def __init__(self, whole: Data, topology: Topology) -> None:
        super().__init__(topology)
        self._whole, self.extra_order = whole, whole.extra_order

    def bulge(self, order: int) -> Expression | None:
        return self._whole.bulge(order)

    def _at_home(self, cf: Expression) -> Expression:
        return self._whole._at_home(cf)

    def area(self, patches: frozenset[int]) -> float:
        return self._whole.area(patches)

    def _check(self, *arguments: Any) -> None:
        pass
