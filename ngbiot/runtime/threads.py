"""Using all cores without the user asking.

Idle threads of NGSolve and of BLAS both spin, so only one of the two may have threads at a time.
"""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any

import ngsolve
import pyngcore
from threadpoolctl import ThreadpoolController

from ngbiot.runtime import ranks

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# Below this many unknowns, starting the threads costs more than they gain.
_SMALL = 4000
# Above this many, a solve is long enough that threads always gain.
_LARGE = 100_000
# Python's threads take turns between NumPy's calls, and more than this would mostly wait.
_MOST = 8


def _follow_affinity() -> None:
    """NGSolve counts the machine's cores, although `taskset` or SLURM may allow only some."""
    if hasattr(os, "sched_getaffinity") and "NGS_NUM_THREADS" not in os.environ:
        allowed = len(os.sched_getaffinity(0))
        if allowed < ngsolve.ngsglobals.numthreads == os.cpu_count():
            ngsolve.SetNumThreads(allowed)


_follow_affinity()


def threads(unknowns: int) -> AbstractContextManager[object]:
    """NGSolve's threads. Under MPI the ranks have the cores, and must all round alike."""
    return nullcontext() if unknowns < _SMALL or ranks.count() > 1 else ngsolve.TaskManager()


def cores(unknowns: int) -> int:
    """How many threads to give to NumPy and SciPy: as many as NGSolve may use, up to a limit."""
    if unknowns < _SMALL or ranks.count() > 1:
        return 1
    return min(int(ngsolve.ngsglobals.numthreads), _MOST)


@contextmanager
def team(count: int) -> Iterator[Spread]:
    """A `map` on `count` threads, this one included, that returns a list.

    The threads end with the block, so that a later fork of the process finds none.
    """
    if count == 1:
        yield lambda work, tasks: list(map(work, tasks))
        return

    def spread(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        results, waiting = [None] * len(tasks), deque(enumerate(tasks))

        def serve() -> None:
            try:
                while task := _next(waiting):
                    results[task[0]] = work(task[1])
            finally:
                waiting.clear()  # After an error or Ctrl-C, the others stop too.

        # The context holds NumPy's error state.
        helpers = [pool.submit(copy_context().run, serve) for _ in range(1, min(count, len(tasks)))]
        serve()
        for helper in helpers:
            helper.result()
        return results

    with pyngcore.SuspendTaskManager(), ThreadPoolExecutor(count - 1) as pool:
        yield spread


def _next(waiting: deque[Any]) -> Any:
    try:
        return waiting.popleft()
    except IndexError:
        return None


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
