"""New names for the parts of a mesh, chosen by an old name, a number or their position."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.kinds import Codimension
from ngbiot.mesh import arguments
from ngbiot.mesh.assemble import Group, Listing, assemble
from ngbiot.mesh.cells import Elements, elements_of, place, row_keys, stacked
from ngbiot.mesh.contact import CHECKED
from ngbiot.mesh.curvature import bend, measure
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.folds import DEEP, check_not_inverted
from ngbiot.mesh.lineage import hand_down
from ngbiot.mesh.names import FAMILY, default_names, groups_of, index_names, keys_of


def with_names(
    mesh: ngsolve.Mesh,
    *,
    regions: Mapping[str, Any] | None = None,
    boundaries: Mapping[str, Any] | None = None,
) -> ngsolve.Mesh:
    """A copy of the mesh with more names. The old names still work, unless they are used again.

    Each new name stands for an old name or number, a list of them, or a function of `x, y` (and
    `z` in 3D). A function chooses the cells at whose centre it is true, or the facets of the outer
    boundary at all of whose vertices it is true::

        with_names(mesh, regions={"fluid": 1}, boundaries={"inlet": lambda x, y: x < 1e-9})
    """
    arguments.check_is_mesh(mesh)
    points = np.array(mesh.ngmesh.Coordinates()[: mesh.nv])
    cells, given = elements_of(mesh.ngmesh, mesh.dim), elements_of(mesh.ngmesh, mesh.dim - 1)
    distinct = np.unique(row_keys(np.sort(cells.vertices, axis=1)), return_index=True)[1]
    turned = check_not_inverted(mesh, DEEP)
    facets = Facets(points, cells.take(distinct), given, turned[distinct])
    missing = facets.unlisted()
    sides = stacked([given.vertices, facets.vertices[missing]])
    found = np.concatenate([facets.found, missing])

    def choose_cells(test: Callable, who: str) -> np.ndarray:
        return np.flatnonzero(_holds(test, cells.centres(points), who))

    def choose_facets(test: Callable, who: str) -> np.ndarray:
        outside = np.flatnonzero((facets.outer[found] < 0) & (found >= 0))
        vertices = np.setdiff1d(sides[outside], [-1])
        holds = np.ones(len(points) + 1, dtype=bool)  # the last stands for padding
        holds[vertices] = _holds(test, points[vertices], who)
        return outside[holds[sides[outside]].all(axis=1)]

    old_regions, old_sides = (
        groups_in(mesh, ngsolve.VOL, cells),
        groups_in(mesh, ngsolve.BND, given),
    )
    new_regions = _new("region", regions, old_regions, choose_cells, points)
    new_sides = _new("boundary", boundaries, old_sides, choose_facets, points)
    # Names that were made up from the regions' names are made up afresh.
    pairs = np.unique(np.stack(facets.materials(found)).T, axis=0).tolist()
    names = default_names(pairs, mesh.GetMaterials(), ()) if new_regions or new_sides else []
    made_up = {name for own in names for name in own if own[0] in mesh.GetBoundaries()}
    old_sides = [group for group in old_sides if group.name not in made_up - {"interface"}]

    result = assemble(
        points,
        Listing(cells.vertices, _joined(new_regions, old_regions), turned),
        Listing(sides, _joined(new_sides, old_sides)),
        apart=CHECKED in vars(mesh),
    )
    for mark in {CHECKED, FAMILY} & vars(mesh).keys():
        setattr(result, mark, vars(mesh)[mark])
    bend(result, measure(mesh))
    hand_down(mesh, result)
    return result


def groups_in(mesh: ngsolve.Mesh, vb: Codimension, elements: Elements) -> list[Group]:
    """The mesh's names and numbers as groups of these elements."""
    names, further = index_names(mesh, vb), groups_of(mesh, vb)
    counts = np.bincount(elements.index, minlength=len(names))
    rows = np.split(np.argsort(elements.index, kind="stable"), np.cumsum(counts))

    def members(indices: frozenset[int]) -> np.ndarray:
        return np.concatenate([rows[0][:0], *(rows[index] for index in indices)])

    groups = [Group(own, name or "default", rank=1) for own, name in zip(rows, names, strict=False)]
    groups += [Group(members(held), name, rank=2) for name, held in further.names.items()]
    groups += [Group(members(held), None, number) for number, held in further.numbers.items()]
    return [group for group in groups if len(group.rows)]


def _joined(new: list[Group], old: list[Group]) -> list[Group]:
    replaced = {group.name for group in new}
    return new + [group for group in old if group.name not in replaced]


def _new(
    kind: str, wishes: Any, old: list[Group], choose: Callable, points: np.ndarray
) -> list[Group]:
    if wishes is None or (isinstance(wishes, Mapping) and not wishes):
        return []
    argument = "regions" if kind == "region" else "boundaries"
    groups = []
    for name, wish in arguments.named("with_names", argument, wishes, '{"new name": 1}').items():
        who = f'{argument}["{name}"]'
        if callable(wish):
            rows = choose(wish, who)
        else:
            rows = np.unique(np.concatenate([_rows(k, old, kind, who) for k in keys_of(wish, who)]))
        if not len(rows):
            where = (
                "the centre of no cell" if kind == "region" else "all vertices of no outer facet"
            )
            raise SetupError(
                f"{who}: the function is true at {where}. The mesh spans "
                f"{place(points.min(axis=0))} to {place(points.max(axis=0))}. "
                "Compare with a tolerance, as in x < 1e-9."
            )
        groups.append(Group(rows, name))
    return groups


def _rows(key: str | int, groups: list[Group], kind: str, who: str) -> np.ndarray:
    by_name = [group.rows for group in groups if group.name == str(key)]
    by_number = [g.rows for g in groups if g.number is not None and str(g.number) == str(key)]
    found = (by_name or by_number) if isinstance(key, str) else (by_number or by_name)
    if not found:
        valid = [group.name for group in groups if group.name]
        raise SetupError(
            f'{who}: no {kind} "{key}".{did_you_mean(key, valid)} The mesh has: {quoted(valid)}.'
        )
    return np.concatenate(found)


def _holds(test: Callable, points: np.ndarray, who: str) -> np.ndarray:
    """The test at each point in turn, so that it may use `and`, `or` and `math`."""
    usage = (
        f"{who}: expected a function of {', '.join('xyz'[: points.shape[1]])} that returns a bool"
    )
    try:
        answers = [test(*point) for point in points.tolist()]
    except TypeError as error:
        raise SetupError(f"{usage}, but calling it gave: {error}") from error
    if not set(map(type, answers)) <= {bool, np.bool_}:
        raise SetupError(f"{usage}, such as x < 1e-9, but it returned {answers[0]!r}.")
    return np.array(answers, dtype=bool)
