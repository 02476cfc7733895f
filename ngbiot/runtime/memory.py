"""Whether a factorisation will fit in memory."""

from __future__ import annotations

import ctypes
import re
import socket
from contextlib import suppress
from pathlib import Path

import numpy as np

from ngbiot.errors import SolveError
from ngbiot.runtime import ranks

_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "anon"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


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
) -> SolveError:
    each = " on each rank" if ranks.count() > 1 else ""
    return SolveError(
        f"Factorising {unknowns:,} unknowns with {solver} needs about "
        f"{needed / 1e9:.2g} GB{each}, but "
        f"only {available / 1e9:.2g} GB are free. Use a coarser mesh or a lower order, or run on "
        f"several machines with mpirun. {advice}".strip()
    )
