"""The processes of a run: one, or those that `mpirun` started.

Every process runs the whole script, and holds a part of each matrix and vector of the solver. All
functions here but `count`, `number` and `is_first` must be called by all processes.
"""

from __future__ import annotations

import atexit
import logging
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar

import ngsolve  # noqa: F401  Before any MPI library, so that MUMPS gets NGSolve's fast BLAS.
import numpy as np

from ngbiot.errors import SetupError

Result = TypeVar("Result")

SET_UP = "Run scripts/install-petsc, or use conda's environment.yml: see docs/parallel.md."

SERIAL = "To run a model of its own on each process, set NGBIOT_MPI=0."

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


def _launched() -> int:
    """How many processes were started together for MPI."""
    env = os.environ
    # A shell from `srun --pty` has the job's counts, but runs alone.
    is_shell = "SLURM_PTY_PORT" in env and not {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & {*env}
    if env.get("NGBIOT_MPI") == "0" or is_shell:
        return 1
    names = [*_LAUNCHERS, *["SLURM_STEP_NUM_TASKS"] * any(name.startswith("PMI") for name in env)]
    return next((int(env[name]) for name in names if env.get(name, "").isdigit()), 1)


def _join() -> Any:
    """The communicator, or None outside a launch of several processes."""
    launched = _launched()
    if launched < 2:
        return None
    try:
        from mpi4py import MPI
        from petsc4py import PETSc  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise SystemExit(
            f"ngbiot was started on {launched} processes, but its MPI support is not installed "
            f"({error}). {SET_UP} {SERIAL}"
        ) from None
    if MPI.COMM_WORLD.size != launched:
        raise SystemExit(
            f"ngbiot was started on {launched} processes, but mpi4py sees {MPI.COMM_WORLD.size}. "
            f"Use the launcher of the MPI library that mpi4py and PETSc were built with. {SERIAL}"
        )
    sys.excepthook = _end_all
    atexit.register(_end)
    # A script that calls MPI.Finalize() itself deletes this attribute first.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_end_early), True)
    if MPI.COMM_WORLD.rank:
        logging.getLogger("ngbiot").addFilter(lambda record: False)
    return MPI.COMM_WORLD.Dup()


def _end_all(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Print an uncaught error once, and end all processes."""
    if world.rank:
        time.sleep(2)  # If the first process has the same error, it ends this one meanwhile.
        print(f"On rank {world.rank}:", file=sys.stderr)
    sys.__excepthook__(kind, error, trace)
    _abort()


def _abort() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    world.Abort(1)


def _end_early(*_: object) -> None:
    atexit.unregister(_end)
    _end()
    if petsc := sys.modules.get("petsc4py.PETSc"):
        petsc._finalize()


def _end() -> None:
    meet("has ended")
    for task in at_end:
        task()


@contextmanager
def in_step() -> Iterator[None]:
    """For work in which the processes cannot part ways, so that `meet` would only hold them up."""
    _in_step.append(None)
    try:
        yield
    finally:
        _in_step.pop()


def meet(purpose: str) -> None:
    """Make sure that all processes are at the same point, where otherwise they would hang."""
    if _in_step:
        return
    from mpi4py import MPI

    code = zlib.crc32(purpose.encode())
    extremes = np.array([code, -code], dtype=np.int64)
    world.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
    if extremes[0] != -extremes[1]:
        places = "; ".join(
            f"rank {rank} {what}" for rank, what in enumerate(world.allgather(purpose))
        )
        if is_first():
            print(
                f"ngbiot: the processes have parted ways ({places}). Make every call of ngbiot on "
                "all ranks, and guard only your own printing by rank.",
                file=sys.stderr,
                flush=True,
            )
        world.Barrier()
        _abort()


# What to do once all processes have reached the end of the script.
at_end: list[Callable[[], None]] = []
_in_step: list[None] = []
_passed: list[object] = []
_DONE, _PATIENCE = 7, 600
world = _join()


def count() -> int:
    return 1 if world is None else int(world.size)


def number() -> int:
    return 0 if world is None else int(world.rank)


def is_first() -> bool:
    """Whether this is the process that speaks and writes."""
    return world is None or world.rank == 0


def total(summand: Any) -> Any:
    """The sum of an array over all processes."""
    if world is None:
        return summand
    summand = np.array(summand, dtype=complex if np.iscomplexobj(summand) else float, order="C")
    meet(f"sums {summand.size} numbers")
    result = np.empty_like(summand)
    world.Allreduce(summand, result)
    return result[()]


def largest(values: Any) -> Any:
    """The maximum of an array over all processes. Unlike MPI's, it keeps a NaN."""
    if world is None:
        return values
    values = np.array(values, dtype=float, order="C")
    meet(f"compares {values.size} numbers")
    found = np.empty((world.size, *values.shape))
    world.Allgather(values, found)
    return found.max(axis=0)


def peak(part: np.ndarray) -> float:
    """The largest absolute value in a vector, of which each process has a part."""
    return float(largest(abs(part).max(initial=0)))


def dot(one: np.ndarray, two: np.ndarray) -> Any:
    """Complex vectors are not conjugated."""
    return total(one @ two).item()


def norm(part: np.ndarray) -> float:
    return float(np.sqrt(dot(part.conj(), part).real))


def some(flags: Any) -> bool:
    return bool(total(bool(np.any(flags))))


def every(flags: Any) -> bool:
    return not some(not np.all(flags))


def is_finite(part: np.ndarray) -> bool:
    return every(np.isfinite(part))


def before(size: int) -> tuple[int, int]:
    """The sum of a size over the earlier processes, and over all."""
    sizes = gather(int(size), "counts")
    return sum(sizes[: number()]), sum(sizes)


def joined(part: np.ndarray) -> np.ndarray:
    """The rows of all processes, one after another."""
    return part if world is None else np.concatenate(gather(part))


def gather(value: Result, purpose: str = "gathers") -> list[Result]:
    """The value of each process."""
    if world is None:
        return [value]
    meet(purpose)
    return list(world.allgather(value))


def agree(what: str, parts: Iterable[Any], *, rounding: float = 1e-13) -> None:
    """Raise unless all processes have the same numbers. One process alone does not look at them."""
    if world is None:
        return
    sums = []
    for part in parts:
        array = np.nan_to_num(np.asarray(part, dtype=float).ravel())
        sums.append((array.size, array @ np.cos(np.arange(array.size)), np.linalg.norm(array)))
    first, *others = (np.array(each).reshape(-1, 3) for each in gather(sums, f"compares {what}"))
    for rank, own in enumerate(others, 1):
        if own.shape != first.shape or (abs(own - first) > rounding * first[:, 2:]).any():
            raise SetupError(
                f"Ranks 0 and {rank} differ in {what}. All ranks solve one model together, so give "
                f"them the same data, and seed any random numbers. {SERIAL}"
            )


def on_first(work: Callable[[], Result]) -> Result:
    """Do something on the first process alone. All get its result, or its error."""
    if world is None:
        return work()
    result, failure = None, None
    try:
        result = work() if is_first() else None
    except Exception as error:
        failure = error
    shared, relayed = gather((result, failure), "reads or writes")[0]
    if relayed is not None:
        raise failure or relayed
    return result if is_first() else shared  # type: ignore[return-value]


@contextmanager
def in_passing() -> Iterator[None]:
    """For work of the first process that the others pass by. They can `catch_up` with it later."""
    try:
        yield
    finally:
        if is_first():
            _passed.extend(world.isend(None, rank, _DONE) for rank in range(1, count()))
        else:
            _passed.append(None)


def catch_up() -> None:
    """Wait until the first process has done what this one passed by, should it do that soon."""
    limit = time.monotonic() + _PATIENCE
    while not is_first() and _passed and time.monotonic() < limit:
        if world.iprobe(0, _DONE):
            world.recv(None, 0, _DONE)
            _passed.pop()
        else:
            time.sleep(0.01)
