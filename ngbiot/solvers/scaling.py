"""Factors for the blocks of a matrix, found without knowing the physics."""

from __future__ import annotations

import numpy as np

from ngbiot.solvers.pencil import Pencil


def symmetrising(pencil: Pencil, c: complex, free: np.ndarray) -> np.ndarray | None:
    """A factor for each block of rows that makes `c N + M` symmetric, or None if there is none.

    Two random vectors probe each block and its mirror image. The largest block of each coupled
    set gets a positive diagonal, so that the constraints get a negative one.
    """
    random = np.random.default_rng(0)
    one, two = (random.standard_normal(pencil.size) * free for _ in range(2))
    first, second = pencil.probe(c, one, two), pencil.probe(c, two, one)
    # Symmetry is: factor[f] * here[f, g] == factor[g] * mirror[f, g].
    here, mirror = np.stack([first, second], axis=2), np.stack([second.T, first.T], axis=2)
    diagonal = np.diag(pencil.probe(c, one, one))
    counts = pencil.partition.sums(free)
    factors = np.zeros_like(diagonal)
    for root in sorted(range(len(diagonal)), key=lambda f: (diagonal[f] == 0, -counts[f])):
        if factors[root]:
            continue
        factors[root] = -1 if diagonal[root].real < 0 else 1
        reached = [root]
        for f in reached:
            for g in np.flatnonzero(factors == 0):
                if here[f, g].any() and mirror[f, g].any():
                    probe = abs(mirror[f, g]).argmax()
                    factors[g] = factors[f] * here[f, g, probe] / mirror[f, g, probe]
                    reached.append(int(g))
    here, mirror = factors[:, None, None] * here, factors[None, :, None] * mirror
    symmetric = abs(here - mirror).max(axis=2) <= 1e-9 * abs(here).max(axis=2)
    return factors if symmetric.all() and factors.all() else None


def turning(pencil: Pencil, c: complex, free: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Factors on the rows and columns that make a complex symmetric matrix's diagonal real.

    It gets the signs that it has for `abs(c)`, which tell a solver the constraints from the rest.
    """
    real = symmetrising(pencil, abs(c), free)
    signs = np.sign(pencil.diagonal(abs(c)) * (1 if real is None else real[pencil.block_of]))
    return np.asarray(np.exp(-0.5j * np.angle(signs * rows[pencil.block_of] * pencil.diagonal(c))))


def balancing(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors that bring the nonzero entries of a small matrix closest to one.

    The scaled matrix is the same in all units. The method is Curtis and Reid's: least squares in
    the logarithms.
    """
    rows, columns = np.nonzero(sizes)
    equations = np.zeros((len(rows), sum(sizes.shape)))
    equations[np.arange(len(rows)), rows] = equations[
        np.arange(len(rows)), len(sizes) + columns
    ] = 1
    factors = np.exp(np.linalg.lstsq(equations, -np.log(sizes[rows, columns]), rcond=1e-10)[0])
    return factors[: len(sizes)], factors[len(sizes) :]
