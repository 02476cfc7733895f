"""Play a stored run in the Netgen GUI."""

from __future__ import annotations

import argparse
from contextlib import suppress

from ngbiot.errors import SetupError
from ngbiot.storage.stored import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="the output= of a run")
    parser.add_argument("--field", metavar="NAME", help="what the colours show at first")
    parser.add_argument(
        "--deformation", type=float, metavar="FACTOR", help="the factor on the displacement, or 0"
    )
    parser.add_argument("--fps", type=float, default=10.0, help="states per second, at most")


def run(arguments: argparse.Namespace) -> None:
    from ngbiot.view import View
    from ngbiot.view.player import play

    if not arguments.fps >= 0.01:
        raise SetupError(f"--fps must be at least 0.01, not {arguments.fps:g}.")
    states = load(arguments.folder)
    view = View(states[0], arguments.field, arguments.deformation)
    with suppress(KeyboardInterrupt):
        play(view, states, 1 / arguments.fps)
