"""From what a file holds to a mesh: its dimension and plane, its tags, its nodes and curvature."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh import curvature
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.mesh.cells import stacked
from ngbiot.mesh.folds import check_not_inverted
from ngbiot.mesh.formats.source import Block, Source, by_value, numbered
from ngbiot.mesh.lineage import Lineage

# What common programs call their arrays of tags, best first, and arrays that are something else.
_TAGS = [
    "gmsh:physical",
    "name_to_read",
    "medit:ref",
    "cellentityids",
    "materialids",
    "cell_tags",
    "facet_tags",
    "subdomains",
    "boundaries",
]
_NOT_TAGS = ("vtk", "globalelementid", "bulk_elem")


def interpret(source: Source, scale: float, tags: Sequence[str], apart: bool) -> ngsolve.Mesh:
    blocks = [block for block in source.blocks if len(block.nodes)]
    dim = max((block.kind.dim for block in blocks), default=0)
    if dim < 2:
        raise SetupError(
            f"It has {'only lines, and ' if dim else ''}no cells. Gmsh saves only what is in a "
            "physical group: add a Physical Surface for each region. If this file holds the facets "
            "of a mesh, give it as read_mesh(mesh_file, facets=this_file)."
        )
    present = [name for block in blocks for name in block.arrays]
    for name in tags:
        if name not in present:
            raise SetupError(
                f'It has no cell array "{name}".{did_you_mean(name, present)} '
                f"It has: {quoted(present)}."
            )
    cell_blocks = [block for block in blocks if block.kind.dim == dim]
    cells = _listing(cell_blocks, tags, dim + 1)
    sides = _listing([block for block in blocks if block.kind.dim == dim - 1], tags, dim)

    # Keep the vertices of cells, in their order, and those of stray facets so as to report them.
    used = np.zeros(len(source.points) + 1, dtype=bool)
    used[cells.vertices] = True
    nodes = np.flatnonzero(used[:-1])
    for block in cell_blocks:
        used[block.nodes] = True
    points, axes = _in_plane(source, np.flatnonzero(used[:-1]), dim)
    points = points * scale
    nodes = np.union1d(nodes, sides.vertices[sides.vertices >= 0])
    number = np.full(len(points) + 1, -1, dtype=np.int32)
    number[nodes] = np.arange(len(nodes))
    cells.vertices, sides.vertices = number[cells.vertices], number[sides.vertices]
    mesh = assemble(points[nodes], cells, sides, apart=apart)

    if source.coefficients:
        _load_coefficients(mesh, source, scale)
    elif curved := curvature.from_nodes(points, _samples(cell_blocks, points), noise=1e-9):
        curvature.bend(mesh, curved.renumbered(nodes))
    check_not_inverted(mesh)
    _lineage(blocks, points[nodes], cells.vertices, axes).give_to(mesh)
    return mesh


def _lineage(
    blocks: list[Block], points: np.ndarray, vertices: np.ndarray, axes: list[int]
) -> Lineage:
    """An array may have a row for each cell, or for each element, facets included."""
    own = [block for block in blocks if block.kind.dim == points.shape[1]]
    counts, arrays = [len(block.nodes) for block in blocks], {}
    for name, sample in {n: a for b in own for n, a in (b.arrays | b.data).items()}.items():
        gaps = (np.full((len(b.nodes), *sample.shape[1:]), np.nan) for b in own)
        parts = [(b.arrays | b.data).get(name, gap) for b, gap in zip(own, gaps, strict=True)]
        if all(part.shape[1:] == sample.shape[1:] for part in parts):
            arrays[name] = _turned(np.concatenate(parts, dtype=float), axes)
    is_cell = np.repeat([block.kind.dim == points.shape[1] for block in blocks], counts)
    places = np.arange(len(is_cell))
    if all(block.places is not None for block in own):
        places = np.concatenate(
            [-np.ones(len(b.nodes)) if b.places is None else b.places for b in blocks]
        )
    orders = {
        len(each): np.argsort(np.argsort(each, kind="stable"))[chosen]
        for each, chosen in ((places, is_cell), (places[is_cell], slice(None)))
    }
    listed = np.argsort(orders[len(vertices)])
    arrays = {name: each[listed] for name, each in arrays.items()}
    return Lineage(points, vertices, orders, tuple(orders), arrays)


def _turned(values: np.ndarray, axes: list[int]) -> np.ndarray:
    """Vectors and matrices, with their components in the order of the mesh's axes."""
    if values.shape[1:] in ((9,), (3, 3)):
        return np.asarray(values.reshape(-1, 3, 3)[:, axes][:, :, axes])
    return values[:, axes] if values.shape[1:] == (3,) else values


def _in_plane(source: Source, used: np.ndarray, dim: int) -> tuple[np.ndarray, list[int]]:
    """The points with `dim` coordinates, and which of the file's axes are x, y and z."""
    points = source.points[used]
    if not (np.abs(points) < 1e30).all():
        raise SetupError("It is damaged: it has coordinates that are huge or not finite.")
    if points.shape[1] < dim:
        raise SetupError("It has 3D cells, but its nodes have two coordinates.")
    if points.shape[1] == dim:
        return source.points, [0, 1, 2]
    extent = np.ptp(points, axis=0)
    flat = extent <= 1e-8 * extent.max() + 1e-14 * np.abs(points).max(axis=0)
    if not flat.any():
        raise SetupError(
            "It has only surface elements, and they lie in no coordinate plane. For a 3D model, "
            "mesh the volume, and in Gmsh add a Physical Volume for each region; if this file "
            "holds the facets of a mesh, give it as read_mesh(mesh_file, facets=this_file). For "
            "a 2D model, rotate it into the plane z = 0."
        )
    dropped = np.flatnonzero(flat)[-1]
    if dropped != 2:
        first, second = np.delete(["x", "y", "z"], dropped)
        source.notes.append(
            f"It lies in the {first}{second} plane: its ({first}, {second}) are used as (x, y)."
        )
    return np.delete(source.points, dropped, axis=1), sorted(range(3), key=lambda a: a == dropped)


def _listing(blocks: list[Block], tags: Sequence[str], width: int) -> Listing:
    """The blocks of one dimension as one listing."""
    array = _tag_array(blocks, tags)
    parts: dict[tuple, tuple[Group, list[np.ndarray]]] = {}
    start = 0
    for block in blocks:
        groups = list(block.groups)
        if array in block.arrays:
            # Programs that list every facet mark the uninteresting ones with 0, or with no number.
            for tag, rows in by_value(block.arrays[array]):
                groups.append(replace(numbered(rows, tag), loose=not 0 < tag < 2**31 - 1))
        for group in groups:
            parts.setdefault((group.name, group.number), (group, []))[1].append(group.rows + start)
        start += len(block.nodes)
    groups = [replace(group, rows=np.concatenate(rows)) for group, rows in parts.values()]
    groups.sort(key=lambda group: (group.number is None, group.number or 0))
    return Listing(stacked([block.nodes[:, : block.kind.size] for block in blocks], width), groups)


def _tag_array(blocks: list[Block], tags: Sequence[str]) -> str:
    """The name of the array that holds the tags of these blocks; empty if there is none."""
    arrays: dict[str, list[np.ndarray]] = {}
    for block in blocks:
        for name, values in block.arrays.items():
            arrays.setdefault(name, []).append(values)
    integral = [
        name
        for name, parts in arrays.items()
        if all(np.isfinite(part).all() and (part == np.round(part)).all() for part in parts)
    ]
    known = sorted((n for n in arrays if n.lower() in _TAGS), key=lambda n: _TAGS.index(n.lower()))
    for name in (*(name for name in tags if name in arrays), *known):
        if name not in integral:
            raise SetupError(f'Its cell array "{name}" cannot be tags: it has fractions.')
        return name
    candidates = [name for name in integral if not name.lower().startswith(_NOT_TAGS)]
    candidates = [name for name in candidates if arrays[name][0].dtype.kind != "f"] or candidates
    if len(candidates) > 1:
        raise SetupError(
            f"Several of its cell arrays could be the tags: {quoted(candidates)}. "
            f'Choose one, as in read_mesh(path, tags="{candidates[0]}").'
        )
    return "".join(candidates)


def _samples(blocks: list[Block], points: np.ndarray) -> Iterator[curvature.Sample]:
    for block in blocks:
        size, count = block.kind.size, len(block.layout.weights(block.kind))
        for start in range(0, len(block.nodes) if count else 0, 50_000):
            nodes = block.nodes[start : start + 50_000]
            yield block.kind, block.layout, nodes[:, :size], points[nodes[:, size : size + count]]


def _load_coefficients(mesh: ngsolve.Mesh, source: Source, scale: float) -> None:
    order, parts = source.coefficients or (1, [])
    if not any(len(values) for _, values in parts):
        return
    if [len(orders) for orders, _ in parts] == [mesh.nedge, mesh.nface]:
        curvature.load_coefficients(mesh, order, [(own, scale * values) for own, values in parts])
        return
    source.notes.append(
        "Its curvature is dropped, because it does not fit its cells, as happens when a mesh is "
        "refined, curved and saved. Curve and save ngsolve.Mesh(mesh.ngmesh.Copy()) instead."
    )
