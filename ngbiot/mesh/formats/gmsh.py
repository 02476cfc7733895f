"""Gmsh's MSH 2.2 and 4.1, in ASCII and binary."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, SEGMENT, TET, TRIANGLE, find, rows_of
from ngbiot.mesh.curvature import Layout
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import (
    Block,
    Source,
    by_value,
    numbered,
    resolve_nodes,
    unsupported,
)

# For each kind: its edges in the order of their nodes, and (order, nodes) by Gmsh's type number.
_FAMILIES = {
    SEGMENT: ("01", {1: (1, 2), 8: (2, 3), 26: (3, 4), 27: (4, 5), 28: (5, 6)}),
    TRIANGLE: (
        "01 12 20",
        {2: (1, 3), 9: (2, 6), 21: (3, 10), 23: (4, 15), 25: (5, 21)}
        | {20: (3, 9), 22: (4, 12), 24: (5, 15)},
    ),
    QUAD: (
        "01 12 23 30",
        {3: (1, 4), 10: (2, 9), 36: (3, 16), 37: (4, 25), 38: (5, 36)}
        | {16: (2, 8), 39: (3, 12), 40: (4, 16), 41: (5, 20)},
    ),
    TET: ("01 12 20 30 32 31", {4: (1, 4), 11: (2, 10), 29: (3, 20), 30: (4, 35), 31: (5, 56)}),
    PYRAMID: ("01 03 04 12 14 23 24 34", {7: (1, 5), 14: (2, 14), 19: (2, 13)}),
    PRISM: ("01 02 03 12 14 25 34 35 45", {6: (1, 6), 13: (2, 18), 18: (2, 15)}),
    HEX: ("01 03 04 12 15 23 26 37 45 47 56 67", {5: (1, 8), 12: (2, 27), 17: (2, 20)}),
}
_TET_FACES = rows_of("021 013 032 312")
_TYPES = {
    number: (kind, Layout(order, rows_of(edges), _TET_FACES * (kind == TET and order > 2)), size)
    for kind, (edges, types) in _FAMILIES.items()
    for number, (order, size) in types.items()
}
_POINT = 15

# Elements as the file lists them: the type; the physical, entity and own numbers; the nodes.
Listed = tuple[int, list[tuple[int, np.ndarray]], np.ndarray, np.ndarray, np.ndarray]


class _Stream:
    """The numbers of one section, taken in turn. `encoding` is None for ASCII."""

    def __init__(self, name: str, body: bytes, encoding: dict[str, np.dtype] | None) -> None:
        self.where, self.encoding, self.position = f"the section ${name}", encoding, 0
        dtype = int if name == "Elements" else float
        self.data = (
            np.frombuffer(body, np.uint8) if encoding else text.numbers(body, dtype, self.where)
        )

    def take(self, count: int, kind: str) -> np.ndarray:
        stop = self.position + int(count) * (self.encoding[kind].itemsize if self.encoding else 1)
        if not self.position <= stop <= len(self.data):
            raise text.wrong_count(self.where)
        values, self.position = self.data[self.position : stop], stop
        values = values.view(self.encoding[kind]) if self.encoding else values
        return values if kind == "real" else text.whole(values, self.where)

    def one(self, kind: str = "size") -> int:
        return int(self.take(1, kind)[0])

    def repeat(self, count: int) -> range:
        if not 0 <= count <= len(self.data) - self.position:
            raise text.wrong_count(self.where)
        return range(count)

    def close(self, agrees: bool = True) -> None:
        if self.position != len(self.data) or not agrees:
            raise text.wrong_count(self.where)


def read(data: bytes) -> Source:
    head = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t]*\r?\n", data)
    if not head or head[2] == b"0":
        data = text.plain(data)
        head = re.search(rb"\$MeshFormat\s+(\S+)\s+(0)\s+([48])\s", data)
    if not head:
        raise SetupError("It is incomplete or damaged: the section $MeshFormat cannot be read.")
    if head[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        version = text.name_of(head[1][:10])
        raise SetupError(f"It is MSH {version}. Save it as 4.1 or 2.2 (Mesh.MshFileVersion).")
    encoding = None
    if head[2] == b"1":
        order = ">" if data[head.end() : head.end() + 4] == b"\0\0\0\1" else "<"
        codes = {"int": "i4", "size": f"i{head[3].decode()}", "real": "f8"}
        encoding = {kind: np.dtype(order + code) for kind, code in codes.items()}

    names: dict[tuple[int, int], str] = {}
    entities: dict[tuple[int, int], list[int]] = {}
    nodes: list[tuple[np.ndarray, np.ndarray]] = []
    listed: list[Listed] = []
    fields: list[tuple[str, np.ndarray, np.ndarray]] = []
    modern, seen = head[1] == b"4.1", set()
    for name, body in _sections(data, head.start()):
        seen.add(name)
        if name == "PhysicalNames":
            names |= _names(body)
        elif name in ("Entities", "PartitionedEntities") and modern:
            entities = _entities(_Stream(name, body, encoding), partitioned=name != "Entities")
        elif name == "Nodes":
            nodes += _nodes(_Stream(name, body, encoding)) if modern else _old_nodes(body, encoding)
        elif name == "ParametricNodes":
            raise SetupError("It has parametric nodes. Save it as MSH 4.1, or without them.")
        elif name == "Elements" and modern:
            listed += _elements(_Stream(name, body, encoding), entities)
        elif name == "Elements":
            listed += _old_binary(body, encoding) if encoding else _old_ascii(body)
        elif name == "ElementData":
            with suppress(SetupError, ValueError, LookupError):  # The mesh does not need it.
                fields.append(_element_data(body, encoding))
    for name in ("Nodes", "Elements"):
        if name not in seen or not nodes:
            raise SetupError(f"It is incomplete, or was saved before meshing: it has no ${name}.")
    numbers, points = map(np.concatenate, zip(*nodes, strict=True))
    listed = [entry for entry in listed if entry[0] != _POINT]
    source = _source(points, listed, names, entities)
    for block, (*_, own, _) in zip(source.blocks, listed, strict=True):
        block.places = None if modern else own
        for name, known, values in fields[::-1]:  # Of several times, the first counts.
            rows = find(known, own)
            old = block.data.get(name, np.nan)
            block.data[name] = np.where(
                (rows >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[rows], old
            )
    resolve_nodes(numbers, source.blocks)
    return source


def _sections(data: bytes, position: int) -> Iterator[tuple[str, bytes]]:
    opening = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")
    while head := opening.match(data, position):
        name, closing = head[1].decode(), b"$End" + head[1]
        stop = data.find(closing, head.end())
        if stop < 0:
            raise SetupError(f"It is incomplete: it is truncated inside the section ${name}.")
        yield name, data[head.end() : stop].removesuffix(b"\n")
        position = stop + len(closing)
    if rest := data[position:].strip():
        shown = text.name_of(rest[:20].split()[0])
        raise SetupError(f'It is incomplete or damaged: "{shown}" stands where a section belongs.')


def _element_data(body: bytes, encoding: dict | None) -> tuple[str, np.ndarray, np.ndarray]:
    """Its name, the numbers of its elements, and their values."""
    tags = []
    for _ in range(3):
        lines, _, body = body.partition(b"\n")
        *own, body = body.split(b"\n", int(lines))
        tags.append(own)
    width, count = map(int, tags[2][1:3])
    if encoding:
        table = np.frombuffer(
            body, [("", encoding["int"]), ("", encoding["real"], (width,))], count
        )
        numbers, values = table["f0"], table["f1"]
    else:
        table = np.array(body.split(), float).reshape(count, 1 + width)
        numbers, values = table[:, 0], table[:, 1:]
    if not count:
        raise ValueError("it is empty")
    return (
        text.name_of(tags[0][0]).strip('"'),
        numbers.astype(int),
        values[:, 0] if width == 1 else values,
    )


def _names(body: bytes) -> dict[tuple[int, int], str]:
    lines = re.findall(rb'^[ \t]*(\d)\s+-?(\d{1,10})\s+"(.*)"\s*$', body, re.MULTILINE)
    if body.split()[:1] != [b"%d" % len(lines)]:
        raise text.wrong_count("the section $PhysicalNames")
    return {(int(dim), int(number)): text.name_of(name) for dim, number, name in lines}


def _entities(stream: _Stream, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical numbers of each entity, by its dimension and number."""
    if partitioned:
        stream.one()
        stream.take(2 * stream.one(), "int")
    entities = {}
    for dim, count in enumerate(stream.take(4, "size").tolist()):
        for _ in stream.repeat(count):
            number, parent = stream.one("int"), dim
            if partitioned:
                parent = stream.take(2, "int")[0]
                stream.take(stream.one(), "int")
            stream.take(6 if dim else 3, "real")
            physical = np.abs(stream.take(stream.one(), "int")).tolist()
            if dim:
                stream.take(stream.one(), "int")
            entities[dim, number] = physical if parent == dim else []
    stream.close()
    return entities


def _nodes(stream: _Stream) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    blocks, total, _, _ = stream.take(4, "size").tolist()
    for _ in stream.repeat(blocks):
        dim, _, parametric = stream.take(3, "int").tolist()
        count, width = stream.one(), 3 + (min(max(dim, 0), 3) if parametric else 0)
        numbers = stream.take(count, "size")
        yield numbers, stream.take(count * width, "real").reshape(count, width)[:, :3]
        total -= count
    stream.close(total == 0)


def _size(element_type: int) -> int:
    if element_type != _POINT and element_type not in _TYPES:
        raise SetupError(unsupported(f"Gmsh type {element_type}"))
    return 1 if element_type == _POINT else _TYPES[element_type][2]


def _elements(stream: _Stream, entities: dict[tuple[int, int], list[int]]) -> Iterator[Listed]:
    blocks, total, _, _ = stream.take(4, "size").tolist()
    for _ in stream.repeat(blocks):
        dim, entity, element_type = stream.take(3, "int").tolist()
        count, width = stream.one(), 1 + _size(element_type)
        table = stream.take(count * width, "size").reshape(count, width)
        physical = [(number, np.arange(count)) for number in entities.get((dim, entity), [])]
        yield element_type, physical, np.full(count, entity), table[:, 0], table[:, 1:]
        total -= count
    stream.close(total == 0)


def _old_nodes(body: bytes, encoding: dict | None) -> list[tuple[np.ndarray, np.ndarray]]:
    where = "the section $Nodes"
    if not encoding:
        lines = text.Lines(body, float, where).counted()
        if (lines.lengths > 4).any():
            raise SetupError(f"It is damaged: a line of {where} is too long.")
        return [(lines.column(0), lines.columns(1, 3))]
    count, _, rest = body.partition(b"\n")
    record = np.dtype([("number", encoding["int"]), ("point", encoding["real"], 3)])
    if int(count) * record.itemsize != len(rest):
        raise text.wrong_count(where)
    table = np.frombuffer(rest, record)
    return [(table["number"].astype(np.int64), table["point"])]


def _old_listed(element_type: int, own: np.ndarray, tags: np.ndarray, nodes: np.ndarray) -> Listed:
    physical, entity = np.pad(tags, ((0, 0), (0, 2))).T[:2]
    groups = [(number, rows) for number, rows in by_value(np.abs(physical)) if number]
    return element_type, groups, entity, own, nodes


def _old_ascii(body: bytes) -> Iterator[Listed]:
    lines = text.Lines(body, int, "the section $Elements").counted()
    for element_type, of_type in by_value(lines.column(1)):
        for tags, chosen in by_value(lines.column(2, of_type)):
            rows, size = of_type[chosen], _size(element_type)
            if tags < 0 or (lines.lengths[rows] != 3 + tags + size).any():
                raise SetupError(f"It is damaged: a line of {lines.where} has the wrong length.")
            nodes = lines.columns(3 + tags, size, rows)
            own = lines.column(0, rows)
            yield _old_listed(element_type, own, lines.columns(3, min(tags, 2), rows), nodes)


def _old_binary(body: bytes, encoding: dict[str, np.dtype]) -> Iterator[Listed]:
    total, _, rest = body.partition(b"\n")
    values = np.frombuffer(rest, encoding["int"], len(rest) // 4)
    tables: dict[tuple[int, int], list[np.ndarray]] = {}
    while len(values) >= 3:
        element_type, count, tags = values[:3].tolist()
        width = 1 + tags + _size(element_type)
        stride = 3 + count * width
        if count < 1 or tags < 0 or stride > len(values):
            break
        run = 1  # Gmsh repeats the header for every element: take equal ones together
        while 2 * run * stride <= len(values):
            if (values[: 2 * run * stride].reshape(-1, stride)[run:, :3] != values[:3]).any():
                break
            run *= 2
        table = values[: run * stride].reshape(run, stride)[:, 3:].reshape(-1, width)
        tables.setdefault((element_type, tags), []).append(table)
        values = values[run * stride :]
    if len(values) or int(total) != sum(len(t) for parts in tables.values() for t in parts):
        raise text.wrong_count("the section $Elements")
    for (element_type, tags), parts in tables.items():
        table = np.concatenate(parts, dtype=np.int64)
        yield _old_listed(element_type, table[:, 0], table[:, 1 : 1 + tags], table[:, 1 + tags :])


def _source(
    points: np.ndarray,
    listed: list[Listed],
    names: dict[tuple[int, int], str],
    entities: dict[tuple[int, int], list[int]],
) -> Source:
    source = Source(points, [])
    top = max((_TYPES[entry[0]][0].dim for entry in listed), default=0)
    tagged = {_TYPES[element_type][0].dim for element_type, physical, *_ in listed if physical}
    unsaved = set(entities)
    for element_type, physical, entity, _, nodes in listed:
        kind, layout, _ = _TYPES[element_type]
        unsaved -= {(kind.dim, number) for number in entity[:1].tolist()}
        if not tagged or (kind.dim == top and top not in tagged):
            groups = [numbered(rows, number) for number, rows in by_value(entity)]
        else:
            groups = [numbered(rows, n, names.get((kind.dim, n))) for n, rows in physical]
        source.blocks.append(Block(kind, layout, nodes, groups))
    if names and not tagged:
        source.notes.append(
            "It names physical groups, but no element is in one, as happens in MSH 2.2 with "
            "Mesh.SaveAll. Regions and boundaries go by their entity numbers instead. To keep the "
            "names, save without SaveAll, or as MSH 4.1."
        )
    if absent := sorted(number for dim, number in unsaved if dim == top > 1):
        entity_kind = "Surface" if top == 2 else "Volume"
        source.notes.append(
            f"It has no cells for {entity_kind} {', '.join(map(str, absent[:8]))}. If that is part "
            f"of the model, give it a Physical {entity_kind}."
        )
    return source
