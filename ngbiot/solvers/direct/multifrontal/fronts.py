"""The structure of a multifrontal factorisation: which unknowns meet in which dense block."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ngbiot.runtime.slabs import entries_of
from ngbiot.solvers.direct.multifrontal.dissection import Tree, meeting

# Handling one more batch in a solve takes as long as reading this many entries.
_OVERHEAD = 20_000


@dataclass(frozen=True)
class Batch:
    """Fronts of one level, padded to one shape: a row of `unknowns` each, the pivots first."""

    nodes: np.ndarray
    unknowns: np.ndarray
    pivots: int

    @property
    def width(self) -> int:
        return int(self.unknowns.shape[1])

    @property
    def border(self) -> np.ndarray:
        return self.unknowns[:, self.pivots :]

    @property
    def entries(self) -> int:
        """The size of its part of the factor."""
        return self.unknowns.size * self.pivots

    def rows_of(self, nodes: range) -> slice:
        return slice(*np.searchsorted(self.nodes, [nodes.start, nodes.stop]))

    def take(self, rows: slice) -> Batch:
        return Batch(self.nodes[rows], self.unknowns[rows], self.pivots)


@dataclass(frozen=True)
class Level:
    """The fronts at one height of the tree.

    Node i eliminates the unknowns from `first[i]` to `first[i + 1]`. That updates its border: the
    unknowns of its ancestors in `border`, from `starts[i]` to `starts[i + 1]`.
    """

    first: np.ndarray
    starts: np.ndarray
    border: np.ndarray
    batches: list[Batch]

    def borders(self, nodes: np.ndarray) -> np.ndarray:
        """A padded row for each node."""
        return self.border[_ranges(self.starts[nodes], self.starts[nodes + 1], -1)]


@dataclass(frozen=True)
class Fronts:
    """`order` lists the unknowns as they are eliminated, and all else counts them in that order.

    The number after the last unknown serves as padding.
    """

    order: np.ndarray
    upper: sparse.csr_array
    levels: list[Level]

    @property
    def entries(self) -> int:
        return sum(batch.entries for level in self.levels for batch in level.batches)


def analyse(lower: sparse.csr_array, shift: np.ndarray, tree: Tree) -> Fronts:
    """For the symmetric matrix with this lower triangle, and `shift` added to its diagonal."""
    size = lower.shape[0]
    tree = _separated(lower, _with_multipliers(lower, tree))
    # The nodes are counted level by level, from the leaves up.
    bases = np.cumsum([0, *2 ** np.arange(tree.depth, -1, -1)])
    nodes = bases[tree.heights] + (tree.leaves >> tree.heights)
    order = np.argsort(nodes.astype(np.min_scalar_type(bases[-1])), kind="stable")
    first = np.cumsum(np.bincount(nodes + 1, minlength=bases[-1] + 1))
    number = np.empty(size, dtype=np.int32)
    number[order] = np.arange(size)
    upper = _renumbered(lower, shift, number)

    levels: list[Level] = []
    below = np.zeros(0, dtype=np.int32), np.zeros(2 * 2**tree.depth + 1, dtype=np.int32)
    for low, high in pairwise(bases):
        own = first[low : high + 1]
        # A node has the entries of its own rows, and the borders of its two children.
        reach = _pattern(upper.indices, upper.indptr[own], size)
        reach = reach + _pattern(below[0], below[1][::2], size)
        reach.data &= reach.indices >= own[-1]
        reach.eliminate_zeros()
        reach.sort_indices()
        below = reach.indices, reach.indptr
        levels.append(_level(own, reach.indptr, reach.indices, size))
    return Fronts(order, upper, levels)


def _renumbered(lower: sparse.csr_array, shift: np.ndarray, number: np.ndarray) -> sparse.csr_array:
    rows, columns = np.repeat(number, np.diff(lower.indptr)), number[lower.indices]
    shifted = np.flatnonzero(shift)
    places = [np.append(each(rows, columns), number[shifted]) for each in (np.minimum, np.maximum)]
    return sparse.csr_array((np.append(lower.data, shift[shifted]), places), shape=lower.shape)


def _pattern(columns: np.ndarray, starts: np.ndarray, size: int) -> sparse.csr_array:
    columns = columns[starts[0] : starts[-1]]
    entries = np.ones(len(columns), dtype=bool), columns, starts - starts[0]
    return sparse.csr_array(entries, shape=(len(starts) - 1, size))


def _with_multipliers(lower: sparse.csr_array, tree: Tree) -> Tree:
    """A multiplier comes no sooner than the unknowns that it holds, or its pivot would be zero."""
    leaves, heights = np.maximum(tree.leaves, 0), tree.heights.copy()
    multipliers = np.flatnonzero(tree.leaves < 0)
    entries, lengths = entries_of(lower, multipliers)
    rows, columns = np.repeat(multipliers, lengths), lower.indices[entries]
    np.maximum.at(leaves, rows, leaves[columns])
    needed = np.maximum(heights[columns], meeting(leaves[rows], leaves[columns]))
    np.maximum.at(heights, rows, needed)
    return Tree(tree.depth, leaves, heights)


def _separated(lower: sparse.csr_array, tree: Tree) -> Tree:
    """Raise unknowns until each entry joins a node to itself or an ancestor.

    The cells ensure that, except for terms on interfaces.
    """
    lengths, leaves, heights = np.diff(lower.indptr), tree.leaves, tree.heights.copy()
    differences = np.repeat(leaves, lengths) ^ leaves[lower.indices]
    higher = np.maximum(np.repeat(heights, lengths), heights[lower.indices])
    across = np.flatnonzero(differences >> higher)
    rows = np.searchsorted(lower.indptr, across, side="right") - 1
    np.maximum.at(heights, rows, meeting(leaves[rows], leaves[lower.indices[across]]))
    return Tree(tree.depth, leaves, heights)


def _level(first: np.ndarray, starts: np.ndarray, border: np.ndarray, size: int) -> Level:
    level = Level(first, starts, np.append(border, size), [])
    shapes = np.array([np.diff(first), np.diff(starts)])
    for nodes in _alike(shapes, np.arange(shapes.shape[1])):
        pivots = _ranges(first[nodes], first[nodes + 1], size)
        if (unknowns := np.hstack([pivots, level.borders(nodes)])).size:
            level.batches.append(Batch(nodes, unknowns, pivots.shape[1]))
    return level


def _ranges(starts: np.ndarray, stops: np.ndarray, padding: int) -> np.ndarray:
    rows = starts[:, None] + np.arange((stops - starts).max())
    return np.where(rows < stops[:, None], rows, padding)


def _alike(shapes: np.ndarray, nodes: np.ndarray) -> Iterator[np.ndarray]:
    """Split the nodes by their numbers of pivots or others, while that saves enough padding."""

    def costs(ordered: np.ndarray) -> np.ndarray:
        pivots, others = np.maximum.accumulate(shapes[:, ordered], axis=1)
        return np.arange(1, len(ordered) + 1) * (pivots + 2) * (pivots + 2 * others)

    best, halves = costs(nodes)[-1] - _OVERHEAD, []
    for keys in shapes[:, nodes] if len(nodes) > 1 and best > 0 else ():
        ordered = nodes[np.argsort(keys, kind="stable")]
        totals = costs(ordered)[:-1] + costs(ordered[::-1])[-2::-1]
        if totals.min() < best:
            best, halves = totals.min(), np.split(ordered, [totals.argmin() + 1])
    if not halves:
        yield np.sort(nodes)
    for half in halves:
        yield from _alike(shapes, half)
