"""Netgen's .vol. Netgen's own loader trusts the file, and unpacks the geometry that follows the
mesh, so it is never given one."""

from __future__ import annotations

import gzip
import io
import re
import zlib

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.assemble import Group
from ngbiot.mesh.cells import KINDS, QUAD, SEGMENT, TET, TRIANGLE, rows_of
from ngbiot.mesh.curvature import Layout, coefficient_counts
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import Block, Source, by_value, numbered, unsupported

_TYPES = {key: (kind, Layout()) for key, kind in KINDS.items()} | {
    (2, 6): (TRIANGLE, Layout(2, rows_of("12 02 01"))),
    (2, 8): (QUAD, Layout(2, rows_of("01 23 03 12"))),
    (3, 10): (TET, Layout(2, rows_of("01 02 03 12 13 23"))),
}
_MOST_COMPRESSION = 50  # meshes reach about 10


def unzipped(data: bytes) -> bytes:
    limit = _MOST_COMPRESSION * len(data) + 2**24
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit)
    except (OSError, EOFError, zlib.error) as error:
        raise SetupError(
            f"It is incomplete or damaged, and cannot be unpacked: {error}."
        ) from error
    if len(data) == limit:
        raise SetupError("It unpacks to far more than a mesh would. If it is one, unpack it first.")
    return data


def read(data: bytes) -> Source:
    data = text.plain(data)
    end = re.search(rb"\n[ \t]*endmesh\b", data)
    if not end:
        raise SetupError('It is incomplete: it is truncated before the word "endmesh".')
    parts = dict(text.sections(data[: end.start()]))
    if "points" not in parts:
        raise SetupError("It is incomplete or damaged: it has no points.")
    dim = int(parts.get("dimension", b"3"))
    if dim not in (2, 3):
        raise SetupError(f"It has dimension {dim}; a mesh must have 2 or 3.")
    names = {dim: _names(parts, "materials"), dim - 1: _names(parts, "bcnames")}
    source = Source(_lines(parts, "points", float).columns(0, 3)[:, :dim], [])

    def add(own_dim: int, index: np.ndarray, nodes: np.ndarray) -> None:
        if (own_dim, nodes.shape[1]) not in _TYPES:
            raise SetupError(unsupported(f"{own_dim}D element with {nodes.shape[1]} nodes"))
        groups = []
        for number, rows in by_value(index):
            name = names.get(own_dim, {}).get(number, "default")
            groups.append(numbered(rows, number, None if name == "default" else name))
            groups += [Group(rows, name, rank=2)] * (name == "default")
        nodes = text.whole(nodes, "an element") - 1
        kind, layout = _TYPES[own_dim, nodes.shape[1]]
        source.blocks.append(Block(kind, layout, nodes, groups))

    for key in parts:
        if key == "volumeelements" or key.startswith("surfaceelements"):
            # Each line has the index in one column, and later the node count followed by the nodes.
            own_dim, at_index, at_count = (3, 0, 1) if key == "volumeelements" else (2, 1, 4)
            lines = _lines(parts, key, int if own_dim == 3 else float)
            for count, rows in by_value(lines.column(at_count)):
                add(own_dim, lines.column(at_index, rows), lines.columns(at_count + 1, count, rows))
                source.blocks[-1].places = rows
        elif key == "edgesegmentsgi3" and dim == 2:
            lines = _lines(parts, key, float)
            names[1] |= _names(parts, "edgedescriptors")
            add(1, lines.column(6) + 1, lines.columns(0, SEGMENT.size))
        elif key.startswith("edgesegments") and dim == 2:
            lines = _lines(parts, key, float)
            add(1, lines.column(0), lines.columns(2, SEGMENT.size))
    if "curvedelements" in parts:
        source.coefficients = _coefficients(parts["curvedelements"], dim)
    return source


def _lines(parts: dict[str, bytes], key: str, dtype: type) -> text.Lines:
    return text.Lines(parts[key], dtype, f'the section "{key}"').counted()


def _names(parts: dict[str, bytes], key: str) -> dict[int, str]:
    count, *lines = [line for line in parts.get(key, b"0").split(b"\n") if line.strip()] or [b""]
    if count.strip() != b"%d" % len(lines):
        raise text.wrong_count(f'the section "{key}"')
    by_position = key == "edgedescriptors"
    names = {}
    for position, line in enumerate(lines, start=1):
        before = 8 if by_position else 1
        words = line.split(None, before)
        if len(words) > before:
            names[position if by_position else int(words[0])] = text.name_of(words[before])
    return {number: name for number, name in names.items() if name != "default"}


def _coefficients(body: bytes, dim: int) -> tuple[int, list[tuple[np.ndarray, np.ndarray]]]:
    """The section holds seven counted arrays, and then the order."""
    where = 'the section "curvedelements"'
    values, arrays = text.numbers(body, float, where), []
    for width in (1, 1, 1, 1, 3, 3, 1):
        stop = 1 + width * int(text.whole(values[:1], where).sum())
        if not 1 <= stop < len(values):
            raise text.wrong_count(where)
        arrays.append(values[1:stop].reshape(-1, width))
        values = values[stop:]
    order, orders = int(values[0]), [text.whole(array[:, 0], where) for array in arrays[:2]]
    if not 1 <= order <= 20 or any(((own < 1) | (own > order)).any() for own in orders):
        raise SetupError(f"It is damaged: {where} has impossible orders.")
    parts = []
    for own, counts, starts, vectors in zip(
        orders, coefficient_counts(*orders), arrays[2:4], arrays[4:6], strict=True
    ):
        fits = np.array_equal(np.r_[0, np.cumsum(counts)], starts[:, 0])
        vectors = vectors[: counts.sum()]  # Netgen may save more than it uses
        if not fits or counts.sum() != len(vectors) or not (np.abs(vectors) < 1e30).all():
            raise text.wrong_count(where)
        parts.append((own, vectors[:, :dim]))
    if len(arrays[6]):
        raise SetupError("It has rational curved cells. Curve the mesh with polynomials instead.")
    return order, parts
