"""The `ngbiot` command. Each module of this package is one subcommand.

A module gives `add_arguments(parser)` and `run(arguments)`; its docstring is its help.
"""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence

from ngbiot.errors import NgbiotError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="ngbiot")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        command = commands.add_parser(found.name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except NgbiotError as error:
        print(f"ngbiot: {error}", file=sys.stderr)
        return 1
    return 0
