"""A few steps of Chebyshev's iteration, fitted to the upper part of the spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ngbiot.runtime import ranks
from ngbiot.solvers.accuracy import Operator

_PROBES = 8
# A few Krylov vectors underrate the largest eigenvalue, by up to 9% on real meshes.
_MARGIN = 1.12


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """It inverts `matrix` where `inverse matrix` has eigenvalues from `top / span` to `top`.

    An imaginary part of `top` widens that interval to an ellipse.
    """

    matrix: Operator
    inverse: Operator
    top: complex
    steps: int
    span: float

    @staticmethod
    def fitted(
        matrix: Operator, inverse: Operator, size: int, steps: int, span: float
    ) -> Chebyshev:
        """Complex eigenvalues, as from convection, get further steps."""
        small = _projected(matrix, inverse, size) * _MARGIN / 2
        real = float(abs(np.linalg.eigvalsh(small + small.T)).max(initial=0)) or 1.0
        imaginary = float(abs(np.linalg.eigvalsh(1j * (small - small.T))).max(initial=0))
        steps += min(round(4 * imaginary / real), 8)
        return Chebyshev(matrix, inverse, complex(real, imaginary), steps, span)

    @staticmethod
    def around(matrix: Operator, inverse: Operator, size: int, steps: int) -> Chebyshev:
        """For an inverse that is not definite, but leaves eigenvalues near the positive axis."""
        basis, small = np.zeros((2 * _PROBES, size)), np.zeros((2 * _PROBES + 1, 2 * _PROBES))
        vector = np.random.default_rng(0).standard_normal(size)
        for j in range(len(basis)):
            basis[j] = vector / (ranks.norm(vector) or 1)
            vector = inverse(matrix(basis[j]))
            small[: j + 1, j] = ranks.total(basis[: j + 1] @ vector)
            vector -= small[: j + 1, j] @ basis[: j + 1]
            small[j + 1, j] = ranks.norm(vector)
        values = _MARGIN * np.linalg.eigvals(small[:-1])
        top = complex(values.real.max(), values.imag.max())
        return Chebyshev(matrix, inverse, top, steps, 1 + steps**2 / 2)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        centre = self.top.real * (1 + 1 / self.span) / 2
        # The square of the distance from the centre to a focus.
        square = (self.top.real - centre) ** 2 - (1.2 * self.top.imag) ** 2
        step, weight = self.inverse(residual) / centre, 2 / centre
        total = step.copy()
        for _ in range(self.steps - 1):
            residual = residual - self.matrix(step)
            weight = 1 / (centre - square * weight / 4)
            step = weight * self.inverse(residual) + (centre * weight - 1) * step
            total += step
        return total


def _projected(matrix: Operator, inverse: Operator, size: int) -> np.ndarray:
    """The matrix on a Krylov basis that is orthonormal in the preconditioner's energy."""
    load = np.random.default_rng(0).standard_normal(size)
    loads: list[np.ndarray] = []
    vectors: list[np.ndarray] = []
    images = []
    for _ in range(min(_PROBES, int(ranks.total(size)))):
        for old_load, old_vector in zip(loads, vectors, strict=True):
            load = load - ranks.dot(old_vector, load) * old_load
        vector = inverse(load)
        if not (energy := ranks.dot(vector, load)) > 1e-8:
            break
        loads.append(load / np.sqrt(energy))
        vectors.append(vector / np.sqrt(energy))
        images.append(load := matrix(vectors[-1]))
    products = [[vector @ image for image in images] for vector in vectors]
    return np.reshape(ranks.total(products), 2 * [len(images)])
