"""The directions that oblique constraints hold at an unknown, on smooth walls and in corners."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Facets that meet at more than 40 degrees form a corner. A direction within 15 degrees of those
# already held at an unknown adds nothing.
_SMOOTH = np.cos(np.radians(40))
_INDEPENDENT = np.sin(np.radians(15))


@dataclass(eq=False)
class Side:
    """The facets around one basis function that share a direction and a kind of constraint.

    Kinds sort by precedence. `face` is the boundary index of a flat face. `rows` are weighted test
    functions, and `force` is the numerator and denominator of the multiplier of a unit force.
    `kept` are the directions that this side holds, and `dropped` projects onto the others.
    """

    kind: tuple[Any, ...]
    is_normal: bool
    face: int | None
    normal: np.ndarray
    rows: list[tuple[int, float]]
    facets: set[int]
    force: np.ndarray
    vertex: int
    kept: np.ndarray = field(default_factory=lambda: np.zeros(0))
    dropped: np.ndarray = field(default_factory=lambda: np.zeros(0))


def unit(vector: np.ndarray) -> np.ndarray:
    return np.asarray(vector / np.sqrt(vector @ vector))


def merged(around: list[Side], new: Side) -> list[Side]:
    """The sides and a new one, with all that continue it smoothly joined to it."""
    apart, direction = [], new.normal
    for side in around:
        limit = 1 - 1e-12 if _are_two_faces(side, new) else _SMOOTH
        if side.kind == new.kind and unit(side.normal) @ direction > limit:
            new.normal = new.normal + side.normal
            new.rows += side.rows
            new.facets |= side.facets
            new.force = new.force + side.force
        else:
            apart.append(side)
    return [*apart, new]


def choose_directions(around: list[Side], held: np.ndarray) -> None:
    """Give each side the directions that the `held` axes and the sides before it leave free."""
    # Between flat faces even a slight kink is a true corner.
    limit = (
        1e-6 if all(side.face is not None and not side.kind[0] for side in around) else _INDEPENDENT
    )
    for side in sorted(around, key=lambda side: (side.kind, min(side.facets))):
        normal = unit(side.normal)
        wanted = normal[None] if side.is_normal else np.linalg.svd(normal[None])[2][1:]
        mix, sizes, beyond = np.linalg.svd(wanted - wanted @ held.T @ held, full_matrices=False)
        new = sizes > limit
        held = np.vstack([held, beyond[new]])
        directions = np.ones((1, 1)) if side.is_normal else mix.T @ wanted
        side.kept, side.dropped = directions[new], directions[~new].T @ directions[~new]


def _are_two_faces(one: Side, two: Side) -> bool:
    return None not in (one.face, two.face) and one.face != two.face and not one.kind[0]
