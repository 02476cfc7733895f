"""The numbers of a multifrontal factorisation, computed on stacks of dense matrices.

A front `[[A, B], [B^T, C]]` leaves the rows `[A^-1, -A^-1 B]` as its factor, and hands the update
`C - B^T A^-1 B` to its parent. With the inverse at hand, a solve is only products.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ngbiot.runtime.slabs import entries_of
from ngbiot.runtime.threads import cores, team
from ngbiot.solvers.direct.multifrontal.fronts import Batch, Fronts, Level

# The entries of the fronts in one task, at most: enough to hide Python's share of the time.
_TASK = 2**19
# A singular front, as under a discontinuous pressure, makes its update grow by 1 / pivot. Explicit
# inverses then lose twice those digits, so there the pivots are shifted by this much.
_FLOOR = 1e-5
# A large tree has two to this power of branches. Only those being worked on hold updates.
_BRANCHINGS = 3


@dataclass(frozen=True)
class Factor:
    """The factors of a batch, one above the other."""

    batch: Batch
    rows: np.ndarray

    def take(self, rows: slice) -> Factor:
        return Factor(self.batch.take(rows), self.rows[rows])


def eliminate(fronts: Fronts) -> list[list[Factor]]:
    """The factors of each level, for a matrix that is scaled to pivots of about one."""
    factors, fork, limit = _allocate(fronts), _fork(fronts), _limit(fronts)
    counts = [len(level.first) - 1 for level in fronts.levels]
    diagonal = np.append(fronts.upper.diagonal().real, 1)
    # The constraints are shifted first, and the other unknowns only if that does not help.
    shifts = (
        _FLOOR * np.sign(diagonal) * np.array([abs(diagonal) < _FLOOR, abs(diagonal) >= _FLOOR])
    )
    work = partial(_eliminate, fronts.upper, shifts)
    new = partial(_Updates, fronts.upper.dtype)
    tips = new(fronts.levels[fork], range(counts[fork]))

    def climb(branch: int) -> None:
        below: _Updates | None = None
        spare: _Updates | None = None
        for height, level in enumerate(fronts.levels[: fork + 1]):
            nodes = range(branch << (fork - height), (branch + 1) << (fork - height))
            updates = tips if height == fork else new(level, nodes, spare)
            for task in _tasks(factors[height], nodes, limit):
                work(below, updates, task)
            below, spare = updates, below

    with team(cores(len(fronts.order))) as spread:
        largest_first = np.argsort(-np.diff(fronts.levels[0].first[:: 2**fork]))
        spread(climb, largest_first.tolist())
        below = tips
        for height in range(fork + 1, len(counts)):
            nodes = range(counts[height])
            updates = new(fronts.levels[height], nodes)
            spread(partial(work, below, updates), _tasks(factors[height], nodes, limit))
            below = updates
    return [[factor for factor in level if factor.batch.pivots] for level in factors]


def peak_bytes(fronts: Fronts) -> int:
    """The factor, the updates that are held at a time, and the fronts that are being worked on."""
    threads, fork = cores(len(fronts.order)), _fork(fronts)
    squares = [np.sort(np.diff(level.starts).astype(float) ** 2) for level in fronts.levels]
    branches = len(squares[fork])
    held = [each[-max(1, len(each) // branches) :].sum() for each in squares[:fork]]
    updates = squares[fork].sum() + 2 * min(threads, branches) * max(held, default=0)
    widest = max(batch.width for level in fronts.levels for batch in level.batches)
    return int(
        fronts.upper.dtype.itemsize
        * (fronts.entries + updates + 3 * min(threads, 2) * max(widest**2, _limit(fronts)))
    )


def _limit(fronts: Fronts) -> int:
    """The entries of a task. For a small factor, finding the memory for more would take longer."""
    return min(_TASK, fronts.entries // 20)


def _fork(fronts: Fronts) -> int:
    """The height up to which a thread takes a whole branch, so that it never waits."""
    return max(0, len(fronts.levels) - 1 - (_BRANCHINGS if _limit(fronts) == _TASK else 1))


def _allocate(fronts: Fronts) -> list[list[Factor]]:
    """One array holds all, because the system hands out large ones much faster."""
    sizes = [batch.entries for level in fronts.levels for batch in level.batches]
    pieces = iter(np.split(np.empty(sum(sizes), fronts.upper.dtype), np.cumsum(sizes)))
    return [
        [Factor(b, next(pieces).reshape(len(b.nodes), b.pivots, b.width)) for b in level.batches]
        for level in fronts.levels
    ]


def _tasks(factors: list[Factor], nodes: range, limit: int) -> list[Factor]:
    """Some nodes of a level in pieces, the largest first."""
    tasks = []
    for factor in factors:
        rows = factor.batch.rows_of(nodes)
        count = math.ceil((rows.stop - rows.start) / max(1, limit // factor.batch.width**2))
        cuts = np.linspace(rows.start, rows.stop, count + 1, dtype=int)
        tasks += [factor.take(slice(*ends)) for ends in pairwise(cuts)]
    return sorted(tasks, key=lambda task: -task.batch.unknowns.size * task.batch.width)


class _Updates:
    """The updates of some nodes of a level in one array, between a row of zeros and a spare row."""

    def __init__(
        self, kind: np.dtype, level: Level, nodes: range, spare: _Updates | None = None
    ) -> None:
        self.level = level
        self._widths, self._starts = np.zeros((2, len(level.first) - 1), dtype=np.intp)
        end = widest = int(np.diff(level.starts).max())
        for batch in level.batches:
            own = batch.nodes[batch.rows_of(nodes)]
            self._widths[own] = width = batch.border.shape[1]
            self._starts[own] = end + width**2 * np.arange(len(own))
            end += width**2 * len(own)
        # Fresh memory is slow, so those that are no longer needed pass on their array.
        self.values: np.ndarray = spare.values if spare else np.zeros(0, kind)
        if len(self.values) < end + widest:
            self.values = np.empty(int(1.1 * end) + widest, kind)
        self.values[:widest] = 0

    def of(self, batch: Batch) -> np.ndarray:
        count, width = batch.border.shape
        start = self._starts[batch.nodes[0]]
        return self.values[start : start + count * width**2].reshape(count, width, width)

    def columns(self, nodes: np.ndarray, places: np.ndarray, height: int) -> np.ndarray:
        """The nodes' updates with each row moved to its place in a stack, and then transposed.

        Only whole rows are copied, which is several times as fast as placing single entries.
        What lies beyond the end of a short row comes along, and is padding.
        """
        count, width = places.shape
        sources = np.zeros(count * height + 1, dtype=np.intp)
        sources[places] = self._starts[nodes, None] + self._widths[nodes, None] * np.arange(width)
        rows = sliding_window_view(self.values, width)[sources[:-1]]
        return rows.reshape(count, height, width).transpose(0, 2, 1)


def _eliminate(
    upper: sparse.csr_array,
    shifts: np.ndarray,
    below: _Updates | None,
    updates: _Updates,
    factor: Factor,
) -> None:
    batch, fronts = factor.batch, _assemble(upper, below, factor.batch)
    own = np.arange(batch.pivots)
    change = _invert(fronts, factor.rows)
    for shift in shifts:
        grown = ~(abs(change.diagonal(axis1=1, axis2=2)) <= 1 / _FLOOR).all(axis=1)
        if grown.any():
            fronts[:, own, own] += shift[batch.unknowns[:, own]] * np.reshape(grown, (-1, 1))
            change = _invert(fronts, factor.rows)
    np.add(change, fronts[:, batch.pivots :, batch.pivots :], out=updates.of(batch))


def _invert(fronts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Fill in the rows of the factors, and return `-B^T A^-1 B`."""
    pivots = rows.shape[1]
    coupling = fronts[:, :pivots, pivots:]
    try:
        inverse = np.linalg.inv(fronts[:, :pivots, :pivots])
    except np.linalg.LinAlgError:
        inverse = np.full((len(rows), pivots, pivots), np.nan)
    rows[:, :, :pivots] = inverse
    np.matmul(-inverse, coupling, out=rows[:, :, pivots:])
    return np.asarray(coupling.transpose(0, 2, 1) @ rows[:, :, pivots:])


def _assemble(upper: sparse.csr_array, below: _Updates | None, batch: Batch) -> np.ndarray:
    """The fronts: the children's updates, and the matrix's rows of the pivots."""
    size, (count, width) = upper.shape[0], batch.unknowns.shape
    # The rows of all fronts form one stack, with a last row that takes in the padding.
    stack = np.zeros((count * width + 1, width), upper.dtype)
    owners = np.arange(count)[:, None] << 32
    real = np.flatnonzero(batch.unknowns < size)
    keys = (owners | batch.unknowns).ravel()[real]
    for side in range(2):
        children = 2 * batch.nodes + side
        if below and (borders := below.level.borders(children)).size:
            found = real.take(np.searchsorted(keys, owners | borders), mode="clip")
            places = np.where(borders < size, found, -1)
            if side:
                stack[places] += below.columns(children, places, width)
            else:
                stack[places] = below.columns(children, places, width)

    pivots = batch.unknowns[:, : batch.pivots]
    front, row = np.nonzero(pivots < size)
    entries, lengths = entries_of(upper, pivots[front, row])
    front, row = np.repeat(front, lengths), np.repeat(row, lengths)
    column = real[np.searchsorted(keys, front << 32 | upper.indices[entries])] - front * width
    values, flat = upper.data[entries], stack.ravel()
    flat[(front * width + row) * width + column] += values
    mirrored = np.flatnonzero((column < batch.pivots) & (column != row))
    flat[((front * width + column) * width + row)[mirrored]] += values[mirrored]

    fronts = stack[:-1].reshape(count, width, width)
    front, row = np.nonzero(pivots == size)
    fronts[front, row, row] = 1
    return fronts
