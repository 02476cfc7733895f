"""Using all cores without the user asking.

Idle threads of NGSolve and of BLAS both spin, so only one of the two may have threads at a time.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import ngsolve
import pyngcore
from threadpoolctl import ThreadpoolController

from ngbiot import ranks

# Below this many unknowns, starting the threads costs more than they gain.
_SMALL = 4000
# Above this many, a solve is long enough that threads always gain.
_LARGE = 100_000


def threads(unknowns: int) -> AbstractContextManager[object]:
    """NGSolve's threads. Under MPI the ranks have the cores, and must all round alike."""
    return nullcontext() if unknowns < _SMALL or ranks.count() > 1 else ngsolve.TaskManager()


class Pace:
    """Threads for a short task that repeats, but only while they make it faster.

    Waking a core can take longer than the task, on a virtual machine or beside other programs.
    """

    def __init__(self, unknowns: int) -> None:
        self._unknowns, self._calls = unknowns, 0
        self._seconds = {True: 0.0, False: 0.0}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        self._calls += 1
        threaded = self._seconds[True] <= self._seconds[False]
        if self._unknowns > _LARGE:
            threaded = True
        elif self._calls % 16 == 0:
            threaded = not threaded
        start = time.perf_counter()
        with threads(self._unknowns if threaded else 0):
            yield
        taken = time.perf_counter() - start
        self._seconds[threaded] = (taken + (self._seconds[threaded] or taken)) / 2


@cache
def _libraries() -> dict[Any, int]:
    """The BLAS libraries, and the number of threads that each had at first."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return {library: library.num_threads for library in found}


@contextmanager
def _blas(counts: dict[Any, int]) -> Iterator[None]:
    before = {library: library.num_threads for library in counts}
    for library, count in counts.items():
        library.set_num_threads(count)
    try:
        yield
    finally:
        for library, count in before.items():
            library.set_num_threads(count)


def serial_blas() -> AbstractContextManager[None]:
    return _blas(dict.fromkeys(_libraries(), 1))


@contextmanager
def blas_threads() -> Iterator[None]:
    """For a solver whose threads are those of BLAS."""
    with _blas(_libraries() if ranks.count() == 1 else {}), pyngcore.SuspendTaskManager():
        yield
