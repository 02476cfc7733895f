"""List the installed plugins by distribution, with a line on each."""

from __future__ import annotations

import argparse
import sys
from itertools import groupby

from ngbiot.model.installed import installed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> None:
    found, lines = installed(), []
    width = max((len(each.name) for each in found), default=0)
    for distribution, group in groupby(found, key=lambda each: each.distribution):
        entries = list(group)
        modules = dict.fromkeys(each.target.partition(":")[0].strip() for each in entries)
        lines.append(f"{distribution} (import from {', '.join(modules)})")
        lines += [f"  {each.name:{width}}  {each.summary}".rstrip() for each in entries]
    text, encoding = "\n".join(lines) or "No plugins are installed.", sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
