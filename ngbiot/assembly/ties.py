"""Constraints between unknowns, as rows with Lagrange multipliers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress, pairwise

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.essential import target_of
from ngbiot.assembly.matching import End, interpolation
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.errors import SetupError
from ngbiot.kinds import Expression
from ngbiot.model.hooks import blaming
from ngbiot.model.items import AXES, Constraint, Field, Tie
from ngbiot.model.model import Model
from ngbiot.model.points import sample_points
from ngbiot.model.rules import is_zero
from ngbiot.model.surfaces import Surface

Row = dict[int, float]


@dataclass(eq=False)
class Ties:
    """The rows `holds @ U = load()` of one tie. Their multipliers act through `acts`.

    `uniform` and `vertices` are as for `Multipliers`.
    """

    tie: Tie
    holds: sparse.csr_array
    acts: sparse.csr_array
    vertices: np.ndarray
    load: Tracked
    uniform: np.ndarray
    # Whether the facets of the two ends match.
    is_exact: bool

    @property
    def field(self) -> Field:
        return self.tie.field

    @property
    def size(self) -> int:
        return len(self.vertices)


def ties_of(model: Model, free: np.ndarray, others: list[sparse.csr_array]) -> list[Ties]:
    """Without the rows that follow from the fixed unknowns, the `others` or each other."""
    independent = _Independent(free)
    for matrix in others if model.ties else ():
        for row in np.flatnonzero(np.diff(matrix.indptr) <= 8).tolist():
            independent.takes(_entries(matrix, row), [])
    found, following = [], [each for _, each in model.constraints if each.follows is not None]
    # The order decides which rows are left out, and must not be that of the plugins.
    ties = sorted(model.ties, key=lambda pair: _key(pair[1]))
    for (_, one), (plugin, two) in pairwise(ties):
        if _key(one) == _key(two) and str(one.offset) != str(two.offset):
            with blaming(plugin):
                raise SetupError(f"{two.field} is tied twice on {two.surface}. Remove one.")
    for follows in (False, True):
        # A velocity that follows a displacement is tied wherever that is; not the other way round.
        chosen = [p for p in ties if any(p[1].field is c.field for c in following) == follows]
        for constraint in following if follows and chosen else ():
            for entries in _following(model, constraint):
                independent.takes(entries, [])
        for plugin, tie in chosen:
            with blaming(plugin):
                found.append(_rows(model, tie, independent))
    return [rows for rows in found if rows.size]


def _following(model: Model, constraint: Constraint) -> Iterator[Row]:
    """The rows of such a constraint on flat faces, as if it tied the two fields themselves."""
    assert constraint.follows is not None
    for patch in sorted(constraint.surface._patches):
        surface = Surface(model.data, frozenset({patch}), constraint.surface._materials)
        tie = Tie(constraint.field, surface, constraint.follows, component=constraint.component)
        with suppress(SetupError):
            yield from (whole for _, whole, _ in _candidates(model, tie)[0])


def _key(tie: Tie) -> tuple[object, ...]:
    places = sorted(tie.surface._patches), sorted(tie.other_surface._patches)
    return tie.field.label, tie.to.label, *places, tie.component or ""


def _candidates(model: Model, tie: Tie) -> tuple[list[tuple[Row, Row, int]], bool]:
    """Each row's part in the first field, all of it and a vertex; and whether they are exact."""
    layout, own = model.layout, End(model, tie.field, tie.surface)
    if tie.to.space is ngsolve.NumberSpace:
        corners = zip(own.dofs, own.faces.counts, strict=True)
        vertices = np.unique(np.concatenate([dofs[:count] for dofs, count in corners]))
        places = vertices, np.full(len(vertices), layout.dofs[tie.to].start)
        matrix = sparse.csr_array((np.ones(len(vertices)), places), shape=(layout.size,) * 2)
        stride, is_exact = 0, True
    else:
        other = End(model, tie.to, tie.other_surface)
        (matrix, is_exact), stride = interpolation(model, own, other), other.stride
    found = []
    for dof, direction, vertex in _places(model, tie, own):
        first = {dof + axis * own.stride: share for axis, share in direction}
        second = {
            column + axis * stride: -share * value
            for column, value in _entries(matrix, dof).items()
            for axis, share in (direction if stride else [(0, 1.0)])
        }
        whole = {key: first.get(key, 0) + second.get(key, 0) for key in first | second}
        found.append((first, whole, vertex))
    return found, is_exact


def _rows(model: Model, tie: Tie, independent: _Independent) -> Ties:
    (candidates, is_exact), layout = _candidates(model, tie), model.layout
    if tie.to.space is ngsolve.NumberSpace and not all(
        independent.is_free(first) for first, _, _ in candidates
    ):
        raise SetupError(
            f"{tie.field} is fixed on a boundary that touches {tie.surface}, so that would hold "
            'all of it. Let the wall beside it slip, with component="normal", or leave a gap.'
        )
    if not (is_exact or tie.one_way):
        candidates = _folded(End(model, tie.field, tie.surface), candidates, independent)
    counts = independent.reaches if tie.one_way else independent.is_free
    kept = [
        (first, whole, vertex)
        for first, whole, vertex in candidates
        if ((is_exact and not tie.one_way) or counts(first))
        and independent.takes(whole, list(first))
    ]
    firsts, wholes = (
        _matrix([k[0] for k in kept], layout.size),
        _matrix([k[1] for k in kept], layout.size),
    )
    target = target_of(
        model, Constraint(tie.field, tie.surface, tie.offset, component=tie.component)
    )
    load = Tracked(partial(_load, model, tie, target, firsts), Inputs([target], model.read))
    vertices = np.array([each[2] for each in kept], dtype=int)
    return Ties(
        tie, wholes, firsts if tie.one_way else wholes, vertices, load, 0.0 * vertices, is_exact
    )


def _folded(
    own: End, candidates: list[tuple[Row, Row, int]], independent: _Independent
) -> list[tuple[Row, Row, int]]:
    """Where another tie has the rim, its rows join the nearest inner ones.

    The sum of all rows, each times the integral of its basis function, then still holds. That is
    what lets a uniform stress or flux pass exactly.
    """
    dofs = [own.scalar(first) for first, _, _ in candidates]
    is_lost = [independent.is_free(r) and not independent.reaches(r) for r, _, _ in candidates]
    sizes = own.integrals() if any(is_lost) else np.zeros(0)
    if not any(is_lost) or not len(takers := own.takers(sizes)):
        return candidates
    keys = [
        (dof, tuple((key - dof, share) for key, share in first.items()))
        for dof, (first, _, _) in zip(dofs, candidates, strict=True)
    ]
    rows = {key: [first, whole] for key, (first, whole, _) in zip(keys, candidates, strict=True)}
    for dof, direction in compress(keys, is_lost):
        taker = takers[np.linalg.norm(own.places[takers] - own.places[dof], axis=1).argmin()]
        for row, added in zip(rows.get((taker, direction), []), rows[dof, direction], strict=False):
            for key, value in added.items():
                row[key] = row.get(key, 0) + value * sizes[dof] / sizes[taker]
    return list(compress(candidates, np.logical_not(is_lost)))


def _places(model: Model, tie: Tie, own: End) -> Iterator[tuple[int, list[tuple[int, float]], int]]:
    """Each scalar unknown and direction that the tie holds, with a vertex beside it."""
    directions = {patch: _directions(model, tie, patch) for patch in set(own.patches)}
    seen = set()
    for dofs, patch, corners in zip(own.dofs, own.patches, own.faces.vertices, strict=True):
        for place, dof in enumerate(dofs.tolist()):
            vertex = corners[place] if place < 4 and corners[place] >= 0 else corners[0]
            for direction in directions[patch]:
                if (key := (dof, *direction.round(9))) not in seen:
                    seen.add(key)
                    yield dof, [(a, s) for a, s in enumerate(direction) if abs(s) > 1e-12], vertex


def _directions(model: Model, tie: Tie, patch: int) -> np.ndarray:
    dim = model.topology.dim
    if tie.component is None:
        return np.eye(dim if model.layout.is_vector(tie.field) else 1)
    if tie.component in AXES:
        return np.eye(dim)[[AXES.index(tie.component)]]
    normals = tie.surface.normal(sample_points(model.topology.surface({patch})))
    if np.ptp(normals, axis=0).max() > 1e-6:
        raise SetupError(
            f'"{model.topology.patches[patch].name}" is not flat, so its {tie.component} component '
            "cannot be tied. Give each flat face a name of its own."
        )
    normal = normals.mean(axis=0, keepdims=True)
    return np.asarray(normal if tie.component == "normal" else np.linalg.svd(normal)[2][1:])


def _load(model: Model, tie: Tie, target: Expression, firsts: sparse.csr_array) -> np.ndarray:
    values = np.zeros(model.layout.size)
    for part in () if is_zero(tie.offset) else model.layout.parts[tie.field]:
        function = ngsolve.GridFunction(part.space, autoupdate=False)
        function.Set(target, definedon=tie.surface.region, dual=True, bonus_intorder=2)
        values[part.dofs] = function.vec.FV().NumPy()
    return np.asarray(firsts @ values)


class _Independent:
    """Gaussian elimination on the free unknowns, one row at a time."""

    def __init__(self, free: np.ndarray) -> None:
        self._free, self._pivots = free, dict[int, Row]()

    def is_free(self, row: Row) -> bool:
        return any(self._free[key] for key in row)

    def reaches(self, row: Row) -> bool:
        """Whether it has an unknown that nothing determines yet."""
        return any(self._free[key] and key not in self._pivots for key in row)

    def takes(self, row: Row, preferred: list[int]) -> bool:
        size = max(map(abs, row.values()), default=0)
        left = {key: value / size for key, value in row.items() if self._free[key] and value}
        while known := [key for key in left if key in self._pivots]:
            factor = left.pop(known[0])
            for key, value in self._pivots[known[0]].items() if abs(factor) > 1e-12 else ():
                left[key] = left.get(key, 0) - factor * value
        if (largest := max(map(abs, left.values()), default=0)) < 1e-6:
            return False
        pivot = max(left, key=lambda key: abs(left[key]) + 0.9 * largest * (key in preferred))
        factor = left.pop(pivot)
        self._pivots[pivot] = {key: value / factor for key, value in left.items()}
        return True


def _entries(matrix: sparse.csr_array, row: int) -> Row:
    own = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True))


def _matrix(rows: list[Row], width: int) -> sparse.csr_array:
    columns = np.array([key for row in rows for key in row], dtype=np.int32)
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array((values, columns, starts), shape=(len(rows), width))
