"""Abaqus input files: flat ones, and those with a single part.

Element sets are regions, or boundaries if their elements have one dimension less. Surfaces and node
sets are boundaries. Abaqus ignores the case of names, and each keeps its first spelling.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.assemble import Group
from ngbiot.mesh.cells import KINDS, QUAD, SEGMENT, TRIANGLE, Kind, find, rows_of
from ngbiot.mesh.curvature import Layout
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import (
    Block,
    Source,
    by_value,
    resolve_nodes,
    unsupported,
    vtk_layout,
)

_FAMILIES = {  # the names of element types, in which the number is that of the nodes
    1: r"(?:T[23]D|R2D|DC1D)([23])",
    2: r"(?:CPS|CPE|CPEG|CAX|DC2D|DCAX|AC2D|M3D|R3D|SFM3D|DS|STRI|S)([34689])",
    3: r"(?:C|DC|AC|FC)3D(\d+)",
}
_VERTICES = {(2, 6): 3, (2, 8): 4, (2, 9): 4, (3, 10): 4, (3, 15): 6, (3, 20): 8, (3, 27): 8}
_SIDES = {  # S1, S2, ... of the solid elements, by their number of vertices
    4: rows_of("012 031 132 230"),
    5: rows_of("0123 041 142 243 340"),
    6: rows_of("012 354 0341 1452 2530"),
    8: rows_of("0123 4765 0451 1562 2673 3740"),
}
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")

Keyword = tuple[str, dict[str, str], bytes]  # its name, its parameters and its data lines


class _Sets:
    """Sets of element or node numbers, by their names in lower case."""

    def __init__(self) -> None:
        self.members: dict[str, np.ndarray] = {}
        self.shown: dict[str, str] = {}  # all but the internal ones

    def add(self, name: str, members: np.ndarray, internal: bool = False) -> None:
        members = np.sort(np.concatenate([self.members.get(name.lower(), members[:0]), members]))
        self.members[name.lower()] = members[np.diff(members, prepend=members[:1] - 1) != 0]
        if not internal:
            self.shown.setdefault(name.lower(), name)

    def get(self, word: str) -> np.ndarray:
        """The members of a set, or one member, with or without an instance's name before it."""
        for key in (word.lower(), word.lower().partition(".")[2]):
            if key in self.members:
                return self.members[key]
            if key.isdecimal():
                return np.array([int(key)], dtype=np.int64)
        raise SetupError(f'It is damaged: it uses the set "{word[:40]}", which it does not define.')

    def read(self, name: str, parameters: dict[str, str], body: bytes, known: np.ndarray) -> None:
        where, parts = f'the set "{name}"', [known[:0]]
        if re.search(rb"[A-Za-z_]", body):
            parts += [self.get(word) for line in _words(body) for word in line]
        elif "generate" in parameters:
            for line in body.replace(b",", b" ").strip().splitlines():
                first, last, step = [*text.numbers(line, int, where).tolist(), 1][:3]
                if last - first < step * len(known):
                    parts.append(np.arange(first, last + 1, step))
                else:
                    parts.append(
                        known[(known >= first) & (known <= last) & ((known - first) % step == 0)]
                    )
        else:
            parts.append(text.numbers(body.replace(b",", b" "), int, where))
        self.add(name, np.concatenate(parts), "internal" in parameters)


class _Numbering:
    """Finds elements by the file's own numbers."""

    def __init__(self, blocks: list[Block], labels: list[np.ndarray]) -> None:
        self.blocks, self.starts = blocks, np.cumsum([0, *map(len, labels)])
        self.known, self.first = np.unique(np.concatenate(labels), return_index=True)
        if len(self.known) < self.starts[-1]:
            raise SetupError("It is damaged: two elements have the same number.")

    def rows(self, members: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """The blocks that have some of these elements, and their rows there."""
        places = np.minimum(self.known.searchsorted(members), len(self.known) - 1)
        rows = self.first[places[self.known[places] == members]]
        for number, chosen in by_value(self.starts.searchsorted(rows, side="right") - 1):
            yield self.blocks[number], rows[chosen] - self.starts[number]


def read(data: bytes, path: Path) -> Source:
    keywords = list(_keywords(_included(data, path, {path.resolve()})))
    _check_structure(keywords)
    elements, nodes = _Sets(), _Sets()
    tables, blocks, labels = [], [], []
    for key, parameters, body in keywords:
        if key == "node":
            lines = text.Lines(body.replace(b",", b" "), float, "*Node")
            width = min(max(lines.lengths.max(initial=0) - 1, 2), 3)
            tables.append(
                (lines.column(0), np.pad(lines.columns(1, width), ((0, 0), (0, 3 - width))))
            )
            if "nset" in parameters:
                nodes.add(parameters["nset"], tables[-1][0])
        elif key == "element":
            block, own = _block(parameters.get("type", ""), body)
            blocks.append(block)
            labels.append(own)
            if "elset" in parameters:
                elements.add(parameters["elset"], own)
    if not tables or not blocks:
        raise SetupError("It is incomplete: it has no *Node or no *Element.")
    numbers, points = map(np.concatenate, zip(*tables, strict=True))
    numbering = _Numbering(blocks, labels)
    for key, parameters, body in keywords:
        if key in ("elset", "nset"):
            sets, present = (elements, numbering.known) if key == "elset" else (nodes, numbers)
            sets.read(parameters[key], parameters, body, present)
    _check_last_set(keywords, elements, numbering)

    sections = {p.get("elset", "").lower() for key, p, _ in keywords if key.endswith("section")}
    for key, name in elements.shown.items():
        rank = 2 if _GMSH_ENTITY.fullmatch(name) else int(key not in sections)
        for block, rows in numbering.rows(elements.members[key]):
            block.groups.append(Group(rows, name, rank=rank))
    sides = list(_surfaces(keywords, elements, numbering))
    sides += _node_sets(nodes, blocks + sides)
    resolve_nodes(numbers, blocks + sides)
    return Source(points, blocks + sides)


def _included(data: bytes, path: Path, seen: set[Path]) -> bytes:
    def insert(match: re.Match[bytes]) -> bytes:
        other = path.parent / text.name_of(match[1]).strip('"')
        if not other.is_file() or other.resolve() in seen:
            raise SetupError(f'It includes "{other}", which is missing or is included twice.')
        seen.add(other.resolve())
        return _included(other.read_bytes(), other, seen)

    data = re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + text.plain(data))
    return re.sub(rb"(?i)\n[ \t]*\*include\s*,\s*input\s*=([^\n,]*)[^\n]*", insert, data)


def _keywords(data: bytes) -> Iterator[Keyword]:
    for part in re.split(rb"\n[ \t]*\*", data)[1:]:
        head = re.match(rb"(?:[^\n]*,[ \t]*\n(?=[ \t]*[A-Za-z]))*[^\n]*", part)
        stop = head.end() if head else 0
        key, *settings = next(_words(part[:stop].replace(b"\n", b" ")), [""])
        pairs = (setting.partition("=") for setting in settings)
        parameters = {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}
        yield key.lower().replace(" ", ""), parameters, part[stop:]


def _words(body: bytes) -> Iterator[list[str]]:
    for line in body.splitlines():
        words = [text.name_of(word) for word in re.findall(rb'(?:"[^"]*"|[^,])+', line)]
        if any(words):
            yield [word.replace('"', "") for word in words if word]


def _check_structure(keywords: list[Keyword]) -> None:
    keys = [key for key, _, _ in keywords]
    for key in ("part", "assembly", "instance"):
        if keys.count(key) != keys.count(f"end{key}"):
            raise SetupError(f"It is incomplete: it is truncated inside *{key.capitalize()}.")
    placed = any(key in ("instance", "system") and body.strip() for key, _, body in keywords)
    if placed or keys.count("instance") > 1 or keys.count("part") > 1:
        raise SetupError(
            "It has several parts, or one that is moved into place. Merge the parts so that they "
            "share nodes, and write the input file without parts and assemblies."
        )
    for key in {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"}.intersection(keys):
        raise SetupError(f"It uses *{key.upper()}. List all nodes and elements instead.")


def _check_last_set(keywords: list[Keyword], elements: _Sets, numbering: _Numbering) -> None:
    """The format marks no end. But in a file from Gmsh, each set is made of whole entities."""
    key, parameters, _ = keywords[-1]
    entities = [p.get("elset", "") for own, p, _ in keywords if own == "element"]
    if key == "elset" and all(map(_GMSH_ENTITY.fullmatch, entities)):
        held = list(numbering.rows(elements.get(parameters[key])))
        if not held or any(len(rows) < len(block.nodes) for block, rows in held):
            raise SetupError(f'It is incomplete: it is truncated in the set "{parameters[key]}".')


def _block(element_type: str, body: bytes) -> tuple[Block, np.ndarray]:
    name = {"B21": "T2D2", "B31": "T3D2", "B22": "T2D3", "B32": "T3D3"}.get(
        element_type[:3].upper(), element_type.upper()
    )
    matches = [(dim, m) for dim, family in _FAMILIES.items() if (m := re.match(family, name))]
    dim, size = (matches[0][0], int(matches[0][1][1])) if matches else (0, 0)
    kind = SEGMENT if dim == 1 else KINDS.get((dim, _VERTICES.get((dim, size), size)))
    if kind is None:
        raise SetupError(unsupported(element_type))
    values = text.numbers(body.replace(b",", b" "), int, "*Element")
    if not len(values) or len(values) % (size + 1):
        raise SetupError(f"It is incomplete or damaged: an element of type {name} lacks nodes.")
    table = values.reshape(-1, size + 1)
    if kind == SEGMENT:  # a middle node stands between the ends
        return Block(kind, Layout(), table[:, [1, -1]]), table[:, 0]
    return Block(kind, vtk_layout(kind, size), table[:, 1:]), table[:, 0]


def _sides(kind: Kind) -> tuple[tuple[int, ...], ...]:
    return _SIDES[kind.size] if kind.dim == 3 else kind.facets


def _side_block(nodes: np.ndarray, name: str, loose: bool) -> Block:
    kind = {2: SEGMENT, 3: TRIANGLE, 4: QUAD}[nodes.shape[1]]
    return Block(kind, Layout(), nodes, [Group(np.arange(len(nodes)), name, None, loose, loose)])


def _surfaces(keywords: list[Keyword], elements: _Sets, numbering: _Numbering) -> Iterator[Block]:
    for key, parameters, body in keywords:
        if key != "surface" or parameters.get("type", "element").lower() != "element":
            continue
        members: dict[str, list[np.ndarray]] = {}
        for word, *rest in _words(body):
            members.setdefault("".join(rest).upper(), []).append(elements.get(word))
        for face, parts in members.items():
            chosen = re.fullmatch(r"[SE]([1-6])", face)
            for block, rows in numbering.rows(np.concatenate(parts)):
                sides, name = _sides(block.kind), parameters["name"]
                if chosen:
                    yield _side_block(block.nodes[rows][:, sides[int(chosen[1]) - 1]], name, False)
                elif face:  # SPOS or SNEG of an element that is itself a facet
                    block.groups.append(Group(rows, name))
                else:
                    yield from (_side_block(block.nodes[rows][:, s], name, True) for s in sides)


def _node_sets(nodes: _Sets, blocks: list[Block]) -> list[Block]:
    """The sides of cells that a node set covers, unless it only repeats another set."""
    top = max(block.kind.dim for block in blocks)
    cells = [block for block in blocks if block.kind.dim == top]
    taken = {(g.name or "").lower() for b in blocks if b.kind.dim < top for g in b.groups}
    result = []
    for key, name in nodes.shown.items():
        if key in taken:
            continue
        held = [find(nodes.members[key], block.nodes) >= 0 for block in cells]
        own = [
            inside[group.rows].all()
            for block, inside in zip(cells, held, strict=True)
            for group in block.groups
            if (group.name or "").lower() == key
        ]
        if own and all(own):
            continue
        for block, inside in zip(cells, held, strict=True):
            for side in _sides(block.kind):
                if (covered := inside[:, side].all(axis=1)).any():
                    result.append(_side_block(block.nodes[covered][:, side], name, True))
    return result
