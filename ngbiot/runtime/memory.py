"""Whether a factorisation will fit in memory."""

from __future__ import annotations

import ctypes
import mmap
import re
import socket
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from ngbiot.errors import SolveError
from ngbiot.runtime import ranks

_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "anon"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


class Shortage(SolveError):
    """A solver has foreseen that it will not fit."""


def available() -> float | None:
    """The bytes that each process can still take, or None if the system does not say."""
    found = ranks.gather((socket.gethostname(), _free_on_machine(), _below_own_limit()))
    hosts = [host for host, _, _ in found]
    least = min(min(shared / hosts.count(host), own) for host, shared, own in found)
    return least if np.isfinite(least) else None


def release_freed() -> None:
    """Hand back what has been freed, so that it does not add to the peak. Only glibc can."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def discard(array: np.ndarray) -> None:
    """Hand back the pages of an array that will not be read again, but cannot be freed yet."""
    start = -(-array.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    length = (array.ctypes.data + array.nbytes - start) // mmap.PAGESIZE * mmap.PAGESIZE
    if length > 0 and sys.platform == "linux":
        arguments = ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_DONTNEED
        ctypes.CDLL(None).madvise(*arguments)


def _number(path: str, label: str) -> float:
    found = re.search(rf"^{label}:?\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    return float(found[1]) if found else np.inf


def _free_on_machine() -> float:
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    # A container's limit stands at the root of its control group, a batch job's further down.
    groups = [Path("/")]
    with suppress(OSError):
        groups += map(
            Path,
            re.findall(
                r"^\d+:(?:memory)?:(/.*)$", Path("/proc/self/cgroup").read_text(), re.MULTILINE
            ),
        )
    for group in {each for own in groups for each in (own, *own.parents)}:
        for root, limit, used in _CGROUPS:
            with suppress(OSError):
                folder = f"{root}{group}"
                left = _number(f"{folder}/{limit}", "") - _number(
                    f"{folder}/memory.stat", used + r"\b"
                )
                limits += [left] if np.isfinite(left) else []
    return min(limits)


def _below_own_limit() -> float:
    with suppress(OSError):
        return _number("/proc/self/limits", "Max address space") - 1024 * _number(
            "/proc/self/status", "VmSize"
        )
    return np.inf


def shortage(
    unknowns: int, solver: str, needed: float, available: float, advice: str = ""
) -> Shortage:
    each = " on each rank" if ranks.count() > 1 else ""
    remedy = "Use a coarser mesh or a lower order, or run on several machines with mpirun."
    if "multigrid" not in solver:
        remedy = f'solver="multigrid" needs far less. Or else: {remedy[0].lower()}{remedy[1:]}'
    return Shortage(
        f"Solving for {unknowns:,} unknowns with {solver} needs about "
        f"{needed / 1e9:.2g} GB{each}, but only {available / 1e9:.2g} GB are free. "
        f"{remedy} {advice}".strip()
    )
