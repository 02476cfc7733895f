"""Coarser spaces by smoothed aggregation: rigid motions and constants on groups of nodes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from pyamg.aggregation import standard_aggregation
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ngbiot.runtime import ranks, split
from ngbiot.runtime.algebra import (
    Matrix,
    diagonal,
    like,
    narrow,
    picker,
    rows_of,
    times,
    transposed,
)
from ngbiot.runtime.split import Split
from ngbiot.solvers.multigrid.stars import Members, Stars

# A link is strong if it has this share of the strongest at one of its ends.
_STRONG = 0.2
# One below this share of the pivots at its ends is a barrier. Behind it, a lens of gravel or a
# stiff grain has modes of nearly no energy, which no residual shows: they must not get lost.
_BARRIER = 0.01


@dataclass(frozen=True, eq=False)
class Nodes:
    """The primal or the dual unknowns of a level.

    Attributes:
        node: That of each unknown, or -1 if it passes to the next level as it is.
        kind: Unknowns of different kinds never share a coarse function.
        site: Those of one site always do, if they are in one aggregate.
        modes: A column for each function of low energy.
    """

    node: np.ndarray
    kind: np.ndarray
    site: np.ndarray
    modes: np.ndarray

    @staticmethod
    def primal(stars: Stars, unknowns: np.ndarray) -> Nodes:
        vertex, axis = stars.vertex[unknowns], stars.axis[unknowns]
        is_value, dim = stars.is_value[unknowns], stars.points.shape[1]
        arms = stars.positions(unknowns) - np.outer(is_value, stars.points.mean(axis=0))
        modes = [1.0 * is_value * (np.maximum(axis, 0) == each) for each in range(dim)]
        modes += [
            arms[:, a] * (axis == b) - arms[:, b] * (axis == a)
            for a, b in combinations(range(dim), 2)
        ]
        return Nodes(vertex, stars.part[unknowns], stars.site[unknowns], np.column_stack(modes))

    @staticmethod
    def dual(stars: Stars, unknowns: np.ndarray) -> Nodes:
        kind = stars.part[unknowns] + np.maximum(stars.axis[unknowns], 0)
        return Nodes(
            np.where(stars.is_value[unknowns], stars.vertex[unknowns], -1),
            kind,
            unknowns,
            np.ones((len(unknowns), 1)),
        )

    def scaled(self, factors: np.ndarray) -> Nodes:
        """In a basis whose functions are these factors times the present ones."""
        return Nodes(self.node, self.kind, self.site, self.modes / factors[:, None])

    def patches(self) -> Members:
        """One for each node."""
        count = len(self.node)
        groups = np.where(self.node < 0, self.node.max(initial=0) + 1 + np.arange(count), self.node)
        return (Split(transposed(picker(groups, groups.max(initial=0) + 1))),)


def coarsen_primal(matrix: Split, nodes: Nodes) -> tuple[Split, Nodes]:
    """The prolongation, and the nodes of the next level. An aggregate lies on one process."""
    groups = _groups(matrix.inner, nodes)
    tentative, coarse = _fitted(nodes, groups, _pieces(matrix.inner, nodes, groups))
    inside = 1.0 * (nodes.node >= 0)
    vector, top = np.random.default_rng(0).standard_normal(len(inside)) * inside, 1.0
    for _ in range(12 * ranks.some(inside)):
        vector = (matrix @ (vector / ranks.norm(vector))) * inside
        top = ranks.norm(vector)
    # One step of Jacobi's method, which leaves alone what passes as it is.
    smoothed = Split(narrow(tentative @ diagonal(1.0 * (coarse.node >= 0))))
    weights = diagonal(inside * 4 / 3 / top)
    change = split.times(matrix, smoothed).map(lambda part: narrow(weights @ part))
    return Split(tentative) - change, coarse


def coarsen_dual(schur: Matrix, nodes: Nodes) -> tuple[Split, Nodes]:
    """The same for the dual unknowns. A uniform value in all of them stays exactly in the space."""
    groups = _groups(schur, nodes)
    tentative, coarse = _fitted(nodes, groups, _pieces(schur, nodes, groups))
    rows, columns = rows_of(schur), schur.indices
    inside = like(schur, schur.data * ((groups[rows] >= 0) & (groups[columns] >= 0)))
    # Only diffusion makes a smoother function cheaper, and it shows in negative entries.
    links = narrow(inside.multiply(_strong(like(schur, abs(inside.data)), _STRONG)))
    links.data = links.data.clip(max=0)
    lumped = -(links @ nodes.modes[:, 0]) / nodes.modes[:, 0]
    weights = 2 / 3 / np.maximum(lumped, abs(schur.diagonal()) / 2 + 1e-300)
    laplacian = narrow(diagonal(weights) @ (links + diagonal(lumped)))
    return Split(narrow(tentative - laplacian @ tentative)), coarse


def _groups(matrix: Matrix, nodes: Nodes) -> np.ndarray:
    """The aggregate of each unknown."""
    groups = np.full(len(nodes.node), -1)
    strength, node = _between(matrix, nodes.node)
    groups[node >= 0] = _aggregates(_strong(strength, _STRONG))[node[node >= 0]]
    return groups


def _pieces(matrix: Matrix, nodes: Nodes, groups: np.ndarray) -> np.ndarray:
    """That of each unknown: aggregates fall apart by kind, and where a barrier runs through."""
    strength, own = _between(matrix, np.where(groups < 0, -1, nodes.site))
    inside = own >= 0
    kind, group = np.zeros((2, strength.shape[0]), int)
    kind[own[inside]], group[own[inside]] = nodes.kind[inside], groups[inside]
    rows, columns, scale = rows_of(strength), strength.indices, np.sqrt(strength.diagonal())
    together = (kind[rows] == kind[columns]) & (group[rows] == group[columns])
    joined = like(strength, together & (strength.data > _BARRIER * scale[rows] * scale[columns]))
    joined.eliminate_zeros()
    pieces = -1 - np.arange(len(own))
    pieces[inside] = connected_components(joined)[1][own[inside]]
    return pieces


def _between(matrix: Matrix, keys: np.ndarray) -> tuple[Matrix, np.ndarray]:
    """The norms of the blocks between the sets with equal keys; and the set of each unknown."""
    inside, number = np.flatnonzero(keys >= 0), np.full(len(keys), -1)
    names, number[inside] = np.unique(keys[inside], return_inverse=True)
    weights = 1 / (abs(matrix.diagonal()[inside]) + 1e-150)
    sets = narrow(
        transposed(picker(inside, len(keys), weights)) @ picker(number[inside], len(names))
    )
    squares = times(transposed(sets), like(matrix, matrix.data**2), sets)
    return like(squares, np.sqrt(squares.data)), number


def _strong(sizes: Matrix, share: float) -> Matrix:
    """The links that have this share of the strongest at one of their ends."""
    rows, columns, scale = rows_of(sizes), sizes.indices, (sizes.diagonal() + 1e-300) ** -0.5
    values = sizes.data * scale[rows] * scale[columns] * (rows != columns)
    largest = np.zeros(len(scale))
    np.maximum.at(largest, rows, values)
    kept = (values >= share * largest[rows]) & (values > 0)
    links = sparse.coo_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=sizes.shape)
    strong = narrow(links + links.T)
    strong.data[:] = 1
    return strong


def _aggregates(strong: Matrix) -> np.ndarray:
    """That of each node. One without strong links is an aggregate of its own."""
    groups = np.full(strong.shape[0], -1)
    if strong.nnz:
        rows, columns = standard_aggregation(strong)[0].nonzero()
        groups[rows] = columns
    alone = groups < 0
    groups[alone] = groups.max(initial=-1) + 1 + np.arange(alone.sum())
    return groups


def _fitted(nodes: Nodes, groups: np.ndarray, pieces: np.ndarray) -> tuple[Matrix, Nodes]:
    """An orthonormal basis of the modes on each piece, by Gram and Schmidt."""
    (size, width), passes = nodes.modes.shape, groups < 0
    _, first, piece = np.unique(pieces, return_index=True, return_inverse=True)
    basis = np.where(passes, np.eye(width)[:, :1], nodes.modes.T)
    amounts = np.zeros((len(first), width, width))
    for j, mode in enumerate(basis):
        before = np.bincount(piece, mode * mode, len(first))
        for i in [*range(j)] * 2:
            overlap = np.bincount(piece, basis[i] * mode, len(first))
            mode -= overlap[piece] * basis[i]
            amounts[:, i, j] += overlap
        after = np.bincount(piece, mode * mode, len(first))
        amounts[:, j, j] = lengths = np.sqrt(after) * (after > 1e-20 * before)
        mode *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)[piece]
    exists = np.einsum("kii->ki", amounts) > 0
    number = np.cumsum(exists).reshape(exists.shape) - 1
    rows, modes = np.nonzero(exists[piece])
    entries = basis[modes, rows], (rows, number[piece[rows], modes])
    tentative = narrow(sparse.coo_array(entries, shape=(size, exists.sum())))
    parent = first[np.nonzero(exists)[0]]
    return tentative, Nodes(groups[parent], nodes.kind[parent], piece[parent], amounts[exists])
