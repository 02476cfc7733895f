"""The levels, and one cycle through them."""

from __future__ import annotations

import numpy as np

from ngbiot.runtime import memory, ranks
from ngbiot.runtime.algebra import diagonal
from ngbiot.runtime.split import Split, times
from ngbiot.solvers.accuracy import Operator
from ngbiot.solvers.multigrid import coarsest
from ngbiot.solvers.multigrid.aggregation import Nodes, coarsen_dual, coarsen_primal
from ngbiot.solvers.multigrid.chebyshev import Chebyshev
from ngbiot.solvers.multigrid.roles import Roles
from ngbiot.solvers.multigrid.saddle import Saddle
from ngbiot.solvers.multigrid.smoother import Smoother
from ngbiot.solvers.multigrid.stars import Members, Stars
from ngbiot.solvers.pencil import Pencil

# The share of what the unknowns left out add to the Schur complement; their patches overlap.
_STABILISATION = 0.5
# A level with no more unknowns than this is solved directly.
_COARSEST = 3000
# The smoothing steps after each call of `strengthen`.
_EFFORTS = (3, 6)
# Below this ratio of a field's pivots, an iteration finds by itself any mode that the cycle misses.
_CONTRAST = 1e7


class Cycle:
    """A rough inverse of `c N + M` on the free unknowns. It is linear, up to rounding."""

    def __init__(
        self, stars: Stars, pencil: Pencil, c: float, free: np.ndarray, symmetric: bool
    ) -> None:
        memory.release_freed()
        roles = Roles.of(pencil, c, free, stars.is_vector)
        is_primal = roles.is_primal[pencil.block_of]
        coarse_u, fine_u, coarse_p, _ = sets = [
            stars.order[(free & role & level)[stars.order]]
            for role in (is_primal, ~is_primal)
            for level in (stars.is_coarse, ~stars.is_coarse)
        ]
        self._order = order = np.concatenate(sets)
        primal, dual, split = len(coarse_u), len(coarse_p), len(coarse_u) + len(fine_u)
        self._saddle = saddle = Saddle.of(pencil, c, roles, order, split, symmetric)
        self._columns = scale = saddle.normalise()
        self._rows = scale * roles.factors[pencil.block_of[order]]
        self._kept = np.concatenate([np.arange(primal), split + np.arange(dual)])

        members = stars.patches(order[:split]), stars.patches(order[split:], interface=True)
        smoother, _, left_out = Smoother.of(saddle, *members, primal)
        self._top, coarse = saddle.top(primal, dual), saddle.part(primal, dual)
        # Equal orders for both would be unstable, but for what the unknowns left out would do.
        coarse.c = coarse.c + _STABILISATION * left_out.top(dual).columns(np.arange(dual))
        coarse.c = coarse.c - Split(diagonal(saddle.beyond(dual)))
        del left_out, members, _
        memory.release_freed()
        self._solve = _solver(
            coarse,
            Nodes.primal(stars, coarse_u).scaled(scale[:primal]),
            Nodes.dual(stars, coarse_p).scaled(scale[split : split + dual]),
            (stars.patches(coarse_u), stars.patches(coarse_p, interface=True)),
        )
        self.probe = _probe(stars, pencil, c, free)
        self._smooth: Operator = smoother
        self._smoother, self._efforts = smoother, list(_EFFORTS)
        memory.release_freed()

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        load, result = self._rows * residual[self._order], np.zeros(len(residual))
        size = ranks.peak(load) or 1.0
        load /= size  # This keeps it in the range of single precision.
        with ranks.in_step():
            change = self._smooth(load)
            change[self._kept] += self._solve(load[self._kept] - self._top(change))
            change += self._smooth(load - self._saddle(change))
        result[self._order] = size * self._columns * change
        return result

    def strengthen(self) -> bool:
        """Smooth several times. A large penalty on the divergence needs that, for one."""
        if not self._efforts:
            return False
        steps = self._efforts.pop(0)
        self._smooth = Chebyshev.around(self._saddle, self._smoother, self._saddle.size, steps)
        return True


def _probe(stars: Stars, pencil: Pencil, c: float, free: np.ndarray) -> np.ndarray:
    """Waves through the fields whose coefficients differ so much that a mode could hide."""
    pivots = abs(pencil.diagonal(c))
    probe, random = np.zeros(pencil.size), np.random.default_rng(0)
    noise = np.random.default_rng(1).uniform(-0.3, 0.3, pencil.size)
    for block in pencil.blocks:
        own = block.start + np.flatnonzero((free & stars.is_value & (pivots > 0))[block])
        inner = pivots[own[~stars.on_interface[own]]]  # Friction is no contrast between bodies.
        if ranks.peak(inner) * ranks.peak(1 / inner) > _CONTRAST:
            points, size = stars.positions(own), np.ptp(stars.points, axis=0).max()
            waves = random.standard_normal((3, points.shape[1]))[stars.axis[own]] * 8 / size
            probe[own] = np.sin((points * waves).sum(axis=1)) + noise[own]
    return probe


def _solver(
    saddle: Saddle, primal: Nodes, dual: Nodes, members: tuple[Members, Members] | None = None
) -> Operator:
    """A rough solver on a coarse level."""
    scale, split = saddle.normalise(), saddle.split
    primal, dual = primal.scaled(scale[:split]), dual.scaled(scale[split:])
    reducible = ranks.total((primal.node >= 0).sum() + (dual.node >= 0).sum())
    if reducible <= max(_COARSEST, ranks.total(saddle.size) / 3):
        solve = coarsest.solver(saddle)
    else:
        solve = _cycles(saddle, primal, dual, members or (primal.patches(), dual.patches()))
    return lambda load: scale * solve(scale * load)


def _cycles(
    saddle: Saddle, primal: Nodes, dual: Nodes, members: tuple[Members, Members]
) -> Operator:
    """Two corrections from the level below, so that further levels cost no convergence.

    A Krylov method here would make the cycle nonlinear, which stalls the outer one on real meshes.
    """
    smooth, schur, lost = Smoother.of(saddle, *members)
    # Multipliers are not coarsened, and would outnumber the unknowns that they hold.
    stable = saddle.c + Split(diagonal(_STABILISATION * (dual.node < 0) * lost.diagonal()))
    (to_u, primal), (to_p, dual) = coarsen_primal(saddle.a, primal), coarsen_dual(schur.inner, dual)
    from_u, from_p = to_u.transposed(), to_p.transposed()
    b = times(from_p, saddle.b, to_u)
    g = b.transposed() if saddle.symmetric else times(from_u, saddle.g, to_p)
    a, c = times(from_u, times(saddle.a, to_u)), times(from_p, stable, to_p)
    coarse = Saddle(a, g, b, c, saddle.symmetric)
    stalls = ranks.total(coarse.size - 0.8 * saddle.size) > 0
    solve = coarsest.solver(coarse) if stalls else _solver(coarse, primal, dual)

    def both(u: Split, p: Split, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([u @ vector[: u.shape[1]], p @ vector[u.shape[1] :]])

    def cycles(load: np.ndarray) -> np.ndarray:
        change = smooth(load)
        for _ in range(2):
            change += both(to_u, to_p, solve(both(from_u, from_p, load - saddle(change))))
            change += smooth(load - saddle(change))
        return change

    return cycles
