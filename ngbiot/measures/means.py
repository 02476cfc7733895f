"""The mean of a field over a region or a boundary."""

from __future__ import annotations

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.errors import SetupError, quoted
from ngbiot.measures.source import Quantity, Source
from ngbiot.model.data.expressions import Reader, piecewise
from ngbiot.model.data.sides import on_facets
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
    topology = source.layout.topology
    materials = frozenset().union(*source.layout.materials.values())
    materials = materials if region is None else topology.regions(region, "region")
    if boundary is None:
        return _mean(source, value, topology.volume(materials))
    values = {}
    for index in topology.boundaries(boundary, "mean", touching=materials):
        patch = topology.patches[index]
        sides = [each for each in (patch.inner, patch.outer) if each in materials]
        values[index] = on_facets(Reader()(value), topology, sides)
    return _mean(source, piecewise(values), topology.surface(values))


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
