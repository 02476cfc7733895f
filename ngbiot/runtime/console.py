"""Where the user sits: at a terminal, in a notebook, or nowhere."""

import logging
import sys

from ngbiot.runtime import ranks


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def is_watched() -> bool:
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def say(message: str, *values: object, level: int = logging.INFO) -> None:
    """Log it once, however many processes there are."""
    if ranks.is_first():
        logging.getLogger("ngbiot").log(level, message, *values)
