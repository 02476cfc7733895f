"""The files of a stored run. docs/stored-runs.md describes the format, which must be kept."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.runtime.files import PARTIAL, replacing

FORMAT = "ngbiot run"
VERSION = 2

_NUMBERED = {"states": r"(\d{6,})\.npz", "paraview": r"(\d{6,})_\d+\.vtu"}


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "ngbiot.json"
        self.lock = path / "ngbiot.lock"
        self.mesh = path / "mesh.npz"
        self.checkpoint = path / "checkpoint.npz"
        self.history = path / "history.csv"
        self.series = path / "series.pvd"

    def __str__(self) -> str:
        return f'"{self.path}"'

    def state(self, number: int) -> Path:
        return self.path / "states" / f"{number:06}.npz"

    def grid(self, number: int, block: int) -> str:
        """A ParaView file, relative to the folder."""
        return f"paraview/{number:06}_{block}.vtu"

    def numbered(self, kind: str) -> list[tuple[int, Path]]:
        """The files in "states" or "paraview" that are named like ours, whole or not, in order."""
        pattern = re.compile(f"{_NUMBERED[kind]}({re.escape(PARTIAL)})?")
        matches = ((pattern.fullmatch(path.name), path) for path in (self.path / kind).glob("*"))
        return sorted((int(match[1]), path) for match, path in matches if match)

    def state_numbers(self) -> list[int]:
        return [number for number, path in self.numbered("states") if path == self.state(number)]

    def stamp(self, number: int) -> tuple[int, int] | None:
        """It changes when another state takes the place of this one."""
        with suppress(OSError):
            found = self.state(number).stat()
            return found.st_size, found.st_mtime_ns
        return None

    def read_manifest(self) -> Record | None:
        if not self.manifest.is_file():
            return None
        with reading(self.manifest):
            manifest = json.loads(self.manifest.read_bytes())
            if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                raise SetupError(f'"{self.manifest}" does not describe a run of ngbiot. Move it.')
            if manifest["version"] not in range(1, VERSION + 1):
                raise SetupError(
                    f"The run in {self} has format version {manifest['version']}, but this ngbiot "
                    f"knows only versions up to {VERSION}. Upgrade ngbiot."
                )
            return manifest

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        with replacing(self.manifest, sync=True) as file:
            text = json.dumps({"format": FORMAT, **manifest, "version": VERSION}, indent=1)
            file.write(text.encode() + b"\n")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blame a file for whatever goes wrong in taking it apart."""
    damage = (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)
    try:
        yield
    except (OSError, NotImplementedError, *damage) as error:
        raise SetupError(f'"{path}" is missing or damaged ({error!r}).') from error


def read_arrays(path: Path, *names: str) -> dict[str, np.ndarray]:
    """The named arrays, or all."""
    with reading(path), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return {name: archive[name] for name in names or archive.files}


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path, sync=True) as file:
        np.savez(file, **arrays)
