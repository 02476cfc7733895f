"""The unknowns of one field on a surface, in terms of those of another there or on a translate."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, cached_property
from itertools import product
from typing import Any

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import LoadForm, vector_of
from ngbiot.assembly.overlaps import pieces
from ngbiot.errors import SetupError
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.model.onto import Faces
from ngbiot.model.surfaces import Surface


class End:
    """A field on a surface. Of a vector, `dofs` are those of x; each axis is a `stride` further."""

    def __init__(self, model: Model, field: Field, surface: Surface) -> None:
        self.model, self.field, self.surface, layout = model, field, surface, model.layout
        self.faces, parts = Faces(surface.region), layout.parts[field]
        self.is_vector = layout.is_vector(field)
        self.stride = parts[0].space.ndof // layout.mesh.dim * self.is_vector
        self._spaces = [p.space.components[0] if self.is_vector else p.space for p in parts]
        self.patches, self.dofs, self._elements = [], [], []
        owners = {i: n for n, part in enumerate(parts) for i in layout.patches(part.materials)}
        for number in self.faces.numbers.tolist():
            facet = ngsolve.ElementId(ngsolve.BND, number)
            self.patches.append(patch := layout.mesh[facet].index)
            space, start = self._spaces[owners[patch]], parts[owners[patch]].dofs.start
            self.dofs.append(start + np.array(space.GetDofNrs(facet)))
            self._elements.append(space.GetFE(facet))

    def shapes(self, row: int, references: np.ndarray) -> np.ndarray:
        """A row for each point, with the values of a facet's basis functions."""
        return np.array([self._elements[row].CalcShape(s, t) for s, t in references.tolist()])

    def integrals(self) -> np.ndarray:
        """Those of the basis functions; of a vector, those of its first component."""
        layout = self.model.layout
        found = np.zeros(layout.size)
        for part, space in zip(layout.parts[self.field], self._spaces, strict=True):
            weighted = layout.topology.weighted(space.TestFunction())
            found[part.dofs][: space.ndof] = vector_of(
                LoadForm([weighted * self.surface.ds], space)
            )
        return found

    def scalar(self, row: Iterable[int]) -> int:
        """The unknown of x for some unknowns that differ only in their axis."""
        start = self.model.layout.dofs[self.field].start
        return start + (min(row) - start) % self.stride if self.stride else min(row)

    @cached_property
    def places(self) -> np.ndarray:
        """For each unknown, the mean of the middles of its facets."""
        dofs, size = np.concatenate(self.dofs), self.model.layout.size
        middles = np.repeat(self.faces.centres, [*map(len, self.dofs)], axis=0)
        sums = np.array([np.bincount(dofs, each, size) for each in middles.T])
        return np.asarray((sums / np.bincount(dofs, minlength=size).clip(min=1)).T)

    def takers(self, sizes: np.ndarray) -> np.ndarray:
        """The unknowns with an integral that are on no other surface; vertices only for order 1."""
        layout, found = self.model.layout, np.zeros(self.model.layout.size, bool)
        for dofs, count in zip(self.dofs, self.faces.counts, strict=True):
            found[dofs[count * (self.field.order > 1) :]] = True
        if rest := layout.reach(self.field) - self.surface._patches:
            others = End(self.model, self.field, Surface(self.model.data, rest, frozenset()))
            found[np.concatenate(others.dofs)] = False
        return np.flatnonzero(found & (abs(sizes) > 1e-9 * abs(sizes).max()))


def interpolation(model: Model, own: End, other: End) -> tuple[sparse.csr_array, bool]:
    """A row for each unknown of `own`, with those of `other` in it; and whether that is exact."""
    faces, size, order = own.faces, model.layout.size, int(own.field.order)
    lattices = [_lattice(count, order) for count in faces.counts.tolist()]
    rows = np.repeat(np.arange(len(lattices)), [*map(len, lattices)])
    references, is_matched = np.concatenate(lattices), True
    shift = np.zeros(model.topology.dim)
    if own.surface._patches != other.surface._patches:
        shift = _shift(model, own, other)
        twins, _, gaps = other.faces.nearest(faces.centres - shift)
        moved = abs(other.faces.centres[twins] + shift - faces.centres).max(axis=1)
        is_matched = len(twins) == len(other.dofs) and bool((moved < 1e-7 * faces.sizes).all())
        rows, references, gaps = other.faces.nearest(faces.at(rows, references) - shift)
        back = own.faces.nearest(other.faces.centres + shift)[2]
        if max(gaps.max(), back.max()) > 0.2:
            raise SetupError(f"{own.surface} is not a translate of {other.surface}.")
    entries, done, start = [], np.zeros(size, bool), 0
    for row, (dofs, lattice) in enumerate(zip(own.dofs, lattices, strict=True)):
        inverse, new = np.linalg.inv(own.shapes(row, lattice)), ~done[dofs]
        there, points = rows[start : start + len(lattice)], references[start : start + len(lattice)]
        for twin in np.unique(there) if new.any() else ():
            block = inverse[new][:, there == twin] @ other.shapes(twin, points[there == twin])
            places = np.meshgrid(dofs[new], other.dofs[twin], indexing="ij")
            entries.append([each.ravel() for each in (block, *places)])
        done[dofs], start = True, start + len(lattice)
    values, *indices = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, indices), shape=(size, size))
    # The places of two matching surfaces agree only to the digits of a mesh file.
    whole = matrix.data.round()
    matrix.data = np.where(abs(matrix.data - whole) < 1e-6 * order**3, whole, matrix.data)
    matrix.eliminate_zeros()
    if is_matched and order >= other.field.order:
        return matrix, True
    return _conserving(own, other, matrix, shift), False


def _conserving(
    own: End, other: End, matrix: sparse.csr_array, shift: np.ndarray
) -> sparse.csr_array:
    """With the integral over each facet kept, so that a uniform stress or flux passes exactly.

    What interpolation loses on a facet goes to the nearest unknowns that no other surface shares.
    """
    from scipy.spatial import KDTree

    mine, theirs = _overlaps(own, other, shift)
    sizes = mine.sum(axis=0)
    takers = own.takers(sizes)
    if not len(takers):
        return matrix
    count = min(len(takers), 2 * len(shift) - 3)
    near = takers[KDTree(own.places[takers]).query(own.faces.centres, [*range(1, count + 1)])[1]]
    shares = sizes[near] / (sizes[near] ** 2).sum(axis=1, keepdims=True)
    places = near.ravel(), np.repeat(np.arange(len(near)), count)
    spread = sparse.csr_array((shares.ravel(), places), shape=mine.shape[::-1])
    matrix = sparse.csr_array(matrix + spread @ (theirs - mine @ matrix))
    if own.is_vector and own.model.data.curve_order > 1:
        # Facets with a curved rim hold a little more or less, and a fluid must not leak.
        sizes = own.integrals()
        lost, taker = other.integrals() - sizes @ matrix, takers[abs(sizes[takers]).argmax()]
        columns = np.flatnonzero(abs(lost) > 1e-13 * abs(sizes).max())
        entries = lost[columns] / sizes[taker], (np.full(len(columns), taker), columns)
        matrix = sparse.csr_array(matrix + sparse.csr_array(entries, shape=matrix.shape))
    matrix.data[abs(matrix.data) < 1e-14] = 0
    matrix.eliminate_zeros()
    return matrix


def _overlaps(own: End, other: End, shift: np.ndarray) -> list[sparse.csr_array]:
    """For each end, the integrals of its functions over each facet of the first."""
    order, entries = int(max(own.field.order, other.field.order)) + 1, (list[Any](), list[Any]())
    for row, twin, points, weights in pieces(own.faces, other.faces, shift, order):
        weights = weights * (points[:, 0] * 2 * np.pi if own.model.revolution else 1)
        for found, end, facet, places in zip(
            entries, (own, other), (row, twin), (points, points - shift), strict=True
        ):
            references = end.faces.projected(np.full(len(places), facet), places)
            dofs = end.dofs[facet]
            found.append((weights @ end.shapes(facet, references), np.full(len(dofs), row), dofs))
    columns = ([np.concatenate(each) for each in zip(*found, strict=True)] for found in entries)
    shape = len(own.dofs), own.model.layout.size
    return [sparse.csr_array((values, places), shape=shape) for values, *places in columns]


def _shift(model: Model, own: End, other: End) -> np.ndarray:
    ends = [each.faces.corners[each.faces.vertices >= 0] for each in (own, other)]
    one, two = ((each.min(axis=0) + each.max(axis=0)) / 2 for each in ends)
    if model.revolution is not None and abs(one - two)[0] > model.data.core:
        raise SetupError("an axisymmetric model can repeat only along its axis.")
    if abs(own.surface.area / other.surface.area - 1) > 0.02:
        raise SetupError(
            f"{own.surface} is not a translate of {other.surface}: they differ in size."
        )
    return np.asarray(one - two)


@cache
def _lattice(corners: int, order: int) -> np.ndarray:
    """As many evenly spaced reference points as a facet has unknowns."""
    steps = product(range(order + 1), range(order + 1 if corners > 2 else 1))
    return np.array([(i, j) for i, j in steps if corners != 3 or i + j <= order]) / order
