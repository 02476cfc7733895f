"""The errors that ngbiot raises, and help in wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class NgbiotError(Exception):
    """The base class of every error that ngbiot raises."""


class SetupError(NgbiotError):
    """The model, an argument or a file is wrong."""


class SolveError(NgbiotError):
    """The equations could not be solved."""


def quoted(names: Iterable[object]) -> str:
    """The names in quotes, each once, separated by commas."""
    return ", ".join(f'"{name}"' for name in dict.fromkeys(names)) or "none"


def did_you_mean(name: object, choices: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the closest choice, if any is close."""
    close = difflib.get_close_matches(str(name), list(choices), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""
