"""Writing files so that a reader finds either the whole of one or nothing new."""

from __future__ import annotations

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ngbiot.errors import SetupError

PARTIAL = ".ngbiot-part"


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
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def lock(path: Path) -> IO[bytes] | None:
    """A file that this process holds until it closes it or ends; None if another holds it."""
    file = path.open("ab")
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
