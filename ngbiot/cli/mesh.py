"""Print a mesh file's dimension, bounding box, regions, boundaries and interfaces."""

from __future__ import annotations

import argparse
import sys
import warnings

from ngbiot.mesh import describe, read_mesh


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=".msh, .vol, .xdmf, .vtu, .inp or .mesh")
    parser.add_argument("--facets", metavar="FILE", help="a second file with the tagged facets")
    parser.add_argument(
        "--tags", metavar="NAME", action="append", help="a cell array that holds tags; repeatable"
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, help="a factor for all coordinates, such as 1e-3"
    )


def run(arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings(record=True) as notes:
        mesh = read_mesh(
            arguments.file, scale=arguments.scale, facets=arguments.facets, tags=arguments.tags
        )
    for note in notes:
        print(f"ngbiot: note: {note.message}", file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print(describe(mesh).encode(encoding, "backslashreplace").decode(encoding))
