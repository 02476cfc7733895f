"""A direct solver in nested-dissection order, whose solves are products of dense matrices."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ngbiot.solvers import memory
from ngbiot.solvers.dissection import Tree
from ngbiot.solvers.elimination import Factor, eliminate, peak_bytes
from ngbiot.solvers.fronts import Fronts, analyse
from ngbiot.solvers.interface import Solve, Solver
from ngbiot.solvers.pivots import quasi_definite
from ngbiot.threads import cores, team

NAME = "multifrontal"

# Reading this many entries takes long enough to wake a thread for them.
_SHARE = 1_000_000


def solver(tree: Tree) -> Solver:
    """The solver for matrices on the unknowns of a tree."""

    def factorise(lower: sparse.csr_array, symmetric: bool) -> Solve:
        shift, sizes = quasi_definite(lower)
        fronts = analyse(lower, shift, tree)
        del lower
        # With pivots of size one, the pivoting inside a front does not depend on the units.
        scale, upper = np.where(sizes > 0, sizes, 1)[fronts.order] ** -0.5, fronts.upper
        upper.data *= np.repeat(scale, np.diff(upper.indptr))
        upper.data *= scale[upper.indices]
        memory.release_freed()
        if (free := memory.available()) is not None and (needed := peak_bytes(fronts)) > free:
            raise memory.shortage(
                len(scale), NAME, needed, free, 'solver="sparsecholesky" may need less.'
            )
        return _Inverse(fronts, scale)

    return Solver(NAME, factorise, matrices="symmetric")


@dataclass(frozen=True)
class _Block:
    """Some fronts of one shape, with their arrays shaped for `matmul`."""

    pivots: np.ndarray
    unknowns: np.ndarray
    rows: np.ndarray
    multipliers: np.ndarray
    changes: np.ndarray


class _Stage:
    """The factors of one level, in a share for each thread.

    The forward sweep leaves in `changes` what has to be added to the unknowns in `border`.
    """

    def __init__(self, factors: list[Factor], threads: int) -> None:
        total = sum(factor.rows.size for factor in factors)
        self.shares: list[list[_Block]] = [[] for _ in range(min(threads, 1 + total // _SHARE))]
        self.border = np.concatenate([factor.batch.border.ravel() for factor in factors])
        self.changes, self._end = np.empty(len(self.border)), 0
        limits = np.linspace(0, total, len(self.shares) + 1)
        for factor in factors:
            middles = (np.arange(len(factor.rows)) + 0.5) * factor.rows[0].size
            cuts = pairwise(np.searchsorted(middles, limits))
            for share, (start, stop) in zip(self.shares, cuts, strict=True):
                share += [self._block(factor.take(slice(start, stop)))] if start < stop else []
            limits -= factor.rows.size

    def _block(self, factor: Factor) -> _Block:
        batch, start = factor.batch, self._end
        self._end += batch.border.size
        return _Block(
            batch.unknowns[:, None, : batch.pivots].copy(),
            batch.unknowns[:, :, None],
            factor.rows,
            factor.rows[:, :, batch.pivots :],
            self.changes[start : self._end].reshape(batch.border.shape)[:, None],
        )


class _Inverse:
    def __init__(self, fronts: Fronts, scale: np.ndarray) -> None:
        self._order, self._scale = fronts.order, scale
        threads = cores(len(scale))
        self._stages = [_Stage(factors, threads) for factors in eliminate(fronts) if factors]
        memory.release_freed()

    def __call__(self, load: np.ndarray) -> np.ndarray:
        x = np.append(load[self._order] * self._scale, 0.0)

        def forward(share: list[_Block]) -> None:
            for block in share:
                np.matmul(x.take(block.pivots), block.multipliers, out=block.changes)

        def backward(share: list[_Block]) -> None:
            for block in share:
                x.put(block.pivots, block.rows @ x.take(block.unknowns))

        with team(max(len(stage.shares) for stage in self._stages)) as spread:
            for stage in self._stages:
                spread(forward, stage.shares)
                np.add.at(x, stage.border, stage.changes)
            for stage in reversed(self._stages):
                spread(backward, stage.shares)
        solution = np.empty(len(load))
        solution[self._order] = x[:-1] * self._scale
        return solution
