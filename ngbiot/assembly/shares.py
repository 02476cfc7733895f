"""What the terms on some cells or facets add to the equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import ngsolve
import numpy as np

from ngbiot.assembly.cells import Cells, Piece
from ngbiot.assembly.forms import LoadForm, bilinear_form, region_of
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.expressions import is_on_skeleton, is_on_surface
from ngbiot.model.items import Field
from ngbiot.model.model import Model


class Share:
    """Some pieces on the elements of a mask. Every process computes all of it."""

    def __init__(self, whole: Whole, pieces: Sequence[Piece], only: np.ndarray) -> None:
        self._whole, self.pieces, self.only = whole, pieces, only
        self._forms: dict[tuple[str, ...], LoadForm | ngsolve.BilinearForm | None] = {}

    def residual(self, values: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """`F - (C + N) rates - M values - G(values)`."""
        return np.asarray(
            self._vector(("load",), None)
            - self.rate(rates)
            - self._vector(("stiffness", "nonlinear"), values)
        )

    def rate(self, rates: np.ndarray) -> np.ndarray:
        return self._vector(("content", "rate"), rates)

    def content(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._vector(("content",), values) + self._vector(("offset",), None))

    def _mask(self, summand: object) -> np.ndarray:
        return self.only

    def _vector(self, kinds: tuple[str, ...], argument: np.ndarray | None) -> np.ndarray:
        cells, read = self._whole.cells, self._whole.model.read
        if kinds not in self._forms:
            integrals = [piece.integral for piece in self.pieces if piece.kind in kinds]
            if not integrals:
                self._forms[kinds] = None
            elif argument is None:
                self._forms[kinds] = LoadForm(
                    integrals, cells.space, read=read, only=self._mask, shared=self._whole.shared
                )
            else:
                self._forms[kinds] = bilinear_form(
                    integrals, cells.space, read=read, only=self._mask, has_matrix=False
                )
        form, total = self._forms[kinds], np.zeros(self._whole.model.layout.size)
        if isinstance(form, LoadForm):
            cells.add(form.Assemble().vec, total)
        elif form is not None and argument is not None:
            given, image = (ngsolve.BaseVector(cells.space.ndof) for _ in range(2))
            given.FV().NumPy()[:] = cells.restrict(argument)
            form.Apply(given, image)
            cells.add(image, total)
        return total


@dataclass(frozen=True, eq=False)
class Border:
    """The vertices that one material of a field shares with its others, and its cells there."""

    field: Field
    material: int
    vertices: np.ndarray
    share: Share


@dataclass(frozen=True, eq=False)
class Lining:
    """One piece of content on one patch, in the equation of a continuous scalar field."""

    field: Field
    patch: int
    share: Share


class Whole:
    """All pieces, on the whole mesh. `shared` are the cuts that occur in the matrices."""

    def __init__(
        self, model: Model, cells: Cells, pieces: Sequence[Piece], shared: frozenset[str]
    ) -> None:
        self.model, self.cells, self.pieces, self.shared = model, cells, pieces, shared

    def on_surfaces(self, field: Field) -> list[Piece]:
        """The pieces on boundaries and interfaces that may enter a field's equation."""
        return [piece for piece in self._entering(field) if is_on_surface(piece.integral[0])]

    def in_cells(self, field: Field) -> Share:
        """The others, on all cells."""
        pieces = [piece for piece in self._entering(field) if not is_on_surface(piece.integral[0])]
        return Share(self, pieces, np.ones(self.model.layout.mesh.ne, bool))

    def on_patches(self, pieces: Sequence[Piece], patches: frozenset[int]) -> Share:
        facets = elements_of(self.model.topology.mesh.ngmesh, self.model.topology.dim - 1)
        return Share(self, pieces, np.isin(facets.index, list(patches)))

    @cached_property
    def borders(self) -> list[Border]:
        """Those of all continuous scalar fields."""
        layout, found = self.model.layout, []
        cells = elements_of(layout.mesh.ngmesh, layout.mesh.dim)
        for field in layout.fields:
            materials = sorted(layout.materials[field])
            if field.space is not ngsolve.H1 or field.jumps or len(materials) == 1:
                continue
            own = [np.unique(cells.vertices[cells.index == index]) for index in materials]
            every = np.concatenate(own)
            shared = np.flatnonzero(np.bincount(every[every >= 0]) > 1)
            beside = np.isin(cells.vertices, shared).any(axis=1)
            pieces = [
                piece for piece in self._entering(field) if not is_on_surface(piece.integral[0])
            ]
            for index, vertices in zip(materials, own, strict=True):
                share = Share(self, pieces, beside & (cells.index == index))
                found.append(Border(field, index, np.intersect1d(vertices, shared), share))
        return found

    @cached_property
    def linings(self) -> list[Lining]:
        layout = self.model.layout
        found = [
            (field, piece, region_of(piece.integral[0], layout.mesh).Mask())
            for field in layout.fields
            for piece in (self.on_surfaces(field) if field.space is ngsolve.H1 else ())
            if piece.kind in ("content", "offset")
        ]
        return [
            Lining(field, patch, self.on_patches([piece], frozenset({patch})))
            for field, piece, mask in sorted(found, key=lambda each: (each[0].label, each[1].name))
            for patch in self.model.topology.patches
            if mask[patch]
        ]

    def _entering(self, field: Field) -> list[Piece]:
        model = self.model
        return [
            piece
            for piece in self.pieces
            if field in model.tested(piece.integral)
            and not is_on_skeleton(piece.integral[0], *model.scalars)
        ]
