"""Multigrid's row in the table of solvers."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from ngbiot.runtime import memory, ranks
from ngbiot.solvers.direct import mumps, single
from ngbiot.solvers.iteration import Inverse
from ngbiot.solvers.method import Method, Task
from ngbiot.solvers.pencil import Pencil

NAME = "multigrid"
# Beside the matrices, it takes about this many bytes for each entry and for each unknown.
_PER_ENTRY, _PER_UNKNOWN = 20, 700
# Steps that a tolerance chooses need a new factorisation after about this many.
_CHOSEN = 5
# Some models take more iterations than those that were measured, but no longer to factorise.
_CAUTION = 1.3


def _cycle(task: Task, pencil: Pencil, c: complex, free: np.ndarray, symmetric: bool) -> Inverse:
    # These take a while to import, and small models never need them.
    from ngbiot.solvers.multigrid.cycle import Cycle
    from ngbiot.solvers.multigrid.stars import Stars

    # The complex equations of a step share the cycle of its real ones.
    latest = task.analysis(_latest)
    for cycle, (old, real, kept) in latest.items() if c.imag else ():
        if old is pencil and 0.8 < real / abs(c) < 1.25 and ranks.every(kept == free):
            return cycle
    needed = ranks.largest(_PER_ENTRY * pencil.stiffness.nnz + _PER_UNKNOWN * pencil.size)
    if (left := memory.available()) is not None and needed > left:
        raise memory.shortage(task.size, NAME, needed, left)
    cycle = Cycle(task.analysis(Stars), pencil, abs(c), free, symmetric)
    latest.clear()
    if not c.imag:
        latest[cycle] = pencil, c.real, free
    return cycle


def _latest(system: object) -> WeakKeyDictionary[Inverse, tuple[Pencil, float, np.ndarray]]:
    """The last real cycle while it is in use, with what it was made for."""
    return WeakKeyDictionary()


def _suits(task: Task, steps: float) -> bool:
    """Whether it is faster than the best direct solver, by fits to benchmarks/multigrid.py."""
    if task.dim == 2 or not task.is_nodal or mumps.has_options():
        return False
    # Seconds on two cores, of which only the ratios matter.
    size, steps = task.size / 1e5, steps or _CHOSEN
    own = _CAUTION * size * (4.5 + 1.2 * min(steps, 40) + 0.6 * max(steps - 40, 0))
    if single.is_installed() or mumps.is_installed():
        return bool(own < 11 * size**1.6 + 0.35 * size**1.4 * steps)
    return bool(own < 28 * size**2.3 + 0.55 * size**1.45 * steps)


METHOD = Method(NAME, None, inverse=_cycle, parallel=True, suits=_suits, tentative=True)
