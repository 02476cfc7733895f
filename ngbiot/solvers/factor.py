"""A factorisation of `c N + M`, and what is known of its quality."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ngbiot.runtime import ranks
from ngbiot.solvers.accuracy import ERROR, Gauge, probe
from ngbiot.solvers.direct.doubled import doubled
from ngbiot.solvers.krylov import Acceleration
from ngbiot.solvers.method import Method, Task
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.scaling import balancing, turning

# A solve that leaves more than this of an error is searched for modes that it does not see.
_GOOD, _EXACT = 0.03, 1e-5
_MOST_MODES = 8
_MOST_ITERATIONS = 40


class Factor:
    """`symmetriser` has the factor for each block of rows that makes the matrix symmetric.

    Any other matrix is scaled for a solution whose blocks have the `sizes`, if those are known.
    """

    def __init__(
        self,
        method: Method,
        task: Task,
        pencil: Pencil,
        c: complex,
        free: np.ndarray,
        symmetriser: np.ndarray | None,
        sizes: np.ndarray | None = None,
    ) -> None:
        self.name, self.pencil, self.c, self._free = method.name, pencil, c, free
        self.is_symmetric, self._kept = symmetriser is not None, np.flatnonzero(free)
        self._columns: np.ndarray | float = 1.0
        blocks = pencil.block_of[self._kept]
        if symmetriser is not None:
            self._rows = self._signs = symmetriser[blocks]
            if c.imag:
                self._columns = turning(pencil, c, free, symmetriser)[self._kept]
                self._rows = self._signs * self._columns
        else:
            sums = pencil.row_sums(c)
            sizes = balancing(pencil.block_means(sums))[1] if sizes is None else sizes
            self._rows, self._columns = 1 / (sums @ sizes)[self._kept], sizes[blocks]
        assert method.make is not None
        solver = method.make(task, self._kept)
        solver = doubled(solver) if c.imag and not method.is_complex else solver
        # No name may hold the matrix, so that the solver can free it.
        self._solve = solver.factorise(
            self._scaled(pencil.restricted(c, free, self.is_symmetric, method.pattern(task))),
            self.is_symmetric,
        )
        start = ranks.before(len(self._kept))[0]
        self._own = slice(start, start + len(self._kept))
        self.solves = self.wasted = 0
        # Each mode that the solver misses, with its row of the symmetric matrix over its energy.
        self._modes: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        # A solve leaves at most `contraction` of an error that is in the proportions of `scale`.
        # The error is at most `amplification` times what a solve makes of its residual.
        self.scale = np.ones(len(pencil.blocks))
        self.contraction = self.amplification = 1.0
        # The blocks of which the equations leave a part open, as far as rounding can tell.
        self.open = np.zeros(len(pencil.blocks), dtype=bool)
        self._is_singular = False

    @property
    def has_modes(self) -> bool:
        return bool(self._modes)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        self.solves += 1
        change = np.zeros(len(residual), np.result_type(self.c, float))
        load = ranks.joined(self._rows * residual[self._kept])
        change[self._kept] = self._columns * self._solve(load)[self._own]
        for mode, test, image in self._modes:
            change += ranks.total(test @ residual - image @ change) * mode
        return change

    def examine(self, gauge: Gauge) -> bool:
        """Try it on a known error. Say whether it can serve at all."""
        self.scale = gauge.allowed(gauge.sizes)
        self.scale /= self.scale.max()
        # A block that is zero so far gets the size at which it would matter.
        natural = balancing(self.pencil.block_means(self.pencil.row_sums(self.c)))[1]
        self.scale = np.maximum(self.scale, ERROR**2 * natural * (self.scale / natural).max())
        error, self.amplification = probe(self.pencil, self._free, self.scale), 1.0
        while True:
            left = self._refined(error)
            self.contraction = first = self._size(left)
            if first > _EXACT:
                # A mode that the probe hardly holds shows in a second pass.
                self.contraction = max(first, self._size(self._refined(left)) / first)
            if not self.contraction > _GOOD or not self._deflate(left):
                break
        if self._is_singular:
            # No solve changes that part of the error, and no residual shows it.
            left = self._refined(self._refined(self._refined(left)))
            self.open, error = self.pencil.magnitudes(left) > 1e-3 * self.scale, error - left
            self.contraction = self._size(self._refined(error))
        if self.contraction <= _GOOD:
            return True
        self.contraction = max(self.contraction, 1.0)
        return self._converges(error)

    def _deflate(self, error: np.ndarray) -> bool:
        """Shifted pivots hide a mode that only tiny terms hold, such as a fluid shut in rock."""
        if not self.is_symmetric or len(self._modes) == _MOST_MODES:
            return False
        for _ in range(2):
            error = self._refined(error / self._size(error))
            if not ranks.is_finite(error) or not ranks.some(error):
                return False
        mode = error / self._size(error)
        rest = self._refined(mode)
        if not 0.9 * _GOOD < self._size(rest) < 1.01:
            return False
        signs = np.zeros(len(mode), self._signs.dtype)
        signs[self._kept] = self._signs
        image = signs * self.pencil.apply(self.c, mode)
        rounding = 1e-14 * ranks.dot(abs(signs * mode), self.pencil.absolute(self.c, mode))
        if not abs(energy := ranks.dot(mode, image)) > rounding:
            self._is_singular = True
            return False
        self._modes.append((mode, signs * mode / energy, image / energy))
        return True

    def _converges(self, error: np.ndarray) -> bool:
        accelerate = Acceleration(1 / self.scale[self.pencil.block_of])
        for _ in range(_MOST_ITERATIONS):
            step, size = self._refined(error) - error, self._size(error)
            if not ranks.is_finite(step):
                break
            self.amplification = max(self.amplification, size / (self._size(step) + 1e-300))
            if size < 1e-4:
                return self.amplification < 1e5
            error = accelerate(error, step)[0]
        return False

    def _refined(self, error: np.ndarray) -> np.ndarray:
        return np.asarray(error - self(self.pencil.apply(self.c, error)))

    def _size(self, error: np.ndarray) -> float:
        return float((self.pencil.magnitudes(error) / self.scale).max())

    def _scaled(self, matrix: sparse.csr_array) -> sparse.csr_array:
        matrix.data *= np.repeat(ranks.joined(self._rows), np.diff(matrix.indptr))
        if isinstance(self._columns, np.ndarray):
            matrix.data *= ranks.joined(self._columns)[matrix.indices]
        return matrix
