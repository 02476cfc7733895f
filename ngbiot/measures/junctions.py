"""Flows and forces where a tie meets another tie or a fixed boundary.

Only the sum is known at such a vertex, and each field has shared it out by its own estimates. Here
those change as little as their errors allow, so that what leaves one end of a tie enters the other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.system import System
from ngbiot.assembly.ties import Ties
from ngbiot.measures.integrals import Integrals
from ngbiot.model.items import Field

# A field, and some corners of facets.
_End = tuple[Field, np.ndarray]


class Junctions:
    """Those of one field, and of all that ties join it to."""

    def __init__(self, system: System, integrals: Integrals, field: Field) -> None:
        self._system, self._integrals, self._fields = system, integrals, [field]
        self._ties: list[tuple[slice, Ties]] = []
        for own in self._fields:  # The list grows.
            for place, rows in system.ties:
                ends = [each for each, _ in self._ends(rows)]
                if own in ends and not rows.tie.one_way and (place, rows) not in self._ties:
                    self._ties.append((place, rows))
                    self._fields += [
                        each for each in dict.fromkeys(ends) if each not in self._fields
                    ]

    def reconciled(
        self,
        shared: Callable[[Field], tuple[np.ndarray, np.ndarray]],
        values: np.ndarray,
        axis: int = 0,
    ) -> np.ndarray:
        """The first field's amounts by corner. `shared` gives them and their errors, for any field.

        An amount with no error stays.
        """
        from scipy.sparse.linalg import splu

        if not self._ties:
            return shared(self._fields[0])[0]
        amounts, errors = map(np.concatenate, zip(*map(shared, self._fields), strict=True))
        count = len(self._integrals.vertex)
        keys = np.concatenate([self._key(f, self._integrals.vertex) for f in self._fields])
        ends = [[self._columns(end, errors) for end in self._ends(rows)] for _, rows in self._ties]
        holders = np.zeros(len(keys), int)
        for number, columns in enumerate((each for own in ends for each in own), 1):
            holders[columns] = number
        pairs = np.unique(np.array([keys, holders])[:, errors > 0], axis=1)
        meets = (errors > 0) & (np.bincount(pairs[0], minlength=keys.max() + 1)[keys] > 1)
        if not meets.any():
            return amounts[:count]
        blocks = [_sums(np.flatnonzero(meets), keys[meets], len(keys))]
        misses = [np.zeros(blocks[0].shape[0])]
        for (place, rows), own in zip(self._ties, ends, strict=True):
            columns = np.concatenate([each[meets[each]] for each in own])
            blocks.append(sums := _sums(columns, self._twins(rows, own, meets), len(keys)))
            # The tie's own force at a vertex counts once, however many corners are there.
            forces, first = np.zeros(len(keys)), np.unique(keys[columns], return_index=True)[1]
            forces[columns[first]] = self._forces(rows, values[place], axis)[keys[columns[first]]]
            misses.append(sums @ (forces - amounts))
        matrix = sparse.vstack(blocks).tocsr()
        spread = sparse.diags_array(errors / errors[meets].max()) @ matrix.T
        scale = sparse.diags_array((gram := matrix @ spread).diagonal() ** -0.5)
        # Some of the sums follow from the others.
        solve = splu((scale @ gram @ scale + 1e-12 * sparse.eye_array(gram.shape[0])).tocsc()).solve
        change, wanted = np.zeros(len(keys)), np.concatenate(misses)
        for _ in range(3):
            change += spread @ (scale @ solve(scale @ (wanted - matrix @ change)))
        return np.asarray(amounts + change)[:count]

    def _ends(self, rows: Ties) -> Iterator[_End]:
        for field, surface in (
            (rows.tie.field, rows.tie.surface),
            (rows.tie.to, rows.tie.other_surface),
        ):
            if field.space in (ngsolve.H1, ngsolve.VectorH1) and not (
                field.boundary or field.jumps
            ):
                yield field, np.flatnonzero(np.isin(self._integrals.patch, list(surface._patches)))

    def _key(self, field: Field, vertices: np.ndarray) -> np.ndarray:
        return np.asarray(self._fields.index(field) * self._system.model.layout.mesh.nv + vertices)

    def _columns(self, end: _End, errors: np.ndarray) -> np.ndarray:
        columns = self._fields.index(end[0]) * len(self._integrals.vertex) + end[1]
        return np.asarray(columns[errors[columns] > 0])

    def _twins(self, rows: Ties, ends: list[np.ndarray], meets: np.ndarray) -> np.ndarray:
        """For each corner at a junction, a label that its image has too; or one label for all."""
        from scipy.spatial import KDTree

        if not rows.is_exact or len(ends) < 2 or not all(meets[each].any() for each in ends):
            return np.zeros(sum(meets[each].sum() for each in ends), int)
        vertex, points = self._integrals.vertex, self._system.model.layout.mesh.ngmesh.Coordinates()
        one, two = (np.asarray(points)[vertex[each % len(vertex)]] for each in ends)
        two = two + one.min(axis=0) - two.min(axis=0)
        return np.asarray(
            KDTree(one).query(np.vstack([one[meets[ends[0]]], two[meets[ends[1]]]]))[1]
        )

    def _forces(self, rows: Ties, multipliers: np.ndarray, axis: int) -> np.ndarray:
        """Those of one tie at the vertices, for one field after another."""
        forces = np.zeros(self._system.size)
        forces[: rows.acts.shape[1]] = rows.acts.T @ multipliers
        return np.concatenate([vertex_values(self._system, f, forces)[axis] for f in self._fields])


def _sums(columns: np.ndarray, labels: np.ndarray, width: int) -> sparse.csr_array:
    """A row for each label, that adds up its columns."""
    names, rows = np.unique(labels, return_inverse=True)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(names), width))


def vertex_values(system: System, field: Field, vector: np.ndarray) -> np.ndarray:
    """A vector of the equations, tested with each vertex's hat function: a row for each axis."""
    layout = system.model.layout
    size = layout.topology.dim if layout.is_vector(field) else 1
    parts = [vector[p.dofs].reshape(size, -1)[:, : layout.mesh.nv] for p in layout.parts[field]]
    return np.asarray(np.sum(parts, axis=0))
