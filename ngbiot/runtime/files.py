"""Writing files so that a reader finds either the whole of one or nothing new."""

from __future__ import annotations

import errno
import io
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from weakref import WeakSet

from ngbiot.errors import SetupError

PARTIAL = ".ngbiot-part"
Lock = io.FileIO


def as_path(value: object, what: str) -> Path:
    """An absolute path, which stays right if the script changes its directory."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise SetupError(f"{what} must be a path, not {value!r}.")
    return Path(value).expanduser().absolute()


@contextmanager
def replacing(path: Path, *, sync: bool = False) -> Iterator[IO[bytes]]:
    """A file that takes the path's place once complete; with `sync`, once it is on the disk."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while a viewer or a virus scanner has the old file open."""
    for pause in (0.01, 0.03, 0.1, 0.3, 1, 3):
        with suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(pause)
    new.replace(old)


_locks: WeakSet[Lock] = WeakSet()


def _close_locks() -> None:
    for file in list(_locks):
        file.close()


if hasattr(os, "register_at_fork"):
    # A forked worker would hold the lock for as long as it lives.
    os.register_at_fork(after_in_child=_close_locks)


def lock(path: Path) -> Lock | None:
    """A file that this process holds until it closes it or ends; None if another holds it."""
    file = path.open("ab", buffering=0)
    _locks.add(file)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            file.close()
            return None
        logging.getLogger("ngbiot").warning(
            "The file system cannot lock %s (%s). Let no other run write there.", path, error
        )
    return file
