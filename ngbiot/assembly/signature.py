"""A few numbers by which to tell whether two systems have the same data at one time."""

from __future__ import annotations

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import NgbiotError


def scatter(count: int) -> np.ndarray:
    """Irregular numbers between -1/2 and 1/2. Stored runs depend on them."""
    numbers = np.arange(1, count + 1, dtype=np.int64) % 1_000_003
    return np.asarray((numbers * numbers % 1_000_003 * 618_034 % 1_000_003) / 1_000_003 - 0.5)


def of(system: System, values: np.ndarray) -> np.ndarray:
    """Rows of a checksum and a size: for each field, of each kind of term at these values."""
    own, whole = system.partition.part(values), system.partition.whole
    vectors = [whole(matrix @ own) for matrix in system.matrices()]
    fixed = np.zeros(system.size)
    fixed[system.essential.dofs] = system.essential.values()
    nonlinear = whole(system.nonlinear(own)) if system.nonlinear else 0 * fixed
    vectors += [whole(system.load()), fixed, nonlinear]
    # Terms that cancel leave rounding errors as large as those of the terms themselves.
    sizes = [whole(matrix.term_sizes(own)) for matrix in system.matrices()]
    sizes += [abs(vectors[2]) + sizes[1], abs(fixed) + abs(values), abs(vectors[4]) + sizes[1]]
    weights = scatter(system.size)
    return np.array(
        [
            ((vector[dofs] * weights[dofs]).sum(), np.sqrt((size[dofs] ** 2).sum()))
            for vector, size in zip(vectors, sizes, strict=True)
            for dofs in system.model.layout.dofs.values()
        ]
    )


def fits(system: System, values: np.ndarray, signature: np.ndarray) -> bool:
    try:
        own = of(system, values)
    except NgbiotError:
        return False
    if own.shape != signature.shape:
        return False
    # Stored sizes may be those of summands on several ranks, so they only give the scale.
    return bool((abs(own - signature)[:, 0] <= 1e-8 * own[:, 1]).all())
