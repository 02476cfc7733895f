"""Solving with multifrontal factors: a sweep up the tree, and one down."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ngbiot.runtime.threads import team
from ngbiot.solvers.direct.multifrontal.elimination import Factor

# Reading this many entries takes long enough to wake a thread for them.
_SHARE = 1_000_000
# In a smaller factor the products are so short that threads would wait for each other.
_SMALL = 8 * _SHARE
# With this many branches for each thread, their shares are about equal.
_BRANCHES = 4


class Sweeps:
    """The solution for a load, both in the order of elimination.

    The threads first take whole branches, and then the top of the tree level by level.
    """

    def __init__(self, levels: Sequence[list[Factor]], size: int, threads: int) -> None:
        self._size = size
        if sum(factor.rows.size for level in levels for factor in level) < _SMALL:
            threads = 1
        low = max(1, len(levels) - (_BRANCHES * threads - 1).bit_length())
        ends = [0, *range(low, len(levels) + 1)]
        self._stages = [
            _shares(levels[start:stop], 2 ** (len(levels) - stop), size, threads)
            for start, stop in pairwise(ends)
        ]

    def __call__(self, load: np.ndarray) -> np.ndarray:
        shares = [share for stage in self._stages for share in stage]
        x = np.zeros(max(share.private.stop for share in shares), load.dtype)
        x[: self._size] = load
        with team(max(map(len, self._stages))) as spread:
            for stage in self._stages:
                spread(partial(_Share.up, x=x), stage)
                for share in stage:
                    x[share.above] += x[share.private]
                    x[share.private] = 0
            for stage in reversed(self._stages):
                spread(partial(_Share.down, x=x), stage)
        return x[: self._size]


def _shares(levels: Sequence[list[Factor]], nodes: int, size: int, threads: int) -> list[_Share]:
    """Deal out the branches that end in the `nodes` of the last of some levels."""
    drops = range(len(levels) - 1, -1, -1)
    work, above = np.zeros(nodes), 0
    for drop, level in zip(drops, levels, strict=True):
        for factor in level:
            work += np.bincount(factor.batch.nodes >> drop, minlength=nodes) * factor.rows[0].size
            pivots = factor.batch.unknowns[:, : factor.batch.pivots]
            above = max(above, pivots[pivots < size].max() + 1)
    count = int(min(threads, nodes, 1 + work.sum() // _SHARE))
    limits = np.linspace(0, work.sum(), count + 1)[1:-1]
    cuts = [0, *np.searchsorted(np.cumsum(work) - work / 2, limits), nodes]
    above = above or size
    shares = []
    for number, (low, high) in enumerate(pairwise(cuts)):
        own = [
            [
                factor.take(factor.batch.rows_of(range(low << drop, high << drop)))
                for factor in level
            ]
            for drop, level in zip(drops, levels, strict=True)
        ]
        start = size + 1 + number * (size - above)
        shares.append(_Share(own, slice(above, size), slice(start, start + size - above)))
    return shares


class _Share:
    """One thread's branches. It sums its changes to the unknowns `above` them in a `private` place.

    So no two threads write to one number, and the result does not depend on their timing.
    """

    def __init__(self, levels: list[list[Factor]], above: slice, private: slice) -> None:
        self.above, self.private = above, private
        self._levels = []
        for level in levels:
            if not (factors := [factor for factor in level if factor.rows.size]):
                continue
            border = np.concatenate([factor.batch.border.ravel() for factor in factors])
            border[(above.start <= border) & (border < above.stop)] += private.start - above.start
            changes = np.empty(len(border), factors[0].rows.dtype)
            pieces = np.split(changes, np.cumsum([factor.batch.border.size for factor in factors]))
            self._levels.append((list(map(_Block, factors, pieces)), border, changes))

    def up(self, x: np.ndarray) -> None:
        for blocks, border, changes in self._levels:
            for block in blocks:
                np.matmul(x.take(block.pivots), block.multipliers, out=block.changes)
            np.add.at(x, border, changes)

    def down(self, x: np.ndarray) -> None:
        for blocks, _, _ in reversed(self._levels):
            for block in reversed(blocks):
                x.put(block.pivots, block.rows @ x.take(block.unknowns))


class _Block:
    """Fronts of one shape, with their arrays shaped for `matmul`."""

    def __init__(self, factor: Factor, changes: np.ndarray) -> None:
        batch = factor.batch
        self.pivots = batch.unknowns[:, None, : batch.pivots].copy()
        self.unknowns = batch.unknowns[:, :, None]
        self.rows, self.multipliers = factor.rows, factor.rows[:, :, batch.pivots :]
        self.changes = changes.reshape(batch.border.shape)[:, None]
