"""The mean of a field over a region or a boundary."""

from __future__ import annotations

import ngsolve
import numpy as np
from netgen.meshing import NgException
from ngsolve import CF

from ngbiot.errors import SetupError, quoted
from ngbiot.measures.source import Quantity, Source
from ngbiot.model.data.expressions import Node, Reader, branches, piecewise, rewritten, walk
from ngbiot.model.data.sides import check_current, on_facets
from ngbiot.model.items import Names


def of_quantity(
    source: Source, quantity: Quantity, region: Names | None, boundary: Names | None
) -> np.ndarray:
    """Of a quantity that is already cut down to the region."""
    topology, field = source.layout.topology, quantity.pieces[0].field
    if field is not None and field.boundary is not None:
        patches = source.layout.reach(field)
        if boundary is not None and not (
            patches := patches & topology.boundaries(boundary, "mean")
        ):
            raise SetupError(f"mean: {field} does not live on {boundary!r}.")
        return _mean(source, quantity.pieces[0].value, topology.surface(patches))
    if boundary is None:
        return _mean(source, quantity.value, topology.volume(quantity.materials))
    values = {}
    for index in topology.boundaries(boundary, "mean", touching=quantity.materials):
        patch = topology.patches[index]
        sides = [each for each in (patch.inner, patch.outer) if each in quantity.materials]
        pieces = [piece for piece in map(quantity.on, sides) if piece is not None]
        own = pieces[0].field
        is_continuous = own and own.space in (ngsolve.H1, ngsolve.VectorH1) and not own.jumps
        if len(set(sides)) > 1 and not (is_continuous and pieces[-1].field is own):
            names = quoted(topology.region_names[side] for side in sides)
            raise SetupError(
                f'mean: "{patch.name}" has two sides. Choose one with region=, from {names}.'
            )
        values[index] = ngsolve.BoundaryFromVolumeCF(piecewise({sides[0]: pieces[0].value}))
    return _mean(source, piecewise(values), topology.surface(values)).reshape(quantity.dims)


def of_expression(
    source: Source, value: CF, region: Names | None, boundary: Names | None
) -> np.ndarray:
    topology, root = source.layout.topology, Reader()(value)
    check_current(root, "mean: the expression")
    materials = frozenset().union(*source.layout.materials.values())
    materials = materials if region is None else topology.regions(region, "region")
    if boundary is None:
        try:
            return _mean(source, value, topology.volume(materials))
        except NgException:
            raise SetupError(
                "mean: this expression has no value in cells. If it lives on a boundary, give "
                "boundary=."
            ) from None
    values = {}
    for index in topology.boundaries(boundary, "mean", touching=materials):
        patch = topology.patches[index]
        sides = [each for each in (patch.inner, patch.outer) if each in materials]
        values[index] = on_facets(Reader()(_seen_from(root, sides)), topology, sides)
    return _mean(source, piecewise(values), topology.surface(values))


def _seen_from(root: Node, sides: list[int]) -> CF:
    """A state's derived fields choose their own side of an interface. Here it is given."""

    def rule(node: Node) -> CF | None:
        if "BoundaryFromVolume" not in node.name:
            return None if "neighbour" in node.leaves else node.cf
        choice = next((each for each in walk([node]) if each.kind == "by region"), None)
        if choice is None or not (own := [s for s in sides if s in dict(branches(choice))]):
            return node.cf
        found = ngsolve.BoundaryFromVolumeCF(piecewise({own[0]: node.children[0].cf}))
        return found.Reshape(tuple(node.cf.dims)) if len(node.cf.dims) > 1 else found

    return rewritten(root, rule)


def _mean(source: Source, value: CF, where: ngsolve.Region) -> np.ndarray:
    mesh, dims = source.layout.mesh, tuple(value.dims) if value.dim > 1 else ()
    both = CF((value.Reshape((value.dim,)) if len(dims) > 1 else value, 1))
    order = min(2 * source.order + 2 * mesh.GetCurveOrder(), 10)
    # The axis has no area, and its mean goes by length.
    for integrand in (source.layout.topology.weighted(both), both):
        *sums, size = ngsolve.Integrate(integrand, mesh, definedon=where, order=order)
        if size > 10 * source.layout.topology.rounding * ngsolve.Integrate(
            1, mesh, definedon=where
        ):
            break
    return np.asarray(np.reshape(sums, dims) / size)
