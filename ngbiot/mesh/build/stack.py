"""A box of layers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Shape
from ngbiot.mesh import arguments
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.mesh.cells import Elements, elements_of
from ngbiot.mesh.facets import Facets

_SIDES = {"left": (0, 0), "right": (0, 1), "back": (2, 0), "front": (2, 1)}  # axis, end

# A plane (axis, position), and the layer that it is limited to.
Face = tuple[int, float, int | None]


def layers(
    thicknesses: Mapping[str, float],
    *,
    width: float = 1.0,
    depth: float | None = None,
    top: float | None = None,
    maxh: float | Mapping[str, float] | None = None,
    refine: Mapping[str, float] | None = None,
    growth: float = 1.3,
    structured: bool = False,
) -> ngsolve.Mesh:
    """A box of layers, listed from top to bottom and stacked along y.

    The box spans x from 0 (`left`) to `width` (`right`). With `depth` it is 3D, and spans z from 0
    (`back`) to `depth` (`front`). Its `top` lies at y = `top`; by default its `bottom` is at 0.

    Each layer has `<region>_left`, `<region>_right` and so on, which together are `<region>_sides`.
    `interface` is all faces between layers, and `<upper>_<lower>_interface` is one of them.

    Args:
        thicknesses: The thickness of each layer, by the name of its region.
        maxh: The largest cell size, or a dict of it by region.
        refine: The thickness of the first row of cells, by the name of a boundary. These cells are
            flat, so a thin boundary layer costs few of them. The mesh is then structured.
        growth: The ratio of each refined row's thickness to the one before it.
        structured: Cut a grid of rows and columns into triangles or tetrahedra, in place of
            Netgen's free mesh. This suits very thin layers.
    """
    who = "layers"
    given = arguments.named(who, "thicknesses", thicknesses, '{"fluid": 1.0, "porous": 0.5}')
    names = list(given)
    heights = [arguments.positive(who, f'the thickness of "{n}"', given[n]) for n in names]
    extent = [arguments.positive(who, "width", width), math.fsum(heights)]
    if depth is not None:
        extent.append(arguments.positive(who, "depth", depth))
    if arguments.finite(who, "growth", growth) <= 1:
        raise SetupError(f"{who}: growth must be greater than 1, not {growth!r}.")
    start = [*heights] if top is None else [arguments.finite(who, "top", top)]
    levels = [math.fsum(start + [-h for h in heights[:i]]) for i in range(len(names) + 1)]
    default = arguments.default_size(extent)
    sizes = list(arguments.region_sizes(who, maxh, names, default).values())
    faces = _faces(names, levels, extent)
    first = arguments.sizes(who, "refine", refine, "boundary", faces)
    section = math.prod(extent) / extent[1]
    count = sum(section * h / s ** len(extent) for h, s in zip(heights, sizes, strict=True))
    arguments.check_cell_count(who, math.factorial(len(extent)) * count)

    if first or structured:
        targets = [(face, size) for name, size in first.items() for face in faces[name]]
        points, vertices = _grid(_lines(levels, extent, sizes, targets, growth))
    else:
        points, vertices = _free(levels, extent, sizes)
    layer = np.searchsorted(-np.array(levels), -points[vertices, 1].mean(axis=1)) - 1
    cells = Listing(vertices, [Group(np.flatnonzero(layer == i), n) for i, n in enumerate(names)])
    return assemble(points, cells, _sides(points, Elements(len(extent), vertices, layer), faces))


def _faces(names: list[str], levels: list[float], extent: list[float]) -> dict[str, list[Face]]:
    """Every boundary. Of those that hold a facet, the first gives it its NGSolve name."""
    sides = {s: (a, end * extent[a]) for s, (a, end) in _SIDES.items() if a < len(extent)}
    entries: list[tuple[str, list[Face]]] = [
        (f"{name}_{side}", [(*plane, i)])
        for i, name in enumerate(names)
        for side, plane in sides.items()
    ]
    entries += [("top", [(1, levels[0], None)]), ("bottom", [(1, levels[-1], None)])]
    between: list[tuple[str, list[Face]]] = [
        (f"{upper}_{lower}_interface", [(1, level, None)])
        for upper, lower, level in zip(names, names[1:], levels[1:], strict=False)
    ]
    if between:
        between.insert(0 if len(between) == 1 else len(between), ("interface", []))
        dict(between)["interface"].extend((1, level, None) for level in levels[1:-1])
    entries += between
    entries += [(side, [(*plane, None)]) for side, plane in sides.items()]
    entries += [(f"{n}_sides", [(*p, i) for p in sides.values()]) for i, n in enumerate(names)]
    return dict(entries)


def _sides(points: np.ndarray, cells: Elements, faces: dict[str, list[Face]]) -> Listing:
    facets = Facets(points, cells, Elements(cells.dim - 1, cells.vertices[:0, 1:], cells.index[:0]))
    chosen = facets.unlisted()
    corners, layer = points[facets.vertices[chosen]], facets.materials(chosen)[0]
    groups = []
    for name, parts in faces.items():
        held = np.zeros(len(chosen), dtype=bool)
        for axis, position, own in parts:
            held |= (corners[:, :, axis] == position).all(axis=1) & (own is None or layer == own)
        groups.append(Group(np.flatnonzero(held), name))
    return Listing(facets.vertices[chosen], groups)


def _free(
    levels: list[float], extent: list[float], sizes: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Netgen's mesh of the layers. It is made at a size near 1, where OpenCASCADE is accurate."""
    dim, unit = len(extent), 2.0 ** round(math.log2(max(extent)))
    heights = [(level - levels[-1]) / unit for level in levels]
    scaled = [size / unit for size in sizes]
    if dim == 2:
        ngmesh = _rectangles(heights, extent[0] / unit, scaled)
    else:
        ngmesh = _boxes(heights, extent[0] / unit, extent[2] / unit, scaled)
    points = np.array(ngmesh.Coordinates()) * unit
    points[:, 1] += levels[-1]
    for axis in range(dim):
        for plane in levels if axis == 1 else (0.0, extent[axis]):
            points[np.abs(points[:, axis] - plane) < 1e-8 * unit, axis] = plane
    # Neighbours in space become neighbours in memory, which speeds up all that follows.
    order = np.lexsort((points[:, 0], np.round(points[:, 1] / min(sizes))))
    vertices = np.argsort(order).astype(np.int32)[elements_of(ngmesh, dim).vertices]
    return points[order], vertices[np.argsort(vertices.min(axis=1), kind="stable")]


def _rectangles(heights: list[float], width: float, sizes: list[float]) -> Shape:
    """Netgen's plane mesher, which is three times as fast as the one for OpenCASCADE faces."""
    from netgen.geom2d import SplineGeometry

    # Splitting triangles is faster still, and keeps their shapes.
    across = min(min(width, heights[i] - heights[i + 1]) / size for i, size in enumerate(sizes))
    splits = max(0, math.floor(math.log2(across / 16)))
    sizes = [size * 2**splits for size in sizes]
    geometry = SplineGeometry()
    corners = [[geometry.AppendPoint(x, y) for x in (0, width)] for y in heights]
    for i, (left, right) in enumerate(corners):
        below = i + 1 if i < len(sizes) else 0
        size = min(sizes[max(i - 1, 0) : i + 1])
        geometry.Append(["line", left, right], leftdomain=i, rightdomain=below, maxh=size)
        if below:
            geometry.Append(["line", left, corners[i + 1][0]], leftdomain=below, maxh=sizes[i])
            geometry.Append(["line", corners[i + 1][1], right], leftdomain=below, maxh=sizes[i])
    for i, size in enumerate(sizes, 1):
        geometry.SetDomainMaxH(i, size)
    ngmesh = geometry.GenerateMesh(maxh=max(sizes))
    for _ in range(splits):
        ngmesh.Refine()
    return ngmesh


def _boxes(heights: list[float], width: float, depth: float, sizes: list[float]) -> Shape:
    from netgen import occ

    shapes = []
    for upper, lower, size in zip(heights, heights[1:], sizes, strict=False):
        shape = occ.Box((0, lower, 0), (width, upper, depth))
        shape.solids.maxh = shape.faces.maxh = shape.edges.maxh = size
        shapes.append(shape)
    return occ.OCCGeometry(occ.Glue(shapes)).GenerateMesh(maxh=max(sizes))


def _lines(
    levels: list[float],
    extent: list[float],
    sizes: list[float],
    targets: list[tuple[Face, float]],
    growth: float,
) -> list[np.ndarray]:
    """The positions of the grid lines along each axis."""
    lines = []
    for axis, length in enumerate(extent):
        spans = [(0.0, length, min(sizes))]
        if axis == 1:
            spans = list(zip(levels[1:], levels, sizes, strict=False))[::-1]
        near = [(position, size) for (own, position, _), size in targets if own == axis]
        parts = [_graded(*span, near, growth) for span in spans]
        lines.append(np.concatenate([parts[0][:1], *(part[1:] for part in parts)]))
    arguments.check_cell_count("layers", math.factorial(len(lines)) * math.prod(map(len, lines)))
    return lines


def _graded(
    low: float, high: float, maxh: float, near: list[tuple[float, float]], growth: float
) -> np.ndarray:
    """Positions from low to high, whose steps grow from each (position, size) up to maxh."""
    ends = [
        min([maxh, *(size + (growth - 1) * abs(end - at) for at, size in near)])
        for end in (low, high)
    ]
    steps: tuple[list[float], list[float]] = ([], [])
    total = 0.0
    while total < (high - low) * (1 - 1e-9):
        end = int(ends[1] < ends[0])
        steps[end].append(ends[end])
        total += ends[end]
        ends[end] = min(ends[end] * growth, maxh)
    positions = low + np.cumsum([0.0, *steps[0], *steps[1][::-1]]) * (high - low) / total
    positions[-1] = high
    return positions


def _grid(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The grid's points, and its boxes cut into simplices along their diagonals."""
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    numbers = np.arange(points[..., 0].size, dtype=np.int32).reshape(points.shape[:-1])
    origins = numbers[(slice(-1),) * len(lines)].ravel()
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    vertices = (origins[:, None, None] + paths).reshape(-1, len(lines) + 1)
    return points.reshape(-1, len(lines)), vertices.astype(np.int32)
