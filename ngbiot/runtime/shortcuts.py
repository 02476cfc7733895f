"""A switch that turns off every shortcut, so that tests can compare them with the plain path."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_plain = ContextVar("plain", default=False)


def allowed() -> bool:
    return not _plain.get()


@contextmanager
def plain_path() -> Iterator[None]:
    """Simulations made and run in here assemble and factorise all at every step, and skip none."""
    token = _plain.set(True)
    try:
        yield
    finally:
        _plain.reset(token)
