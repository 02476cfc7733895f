"""Named OpenCASCADE shapes, glued and meshed by Netgen."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Shape
from ngbiot.mesh import arguments, curvature
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.mesh.cells import Elements, elements_of
from ngbiot.mesh.folds import check_not_inverted
from ngbiot.mesh.names import default_names, index_names

# The names of a face (an edge in 2D) of the glued shape, best first, from the regions beside it.
Namer = Callable[[Shape, list[str]], list[str]]


def from_shapes(
    shapes: Mapping[str, Shape],
    *,
    maxh: float | Mapping[str, float] | None = None,
    refine: Mapping[str, float] | None = None,
    growth: float = 1.3,
    order: int = 2,
    scale: float = 1.0,
) -> ngsolve.Mesh:
    """Glue and mesh named shapes. Where they overlap, the later one takes the place.

    Names on the shapes' faces (edges in 2D) become boundaries. The rest of a region's outside is
    `<region>_boundary`, and whatever lies between regions is in `interface`.

    Args:
        shapes: By the name of its region, a `netgen.occ` shape or the path of a STEP or BREP file.
            All are solids, or all are faces in the plane z = 0. They are left unchanged.
        maxh: The largest cell size, or a dict of it by region.
        refine: The cell size at a boundary, by its name.
        growth: About how much larger than its neighbour a cell may be, from 1 to 2.
        order: The polynomial order of curved cells: that of the elements, or 1 for straight ones.
        scale: A factor for all coordinates. Cell sizes are in the scaled units.
    """
    who = "from_shapes"
    given = arguments.named(who, "shapes", shapes, '{"fluid": box, "porous": "bed.step"}')
    copies = {name: _copy(name, shape) for name, shape in given.items()}
    scale = arguments.positive(who, "scale", scale)
    return mesh_shapes(who, copies, _own_name, maxh, refine, growth, order, scale)


def _own_name(side: Shape, regions: list[str]) -> list[str]:
    return [side.name] if side.name else []


def _copy(name: str, shape: Shape) -> Shape:
    from netgen import occ

    lead = f'from_shapes: "{name}"'
    if isinstance(shape, occ.TopoDS_Shape):
        return shape.Move((0, 0, 0))
    if not isinstance(shape, str | os.PathLike):
        raise SetupError(
            f"{lead} must be a netgen.occ shape or a file's path, not a {type(shape).__name__}."
        )
    path = Path(shape).expanduser()
    marks = {".step": b"END-ISO-10303-21", ".stp": b"END-ISO-10303-21", ".brep": b"TShapes"}
    lead += f': the file "{path}"'
    if path.suffix not in marks:
        raise SetupError(f"{lead} must have a name that ends in .step, .stp or .brep.")
    if not path.is_file():
        raise SetupError(f"{lead} does not exist.")
    try:
        data = path.read_bytes()
        # A BREP file counts its shapes, and ends each with a star.
        listed = data.partition(marks[path.suffix])[2].split()
        if not listed or (
            path.suffix == ".brep" and (listed.count(b"*") < int(listed[0]) or listed[-1] == b"*")
        ):
            raise ValueError("it is incomplete, or has another format")
        return occ.OCCGeometry(str(path)).shape
    except Exception as error:  # Netgen's and OpenCASCADE's have no narrower common class
        raise SetupError(f"{lead} cannot be read: {error}.") from error


def mesh_shapes(
    who: str,
    shapes: dict[str, Shape],
    namer: Namer,
    maxh: float | Mapping[str, float] | None,
    refine: Mapping[str, float] | None,
    growth: float,
    order: int,
    scale: float,
    cells_per_radius: float = 2.0,
) -> ngsolve.Mesh:
    """Mesh shapes that may be changed. Sizes are in the units after scaling."""
    from netgen import occ

    order = arguments.whole(who, "order", order, 1, 8)
    if not 1 < arguments.finite(who, "growth", growth) <= 2:
        raise SetupError(f"{who}: growth must be greater than 1 and at most 2, not {growth!r}.")
    dim, regions = _dimension(who, shapes), list(shapes)
    glued = _glue(who, shapes, dim)
    extent = _extent(glued)[:dim] * scale
    sizes = arguments.region_sizes(who, maxh, regions, arguments.default_size(extent))

    # While Netgen meshes, the name of each part and of each side is its number here.
    owners: dict[Shape, list[int]] = {}
    count = 0.0
    for part in _parts(glued, dim):
        size = sizes[regions[int(part.name)]] / scale
        count += 2 * (dim - 1) ** 2 * abs(part.mass) / size**dim
        _limit([part, *part.faces, *part.edges], size)
        for side in dict.fromkeys(_parts(part, dim - 1)):
            owners.setdefault(side, []).append(int(part.name))
    names = _side_names(owners, regions, namer)
    valid = dict.fromkeys(name for own in names for name in own)
    fine = arguments.sizes(who, "refine", refine, "boundary", valid)
    for number, (side, own) in enumerate(zip(owners, names, strict=True)):
        side.name = str(number)
        if size := min((fine[name] / scale for name in own if name in fine), default=0):
            count += 10 * (dim - 1) * abs(side.mass) / size ** (dim - 1)
            _limit([side, *side.edges], size)
    arguments.check_cell_count(who, count)

    failure = f"{who}: Netgen could not mesh the shapes. Try smaller cells, or simpler shapes."
    try:
        geometry = occ.OCCGeometry(glued, dim=dim)
        native = ngsolve.Mesh(
            geometry.GenerateMesh(
                maxh=max(sizes.values()) / scale,
                grading=growth - 1,
                curvaturesafety=cells_per_radius,
            )
        ).Curve(order)
    except Exception as error:
        raise SetupError(f"{failure} ({error})") from error
    cells, sides = elements_of(native.ngmesh, dim), elements_of(native.ngmesh, dim - 1)
    if len(np.unique(cells.index)) < len(_parts(glued, dim)):
        raise SetupError(failure)
    mesh = assemble(
        np.array(native.ngmesh.Coordinates()) * scale,
        _listing(cells, index_names(native, ngsolve.VOL), [[name] for name in regions]),
        _listing(sides, index_names(native, ngsolve.BND), names),
    )
    if curved := curvature.measure(native, noise=1e-9):
        curvature.bend(mesh, curved.scaled(scale))
        check_not_inverted(mesh)
    return mesh


def _parts(shape: Shape, dim: int) -> list[Shape]:
    return list(getattr(shape, ("edges", "faces", "solids")[dim - 1]))


def _extent(shape: Shape) -> np.ndarray:
    low, high = shape.bounding_box
    return np.array([high[axis] - low[axis] for axis in range(3)])


def _limit(shapes: list[Shape], size: float) -> None:
    for shape in shapes:
        shape.maxh = min(shape.maxh, size)


def _dimension(who: str, shapes: dict[str, Shape]) -> int:
    dim = 3 if any(_parts(shape, 3) for shape in shapes.values()) else 2
    for name, shape in shapes.items():
        if not _parts(shape, dim):
            need = "solid, as the others have" if dim == 3 else "face; .Face() fills a closed wire"
            raise SetupError(f'{who}: the shape "{name}" has no {need}.')
        if not all(face.edges for face in shape.faces):
            raise SetupError(
                f'{who}: the shape "{name}" has a face with no edges. Netgen makes such faces far '
                "from the origin. Draw the shape near the origin, and subtract that offset from "
                "all other coordinates too."
            )
        low, high = shape.bounding_box
        if dim == 2 and max(abs(low[2]), abs(high[2])) > 1e-5 * max(_extent(shape).max(), 1):
            raise SetupError(
                f'{who}: the shape "{name}" is no solid, and is not in the plane z = 0.'
            )
    return dim


def _glue(who: str, shapes: dict[str, Shape], dim: int) -> Shape:
    """One shape, whose parts are named by the numbers of their regions."""
    from netgen import occ

    pieces: list[Shape] = []
    later: list[Shape] = []
    for number, (name, shape) in reversed(list(enumerate(shapes.items()))):
        own, wholes = [], [_upright(part, dim) for part in _parts(shape, dim)]
        for whole in wholes:
            rest = whole
            for other in later:
                if _boxes_meet(whole, other) and _parts(rest, dim):
                    rest = rest - other
            own += _parts(rest, dim)
        if not own:
            raise SetupError(
                f'{who}: nothing is left of "{name}", because later shapes cover it. '
                "List the surrounding shape first, and what lies inside it afterwards."
            )
        for part in own:
            part.name = str(number)
        later += wholes
        pieces[:0] = own
    return occ.Glue(pieces) if len(pieces) > 1 else pieces[0]


def _upright(part: Shape, dim: int) -> Shape:
    """The part, not inside out. Netgen turns a face that looks along -z, and so unglues it."""
    from netgen import occ

    if part.mass < 0:  # as when its outline runs clockwise
        part = occ.Face(part.wires[0]) if dim == 2 and len(part.wires) == 1 else part.Reversed()
    return occ.OCCGeometry(part, dim=2).shape.faces[0] if dim == 2 else part


def _boxes_meet(one: Expression, other: Any) -> bool:
    (a, b), (c, d) = one.bounding_box, other.bounding_box
    return all(a[axis] <= d[axis] and c[axis] <= b[axis] for axis in range(3))


def _side_names(
    owners: dict[Shape, list[int]], regions: list[str], namer: Namer
) -> list[list[str]]:
    given = [namer(side, [regions[i] for i in own]) for side, own in owners.items()]
    pairs = [(own[0], own[1] if len(own) > 1 else -1) for own in owners.values()]
    made_up = default_names(pairs, regions, (name for own in given for name in own))
    return [
        [*own, *(name for name in spare if not own or outer >= 0)]
        for own, spare, (_, outer) in zip(given, made_up, pairs, strict=True)
    ]


def _listing(elements: Elements, numbers: tuple[str, ...], names: list[list[str]]) -> Listing:
    """The elements in groups. Each index is named by a number, which leads to its true names."""
    number = np.array([int(n) if n.isdecimal() else -1 for n in numbers])[elements.index]
    holders: dict[str, list[int]] = {}
    for own, held in enumerate(names):
        for name in held:
            holders.setdefault(name, []).append(own)
    best = {held[0] for held in names}
    groups = [
        Group(np.flatnonzero(np.isin(number, own)), name, rank=int(name not in best))
        for name, own in holders.items()
    ]
    return Listing(elements.vertices, groups)
