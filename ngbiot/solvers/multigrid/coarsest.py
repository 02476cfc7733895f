"""The direct solver on the last level."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ngbiot.runtime import memory, ranks
from ngbiot.runtime.algebra import narrow
from ngbiot.solvers.accuracy import Operator
from ngbiot.solvers.direct import mumps
from ngbiot.solvers.direct.builtin import CHOLESKY, UMFPACK
from ngbiot.solvers.multigrid.saddle import Saddle

# Up to this size SuperLU is quick, and it pivots.
_SMALL = 6000


def solver(saddle: Saddle) -> Operator:
    """It is large only where fields or cells are of a kind that is not coarsened."""
    if not ranks.some(size := saddle.size):
        return np.asarray
    if ranks.count() > 1:
        return _on_all_ranks(saddle)
    whole = saddle.summand()
    if size < _SMALL:
        options = {"SymmetricMode": True}
        return splu(whole.tocsc(), "MMD_AT_PLUS_A", 0.01, options=options).solve
    # The fill of a cube. That of a plane is far less, as its rows are shorter.
    fill = 3 * size ** (5 / 3) if whole.nnz > 50 * size else 30 * size**1.2
    needed = (9 if saddle.symmetric else 26) * fill
    if (free := memory.available()) is not None and needed > free:
        advice = (
            "Multigrid cannot coarsen fields outside H1, or large groups of disordered flat cells."
        )
        raise memory.shortage(size, "multigrid's direct solver", needed, free, advice)
    if saddle.symmetric:
        return CHOLESKY.factorise(narrow(sparse.tril(whole)), True)
    return UMFPACK.factorise(whole, False)


def _on_all_ranks(saddle: Saddle) -> Operator:
    summand, split = saddle.summand(), saddle.split
    summand = narrow(sparse.tril(summand)) if saddle.symmetric else summand
    solve = mumps.factorise(summand, saddle.symmetric, is_small=summand.shape[0] < 5 * _SMALL)
    (primal, total), (dual, _) = ranks.before(split), ranks.before(saddle.size - split)
    own = np.append(primal + np.arange(split), total + dual + np.arange(saddle.size - split))

    def solved(load: np.ndarray) -> np.ndarray:
        whole = np.zeros(summand.shape[0])
        whole[own] = load
        return solve(ranks.total(whole))[own]

    return solved
