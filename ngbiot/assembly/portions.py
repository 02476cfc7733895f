"""Dealing out the cells and the unknowns to the MPI ranks.

Every rank has the whole mesh, and the plugins' terms on it. It assembles them on its own cells, in
a space that is compressed to the unknowns there, and sends the rows of others to their owners.
"""

from __future__ import annotations

import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from numbers import Real

import ngsolve
import numpy as np

from ngbiot.assembly.cells import Cells, incidence
from ngbiot.assembly.partition import Partition
from ngbiot.errors import SetupError
from ngbiot.kinds import Integral, Summand, Value
from ngbiot.mesh.bisection import bisected
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.coefficients import Coefficient
from ngbiot.model.data.expressions import is_on_skeleton, is_on_surface, summands, walk
from ngbiot.model.hooks import describe
from ngbiot.model.layout import bits, is_nodal
from ngbiot.model.model import Model
from ngbiot.runtime import memory, ranks
from ngbiot.runtime.algebra import compact, narrow
from ngbiot.runtime.split import Selection, Split

_CODIMENSIONS = {"BBND": ngsolve.BBND, "BBBND": ngsolve.BBBND}


class Portion(Cells):
    """This rank's cells. `tied` has the vertex of each unknown that comes after the fields."""

    def __init__(
        self, model: Model, whole: Cells, blocks: Sequence[slice], tied: np.ndarray
    ) -> None:
        _compare(model)
        layout, mesh, rank = model.layout, model.layout.mesh, ranks.number()
        cells, facets = (elements_of(mesh.ngmesh, mesh.dim - each).vertices for each in (0, 1))
        in_cells, points = incidence(model.space), np.array(mesh.ngmesh.Coordinates())[: mesh.nv]
        self.vertex_owners = vertices = bisected(
            points, cells, np.diff(in_cells.indptr) ** 1.5, ranks.count()
        )
        # An unknown that is in no cell may go anywhere.
        owners = np.arange(model.space.ndof, dtype=np.int32) % ranks.count()
        owners[in_cells.indices] = np.repeat(vertices[cells[:, 0]], np.diff(in_cells.indptr))
        for start in _vertex_values(model):
            owners[start : start + mesh.nv] = vertices
        self.partition = Partition(blocks, np.concatenate([owners[: layout.size], vertices[tied]]))

        self._model, self._has = model, [vertices[each[:, 0]] == rank for each in (cells, facets)]
        near = np.append(vertices == rank, False)
        if model.couples_neighbours:
            near[cells[self._has[0]]], near[-1] = True, False
        active = bits(model.space.FreeDofs())
        active[in_cells.indices] = False
        active[in_cells[np.flatnonzero(near[cells].any(axis=1))].indices] = True
        space = ngsolve.Compress(model.space, ngsolve.BitArray(active.tolist()))
        seen, expansion = np.flatnonzero(active), None
        if whole.expansion is not None:
            seen, expansion = compact(narrow(whole.expansion[seen]))
        super().__init__(space, expansion)
        self._seen = Selection(self.partition.position[seen], self.partition.size)
        self._constants = [
            kind(mesh, order=0, autoupdate=False) for kind in (ngsolve.L2, ngsolve.SurfaceL2)
        ]
        self._indicator = ngsolve.GridFunction(self._constants[0], autoupdate=False)
        self._indicator.vec.FV().NumPy()[:] = self._has[0]

    def confined(self, integral: Integral) -> Integral:
        (each,) = summands([integral])
        if not is_on_skeleton(each, *self._model.scalars):
            return integral
        return ngsolve.IfPos(self._indicator - 0.5, each.coef, 0) * each.symbol

    def elements(self, summand: Summand) -> np.ndarray | None:
        if is_on_skeleton(summand, *self._model.scalars):
            return None
        if codimension := _CODIMENSIONS.get(str(ngsolve.CF(1) * summand.symbol).split()[-1]):
            return self._edges_or_points(summand, codimension)
        # The measure may have a mask of its own, which NGSolve does not tell and would overwrite.
        kind = int(is_on_surface(summand))
        sizes = ngsolve.LinearForm(self._constants[kind].TestFunction() * summand.symbol).Assemble()
        return np.asarray(self._has[kind] & (sizes.vec.FV().NumPy() != 0))

    def _edges_or_points(self, summand: Summand, codimension: ngsolve.VorB) -> np.ndarray:
        mesh, test = self._model.layout.mesh, self._model.scalars[1]
        firsts = np.array([each.vertices[0].nr for each in mesh.Elements(codimension)], dtype=int)
        sizes = []
        for is_masked in (False, True):
            integrator = (test * summand.symbol)[0].MakeLFI()
            if is_masked:
                integrator.SetDefinedOnElements(ngsolve.BitArray([True] * len(firsts)))
            sizes.append(ngsolve.LinearForm(test.space).Add(integrator).Assemble().vec[0])
        if not np.isclose(sizes[0], sizes[1], atol=0):
            raise SetupError(
                "Under MPI, a term on edges or points takes no definedonelements. Give them a "
                "name, and use definedon."
            )
        return np.asarray(self.vertex_owners[firsts] == ranks.number())

    def quietly(self) -> AbstractContextManager[None]:
        return _without_stderr()

    def matrix(self, assembled: ngsolve.BaseMatrix, size: int, *, spend: bool = False) -> Split:
        matrix = Split.summed(self._summand(assembled, spend), self._seen.numbers, size)
        memory.release_freed()
        return matrix

    def add(self, assembled: ngsolve.BaseVector, total: np.ndarray) -> None:
        seen = np.zeros(len(self._seen.numbers))
        super().add(assembled, seen)
        total += self._seen.send(seen)

    def restrict(self, values: np.ndarray) -> np.ndarray:
        return super().restrict(self._seen.fetch(values))


def _vertex_values(model: Model) -> Iterator[int]:
    """Where the values at the vertices start. Multigrid needs those at one vertex on one rank."""
    for field, parts in model.layout.parts.items():
        count = model.topology.dim if field.space is ngsolve.VectorH1 else 1
        for part in parts if is_nodal(field) else ():
            yield from range(part.dofs.start, part.dofs.stop, part.space.ndof // count)


@contextmanager
def _without_stderr() -> Iterator[None]:
    """NGSolve remarks that the trial functions are those of the space before its compression."""
    sys.stderr.flush()
    original = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _compare(model: Model) -> None:
    """Raise unless all ranks have the same mesh and the same terms, with the same numbers."""
    mesh = model.layout.mesh
    cells, facets = (elements_of(mesh.ngmesh, mesh.dim - each) for each in (0, 1))
    points, order = np.array(mesh.ngmesh.Coordinates()), np.array(model.data.curve_order)
    arrays = points, order, cells.vertices, cells.index, facets.vertices
    if len(set(ranks.gather(tuple(zlib.crc32(each.tobytes()) for each in arrays)))) > 1:
        raise SetupError(
            "The ranks have different meshes. Build or read the same whole mesh on every rank, "
            "and do not distribute it: ngbiot does that."
        )
    texts = [describe(plugin).encode() for plugin in model.plugins.instances]
    for node in walk(model.inputs):
        has_numbers = node.kind in ("constant", "image") or re.search("Scale|BSpline", node.name)
        texts.append(node.cf.data["data"] if has_numbers else node.name.encode())
    for _, item in model.point_loads + model.constraints:
        texts += [repr(getattr(item, "point", None)).encode(), *_numbers(item.value)]
    texts += [text for _, tie in model.ties for text in _numbers(tie.offset)]
    ranks.agree("their plugins or their data", [zlib.crc32(b"".join(texts))])


def _numbers(value: Value) -> list[bytes]:
    """The plain numbers in a user's value."""
    if isinstance(value, Coefficient | Mapping):
        value = list(value.values()) if isinstance(value, Mapping) else [value.value]
    if isinstance(value, list | tuple | np.ndarray):
        return [text for part in value for text in _numbers(part)]
    return [repr(float(value)).encode()] if isinstance(value, Real) else []
