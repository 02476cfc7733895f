"""Common geometries: a channel with inclusions, a tube with a wall, a fracture in a block.

Each is drawn at a size near 1, where OpenCASCADE is accurate, and scaled after meshing. A flat side
has a name, and `<region>_<side>` is the part of it that one region has.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Shape
from ngbiot.mesh import arguments
from ngbiot.mesh.build.shapes import Namer, mesh_shapes

Sizes = Mapping[str, float]
Balls = Sequence[Sequence[float]]


def channel(
    *,
    length: float,
    height: float,
    inclusions: Balls | Mapping[str, Balls] = (),
    depth: float | None = None,
    maxh: float | Sizes | None = None,
    refine: Sizes | None = None,
    growth: float = 1.3,
    order: int = 2,
) -> ngsolve.Mesh:
    """A `fluid` channel with round `porous` inclusions. One that crosses a wall is cut off there.

    It spans x from 0 (`inlet`) to `length` (`outlet`), y from 0 (`bottom`) to `height` (`top`) and,
    with `depth`, z from 0 (`back`) to `depth` (`front`). `walls` is all sides but the two ends.

    Args:
        inclusions: A list of discs `(x, y, radius)`, or with `depth` of balls `(x, y, z, radius)`.
            A dict of such lists makes a region of each key.
        maxh, refine, growth, order: As for `from_shapes`.
    """
    from netgen import occ

    who = "channel"
    size, unit = _measures(who, length=length, height=height, **_given(depth=depth))
    if not isinstance(inclusions, Mapping):
        inclusions = {"porous": inclusions} if _balls(inclusions, len(size)) else {}
    elif inclusions and "fluid" in arguments.named(
        who, "inclusions", inclusions, "{'clot': [...]}"
    ):
        raise SetupError(f'{who}: "fluid" is the channel itself. Give the inclusions another name.')
    shapes = {"fluid": _box([0.0] * len(size), size)}
    for name, given in inclusions.items():
        balls = []
        for ball in _balls(given, len(size)):
            *centre, radius = (number / unit for number in ball)
            if np.linalg.norm(np.clip(centre, 0, size) - centre) >= radius:
                raise SetupError(f"{who}: the inclusion {ball} lies outside the channel.")
            if len(size) == 2:
                balls.append(occ.Circle(tuple(centre), radius).Face())
            else:
                balls.append(occ.Sphere(tuple(centre), radius))
        if not balls:
            raise SetupError(f'{who}: the list of inclusions "{name}" is empty.')
        shapes[name] = sum(balls[1:], balls[0]) * _box([0.0] * len(size), size)
    sides = _sides(("inlet", "outlet", "bottom", "top", "back", "front"), [0.0] * 3, size)
    namer = _namer(sides, walls=("bottom", "top", "back", "front"))
    return mesh_shapes(who, shapes, namer, maxh, refine, growth, order, unit)


def tube(
    *,
    length: float,
    radius: float,
    thickness: float,
    maxh: float | Sizes | None = None,
    refine: Sizes | None = None,
    growth: float = 1.3,
    order: int = 2,
) -> ngsolve.Mesh:
    """A `fluid` cylinder about the x axis, inside a `porous` wall of the given thickness.

    It spans x from 0 (`inlet`) to `length` (`outlet`), which together are `ends`. The wall's
    outside is `outer`. For the other arguments, see `from_shapes`.
    """
    from netgen import occ

    size, unit = _measures("tube", length=length, radius=radius, thickness=thickness)
    radii = {"porous": size[1] + size[2], "fluid": size[1]}
    shapes = {name: occ.Cylinder((0, 0, 0), occ.X, r, size[0]) for name, r in radii.items()}
    sides = _sides(("inlet", "outlet"), [0.0], size[:1])
    namer = _namer(sides, rest="outer", ends=("inlet", "outlet"))
    maxh = arguments.region_sizes("tube", maxh, radii, radius / 2)
    return mesh_shapes("tube", shapes, namer, maxh, refine, growth, order, unit)


def fracture(
    *,
    width: float,
    height: float,
    length: float,
    aperture: float,
    depth: float | None = None,
    maxh: float | Sizes | None = None,
    refine: Sizes | None = None,
    growth: float = 1.3,
    order: int = 2,
) -> ngsolve.Mesh:
    """A `porous` block with a `fluid` fracture, half an ellipse, that enters it along the x axis.

    The block spans x from 0 (`left`) to `width` (`right`), and y from `-height / 2` (`bottom`) to
    `height / 2` (`top`). With `depth`, all extends over z from 0 (`back`) to `depth` (`front`).
    The fracture's mouth, `inlet`, is `aperture` wide and its tip lies at x = `length`. For the
    other arguments, see `from_shapes`.
    """
    from netgen import occ

    who = "fracture"
    given = {"length": length, "aperture": aperture, "width": width, "height": height}
    (long, wide, *size), unit = _measures(who, **given, **_given(depth=depth))
    if length >= width or aperture >= min(height, 2 * length):
        raise SetupError(
            f"{who}: the length ({length}) must be less than the width ({width}), and the aperture "
            f"({aperture}) less than the height ({height}) and than twice the length."
        )
    low, high = [0.0, -size[1] / 2, 0.0], [size[0], size[1] / 2, *size[2:]]
    crack = occ.WorkPlane().Ellipse(long, wide / 2).Face() * _box(low[:2], high[:2])
    if depth is not None:
        crack = crack.Extrude(size[2] * occ.Z)
    shapes = {"porous": _box(low[: len(size)], high), "fluid": crack}
    flat = _namer(_sides(("left", "right", "bottom", "top", "back", "front"), low, high))

    def namer(side: Shape, regions: list[str]) -> list[str]:
        names = flat(side, regions)
        return ["inlet"] if "fluid_left" in names else names

    sizes = {"porous": arguments.default_size(np.array(size) * unit)}
    if maxh is None:  # about two cells across the mouth
        maxh = sizes | {
            "fluid": min(sizes["porous"], max(aperture / 2, length / 50) * (len(size) - 1) ** 2)
        }
    # Cells as small as the tip's radius, all along the depth, would outnumber the rest many times.
    cells_per_radius = 2.0 if depth is None else 0.01
    return mesh_shapes(who, shapes, namer, maxh, refine, growth, order, unit, cells_per_radius)


def _given(**values: float | None) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}


def _measures(who: str, **lengths: float) -> tuple[list[float], float]:
    """The lengths in a unit near the largest, and that unit. A power of 2 scales exactly."""
    values = [arguments.positive(who, name, value) for name, value in lengths.items()]
    unit = 2.0 ** round(math.log2(max(values)))
    return [value / unit for value in values], unit


def _balls(given: Any, dim: int) -> list[tuple[float, ...]]:
    try:
        balls = [tuple(ball) for ball in given]
    except TypeError:
        balls = [()]
    if any(len(ball) != dim + 1 for ball in balls):
        shape = "(x, y, radius)" if dim == 2 else "(x, y, z, radius)"
        raise SetupError(f"channel: inclusions must be a list of {shape}, not {given!r}.")
    return [
        (
            *(arguments.finite("channel", "an inclusion's centre", x) for x in centre),
            arguments.positive("channel", "an inclusion's radius", radius),
        )
        for *centre, radius in balls
    ]


def _box(low: Sequence[float], high: Sequence[float]) -> Shape:
    from netgen import occ

    if len(low) == 3:
        return occ.Box(tuple(low), tuple(high))
    return occ.MoveTo(*low).Rectangle(high[0] - low[0], high[1] - low[1]).Face()


def _sides(
    names: Sequence[str], low: Sequence[float], high: Sequence[float]
) -> dict[str, tuple[int, float]]:
    """The axis and position of each side. The names run low, high along each axis."""
    planes = [(axis, ends[axis]) for axis in range(len(high)) for ends in (low, high)]
    return dict(zip(names, planes, strict=False))


def _namer(sides: dict[str, tuple[int, float]], rest: str = "", **groups: Sequence[str]) -> Namer:
    def names(side: Shape, regions: list[str]) -> list[str]:
        if len(regions) > 1:
            return []
        for name, (axis, position) in sides.items():
            if abs(side.center[axis] - position) < 1e-9:
                own = [name, *(group for group, held in groups.items() if name in held)]
                return [*own, *(f"{regions[0]}_{each}" for each in own)]
        return [rest] if rest else []

    return names
