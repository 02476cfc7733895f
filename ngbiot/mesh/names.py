"""The names of a mesh's regions and boundaries, overlapping groups among them."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import ngsolve

from ngbiot.errors import SetupError
from ngbiot.kinds import Codimension

# The attribute by which a mesh knows the one whose cells were divided to make it.
FAMILY = "_ngbiot_family"


@dataclass
class Groups:
    """Further names, and a file's numbers, for sets of material or boundary indices.

    NGSolve gives each index one name. These let an index go by several.
    """

    names: dict[str, frozenset[int]] = field(default_factory=dict)
    numbers: dict[int, frozenset[int]] = field(default_factory=dict)

    def inherit(self, new: int, old: int) -> None:
        """Put the index `new` into every group that holds `old`."""
        tables: list[dict[Any, frozenset[int]]] = [self.names, self.numbers]
        for table in tables:
            table.update({key: held | {new} for key, held in table.items() if old in held})


def groups_of(mesh: ngsolve.Mesh, vb: Codimension) -> Groups:
    """The groups of regions (`VOL`) or boundaries (`BND`), which live on the mesh object."""
    return vars(mesh).setdefault("_ngbiot_groups", {}).setdefault(int(vb), Groups())


def index_names(mesh: ngsolve.Mesh, vb: Codimension) -> tuple[str, ...]:
    return tuple(mesh.GetMaterials() if vb == ngsolve.VOL else mesh.GetBoundaries())


def name_table(mesh: ngsolve.Mesh, vb: Codimension) -> dict[str, frozenset[int]]:
    """Every name, with all the indices that go by it."""
    table: dict[str, set[int]] = {}
    for index, name in enumerate(index_names(mesh, vb)):
        table.setdefault(name, set()).add(index)
    for name, indices in groups_of(mesh, vb).names.items():
        table.setdefault(name, set()).update(indices)
    return {name: frozenset(indices) for name, indices in table.items()}


def keys_of(names: Any, who: str) -> list[str | int]:
    """A name, a number, or several of them, as a list."""
    several = isinstance(names, Iterable) and not isinstance(names, str | bytes)
    keys: list[Any] = list(names) if several else [names]
    if not keys or any(isinstance(k, bool) or not isinstance(k, str | Integral) for k in keys):
        raise SetupError(f"{who}: expected a name, a number or a list of them, not {names!r}.")
    return [key if isinstance(key, str) else int(key) for key in keys]


def look_up(
    key: str | int, names: Mapping[str, frozenset[int]], numbers: Mapping[int, frozenset[int]]
) -> frozenset[int]:
    """The indices of a name or a number; none if it is unknown."""
    if not isinstance(key, str):
        return numbers.get(key) or names.get(str(key), frozenset())
    return names.get(key) or {str(n): held for n, held in numbers.items()}.get(key, frozenset())


def region(mesh: ngsolve.Mesh, vb: Codimension, indices: Iterable[int]) -> ngsolve.Region:
    mask = ngsolve.BitArray(len(index_names(mesh, vb)))
    mask.Clear()
    for index in indices:
        mask.Set(int(index))
    return ngsolve.Region(mesh, vb, mask)


def unused(name: str, taken: Container[str]) -> str:
    """The name, with a count after it if it is taken."""
    candidates = (name if n == 1 else f"{name}_{n}" for n in itertools.count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


def default_names(
    sides: Sequence[tuple[int, int]], regions: Sequence[str], taken: Iterable[str]
) -> list[tuple[str, ...]]:
    """Names for facets that have none, from the materials on their sides (-1: outside).

    Each gets its own name first, then the groups that it joins. No name in `taken` is used.
    """
    taken = set(taken)
    pairs = [sorted({regions[i] for i in pair if i >= 0}) for pair in sides]
    several = len({tuple(pair) for pair in pairs if len(pair) == 2}) > 1
    result = []
    for (_, outer), pair in zip(sides, pairs, strict=True):
        if outer < 0:
            names = [f"{pair[0]}_boundary", "boundary"]
        elif len(pair) == 1:
            names = [f"{pair[0]}_inside"]
        else:
            names = [f"{pair[0]}_{pair[1]}_interface", f"{pair[1]}_{pair[0]}_interface"]
            names = [*names, "interface"] if several or "interface" in taken else ["interface"]
        result.append((unused(names[0], taken), *(n for n in names[1:] if n not in taken)))
    return result


class Mesh(ngsolve.Mesh):
    """An `ngsolve.Mesh` whose `Materials` and `Boundaries` also know its overlapping groups.

    A name that the mesh has is taken literally. Anything else is NGSolve's regular expression.
    The mesh has no geometry behind it, so it guards the curvature that it has.
    """

    def __getstate__(self) -> tuple[object, ...]:
        """NGSolve's own state would leave the groups behind."""
        return super().__getstate__(), vars(self)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        has_groups = len(state) == 2
        super().__setstate__(state[0] if has_groups else state)
        self.__dict__.update(state[1] if has_groups else {})

    def Curve(self, order: int) -> Mesh:
        if order <= 1:
            super().Curve(order)
        elif order != self.GetCurveOrder():
            warnings.warn(
                "Curve changes nothing: this mesh has no geometry. Give the builder `order=`, "
                "or curve the mesh before it is saved.",
                stacklevel=2,
            )
        return self

    def Refine(self, *args: Any, **kwargs: Any) -> None:
        self._refuse_if_curved()
        super().Refine(*args, **kwargs)

    def RefineUniform(self) -> None:
        self._refuse_if_curved()
        super().RefineUniform()

    def _refuse_if_curved(self) -> None:
        if self.GetCurveOrder() > 1:
            raise SetupError(
                "Refining would flatten the curved cells, as this mesh has no geometry. "
                "Make the mesh again with smaller cells, or use Simulation.adapted."
            )

    def Materials(self, pattern: Any) -> ngsolve.Region:
        return self._select(ngsolve.VOL, pattern, super().Materials)

    def Boundaries(self, pattern: Any) -> ngsolve.Region:
        return self._select(ngsolve.BND, pattern, super().Boundaries)

    def _select(self, vb: Codimension, pattern: Any, otherwise: Any) -> ngsolve.Region:
        if isinstance(pattern, str | int):
            indices = look_up(pattern, name_table(self, vb), groups_of(self, vb).numbers)
            if indices:
                return region(self, vb, indices)
        return otherwise(pattern)
