"""Which fields are primal and which are constraints, from the matrix alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.solvers.pencil import Pencil

# Two blocks mirror each other if the cosine of the angle between them is above this.
_MIRRORED = 0.3


@dataclass(frozen=True, eq=False)
class Roles:
    """For each block. With its rows times `factors`, the matrix is near `[A B'; B -C]`.

    Blocks of different `families` do not act on each other in that way.
    """

    factors: np.ndarray
    is_primal: np.ndarray
    families: np.ndarray

    @staticmethod
    def of(pencil: Pencil, c: float, free: np.ndarray, is_vector: np.ndarray) -> Roles:
        cosines, ratios = _mirrors(pencil, c, free)
        count = len(pencil.blocks)
        factors, families = np.zeros(count), np.full(count, -1)
        signs, sizes = map(pencil.partition.sums, (np.sign(pencil.diagonal(c) * free), free))
        while (families < 0).any():
            root = int((families < 0).argmax())
            factors[root], families[root] = 1, root
            while (links := cosines * np.outer(families == root, families < 0)).max() > _MIRRORED:
                old, new = np.unravel_index(links.argmax(), links.shape)
                factors[new], families[new] = factors[old] * ratios[old, new], root
            own = families == root
            sides = np.sign(factors * signs) * own
            if sides.min() < 0 < sides.max():
                # Velocities and displacements are primal, and pressures dual.
                sides = sides * np.where(is_vector, 0.01, -1) * np.where(sizes > 9, sizes, 1e-9)
            factors[own] *= -1 if sides.sum() < 0 else 1
        return Roles(factors, factors * signs > 0, families)


def _mirrors(pencil: Pencil, c: float, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For blocks (f, g): how nearly K_fg is a multiple of the transpose of K_gf, and which."""
    count = len(pencil.blocks)
    cosines, ratios = np.zeros((count, count)), np.zeros((count, count))
    random = np.random.default_rng(0).standard_normal(pencil.size) * free
    for g in range(count):
        probe = random * (pencil.block_of == g)
        here, there = pencil.apply(c, probe) * free, pencil.apply_transposed(c, probe) * free
        for f, rows in enumerate(pencil.blocks):
            one, two = ranks.norm(here[rows]), ranks.norm(there[rows])
            if one and two:
                cosine = ranks.dot(here[rows] / one, there[rows] / two)
                cosines[f, g], ratios[f, g] = abs(cosine), cosine * one / two
    return np.minimum(cosines, cosines.T), ratios
