"""`read_mesh`: finds a file's format, and makes a checked mesh of what the file holds."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ngsolve

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.mesh import arguments
from ngbiot.mesh.formats import abaqus, gmsh, medit, text, vol, vtu, xdmf
from ngbiot.mesh.formats.interpret import interpret
from ngbiot.mesh.formats.source import Source
from ngbiot.mesh.lineage import hand_down
from ngbiot.mesh.naming import with_names
from ngbiot.mesh.refine.joining import mended

# For each suffix: the format, and what marks the beginning of such a file.
_FORMATS = {
    ".msh": ("Gmsh", rb"\$MeshFormat"),
    ".vol": ("Netgen", rb"(?m)^\s?mesh3d\s"),
    ".xdmf": ("XDMF", rb"<Xdmf\b"),
    ".vtu": ("VTU", rb"<VTKFile\b"),
    ".mesh": ("Medit", rb"MeshVersionFormatted"),
    ".inp": ("Abaqus", rb"(?im)^[ \t]{0,9}\*(heading|node|part|include)\b"),
}
_REMEDIES = {
    ".h5": "Give the .xdmf file that goes with it.",
    ".geo": "It is a Gmsh script: mesh it first, with `gmsh -2` or `gmsh -3`.",
} | dict.fromkeys(
    (".step", ".stp", ".brep"), "It is a shape: mesh it with ngbiot.mesh.from_shapes."
)


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    facets: str | os.PathLike[str] | None = None,
    tags: str | Sequence[str] | None = None,
    regions: Mapping[str, Any] | None = None,
    boundaries: Mapping[str, Any] | None = None,
    join: bool = False,
) -> ngsolve.Mesh:
    """Read a mesh from Gmsh (.msh), Netgen (.vol, .vol.gz), XDMF, VTU, Abaqus or Medit (.mesh).

    Args:
        scale: A factor for all coordinates: 1e-3 turns millimetres into metres.
        facets: A second file with the tagged facets, as FEniCS users keep them.
        tags: The names of the cell arrays that hold the tags, if an XDMF or VTU file has several.
        regions, boundaries: New names, as for `ngbiot.mesh.with_names`. Positions are scaled.
        join: Join parts that touch without sharing their nodes, as `ngbiot.mesh.join` does.
    """
    if join not in (True, False):
        raise SetupError(f"read_mesh: join must be True or False, not {join!r}.")
    scale = arguments.positive("read_mesh", "scale", scale)
    wanted = [tags] if isinstance(tags, str) else tags or []
    if not isinstance(wanted, Sequence) or not all(isinstance(name, str) for name in wanted):
        raise SetupError(f"read_mesh: tags must be a name or a list of names, not {tags!r}.")
    with _blaming(path):
        source = _parse(Path(path).expanduser())
    if facets is not None:
        with _blaming(facets):
            other = _parse(Path(facets).expanduser())
            top = max((block.kind.dim for block in source.blocks), default=0)
            if not any(block.kind.dim == top - 1 for block in other.blocks):
                raise SetupError(f'It has no facets for the cells of "{path}".')
            source.join(other.points, [b for b in other.blocks if b.kind.dim == top - 1])
    with _blaming(path):
        mesh = interpret(source, scale, wanted, apart=join)
        if join:
            apart, mesh = mesh, mended(mesh)
            hand_down(apart, mesh)
    for note in source.notes:
        warnings.warn(f'"{path}": {note}', stacklevel=2)
    if regions is None and boundaries is None:
        return mesh
    return with_names(mesh, regions=regions, boundaries=boundaries)


@contextmanager
def _blaming(path: Any) -> Iterator[None]:
    """Whatever goes wrong in here is reported as a fault of this file."""
    if not isinstance(path, str | os.PathLike):
        raise SetupError(f"read_mesh: expected the path of a file, not a {type(path).__name__}.")
    lead = f'Cannot read the mesh "{os.fspath(path)}".'
    try:
        yield
    except SetupError as error:
        raise SetupError(f"{lead} {error}") from None
    except OSError as error:
        raise SetupError(f"{lead} {error.strerror or error}.") from error
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise SetupError(f"{lead} It is damaged ({error!r:.200}).") from error


def _parse(path: Path) -> Source:
    if not path.is_file():
        if path.exists():
            raise SetupError("It is a folder or a device, not a file.")
        others = os.listdir(path.parent) if path.parent.is_dir() else []
        raise SetupError(f"The file does not exist.{did_you_mean(path.name, others)}")
    with path.open("rb") as file:
        start = file.read(2**20)
    data = vol.unzipped(path.read_bytes()) if start[:2] == b"\x1f\x8b" else None
    suffix = _format(path, text.plain((data or start)[: 2**20]))
    if data is not None and suffix == ".vtu":
        raise SetupError("It is compressed with gzip. Unpack it first.")
    data = data or path.read_bytes()
    if suffix in (".msh", ".vol", ".mesh"):
        source = {".msh": gmsh, ".vol": vol, ".mesh": medit}[suffix].read(data)
    else:
        source = {".xdmf": xdmf, ".vtu": vtu, ".inp": abaqus}[suffix].read(data, path)
    source.check_nodes()
    names = dict.fromkeys(group.name or "" for block in source.blocks for group in block.groups)
    if guessed := [name for name in names if text.was_guessed(name, data)]:
        source.notes.append(
            f"Its names are not in UTF-8, and were read as Windows-1252: {quoted(guessed)}. "
            "If they are wrong, save the file in UTF-8."
        )
    return source


def _format(path: Path, start: bytes) -> str:
    """The suffix of the format that the file begins like. A known suffix must agree with it."""
    if not start.strip():
        raise SetupError("The file is empty.")
    own = Path(path.name.lower().removesuffix(".gz")).suffix
    found = [suffix for suffix, (_, mark) in _FORMATS.items() if re.search(mark, start)]
    if found and (own in found or own not in _FORMATS):
        return own if own in found else found[0]
    if found:
        raise SetupError(
            f"It is in the {_FORMATS[found[0]][0]} format, though its name ends in {own}. "
            f"Rename it to end in {found[0]}."
        )
    known = ", ".join(f"{name} ({suffix})" for suffix, (name, _) in _FORMATS.items())
    problem = "It has the wrong format."
    if own in _FORMATS:
        problem = f"It is not in the {_FORMATS[own][0]} format, or it is incomplete."
    raise SetupError(f"{problem} {_REMEDIES.get(own, f'ngbiot reads: {known}.')}")
