"""An inexact step of Braess and Sarazin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.runtime.split import Split
from ngbiot.solvers.multigrid.chebyshev import Chebyshev
from ngbiot.solvers.multigrid.saddle import Saddle
from ngbiot.solvers.multigrid.schwarz import Schwarz
from ngbiot.solvers.multigrid.stars import Members

# Chebyshev's steps and span: on A, and on S for the finest level and for the others. On those, a
# wider span helps where inertia rules, but lets the pressure overshoot where viscosity does.
_PRIMAL, _DUAL = (2, 5.0), ((4, 12.0), (3, 8.0))
# w times the largest eigenvalue of inv(D) A. A smaller w lets the pressure overshoot.
_WEIGHT = 3.2


@dataclass(frozen=True, eq=False)
class Smoother:
    """With D the patches of A, w the `weight`, and S = C + w B inv(D) G:

    u = inv(A) r_u and p = inv(S) (B u - r_p), both roughly; and then u -= w inv(D) G p.
    """

    saddle: Saddle
    on_primal: Chebyshev
    on_dual: Chebyshev
    weight: float
    has_dual: bool

    @staticmethod
    def of(
        saddle: Saddle, primal: Members, dual: Members, coarse: int = 0
    ) -> tuple[Smoother, Split, Split]:
        """It comes with S, and with what all but the first `coarse` unknowns add to B inv(D) G."""
        sides = (saddle.g,) if saddle.symmetric else (saddle.b.transposed(), saddle.g)
        patches = Schwarz(saddle.a, primal, saddle.symmetric, sides, coarse)
        whole, part = patches.between()
        patches.finish()
        on_primal = Chebyshev.fitted(saddle.a.__matmul__, patches, saddle.split, *_PRIMAL)
        weight = _WEIGHT / abs(on_primal.top)
        schur = saddle.c + weight * whole
        (patches := Schwarz(schur, dual, saddle.symmetric)).finish()
        steps = _DUAL[not ranks.some(coarse)]
        on_dual = Chebyshev.fitted(schur.__matmul__, patches, schur.shape[0], *steps)
        return (
            Smoother(saddle, on_primal, on_dual, weight, ranks.some(schur.shape[0])),
            schur,
            whole - part,
        )

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        saddle = self.saddle
        u = self.on_primal(residual[: saddle.split])
        p = self.on_dual(saddle.b @ u - residual[saddle.split :])
        if self.has_dual:
            u -= self.weight * self.on_primal.inverse(saddle.g @ p)
        return np.concatenate([u, p])
