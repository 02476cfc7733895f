"""Using all cores without the user asking."""

from __future__ import annotations

import ctypes
import os
from contextlib import AbstractContextManager, nullcontext, suppress

import ngsolve

from ngbiot import ranks

# Below this many unknowns, starting the threads costs more than they gain.
_SMALL = 4000


def threads(unknowns: int) -> AbstractContextManager[object]:
    """Under MPI the ranks have the cores, and must round alike, which threads would spoil."""
    return nullcontext() if unknowns < _SMALL or ranks.count() > 1 else ngsolve.TaskManager()


def one_blas_thread() -> None:
    """Keep the dense kernels of one rank off the cores of the others, unless the user chose."""
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).openblas_set_num_threads(1)
