"""XDMF, with its data inline or in HDF5 files: one grid, or a mesh grid and grids of tags."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, SEGMENT, TET, TRIANGLE, Kind
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import Block, Source, by_value, unsupported, vtk_layout

# Each type's names, its number in a mixed topology, and its kind and number of nodes.
_TYPES = [
    ("polyline", 2, SEGMENT, 2),
    ("edge_3", 34, SEGMENT, 3),
    ("triangle", 4, TRIANGLE, 3),
    ("triangle_6 tri_6", 36, TRIANGLE, 6),
    ("quadrilateral", 5, QUAD, 4),
    ("quadrilateral_8 quad_8", 37, QUAD, 8),
    ("quadrilateral_9 quad_9", 35, QUAD, 9),
    ("tetrahedron", 6, TET, 4),
    ("tetrahedron_10 tet_10", 38, TET, 10),
    ("pyramid", 7, PYRAMID, 5),
    ("pyramid_13", 39, PYRAMID, 13),
    ("wedge", 8, PRISM, 6),
    ("wedge_15", 40, PRISM, 15),
    ("wedge_18", 41, PRISM, 18),
    ("hexahedron", 9, HEX, 8),
    ("hexahedron_20 hex_20", 48, HEX, 20),
    ("hexahedron_27 hex_27", 50, HEX, 27),
]
_BY_NAME = {name: (kind, size) for names, _, kind, size in _TYPES for name in names.split()}
_BY_NUMBER = {number: (kind, size) for _, number, kind, size in _TYPES}
_MOST_COMPRESSION = 2000  # zlib stops near 1000


def read(data: bytes, path: Path) -> Source:
    try:
        root = ElementTree.fromstring(data.lstrip())
    except ElementTree.ParseError as error:
        raise SetupError(f"It is incomplete or damaged, and no valid XML: {error}.") from error
    source = first = None
    for grid in _grids(root):
        topology, geometry = grid.find("Topology"), grid.find("Geometry")
        if topology is None or not len(topology):  # it refers to the mesh grid's, if to any
            topology = first if grid.find("Attribute[@Center='Cell']") is not None else None
        if topology is None:
            continue
        blocks = list(_blocks(grid, topology, path))
        if geometry is not None and len(geometry):
            points = _points(geometry, path)
        elif source is not None:  # it refers to the mesh grid's
            points = source.points
        else:
            raise SetupError("It is incomplete: its first grid has no Geometry.")
        if source is None:
            source, first = Source(points, blocks), topology
        else:
            source.join(points, blocks)
    if source is None:
        raise SetupError("It has no grid with a Topology.")
    return source


def _grids(parent: Element) -> Iterator[Element]:
    """The grids in the file's order; of a time series, only the first."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    for child in children[: 1 if parent.get("CollectionType") == "Temporal" else None]:
        yield child
        yield from _grids(child)


def _points(geometry: Element, path: Path) -> np.ndarray:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout in ("X_Y", "X_Y_Z"):
        return np.stack([_array(item, path).ravel() for item in geometry], axis=1).astype(float)
    if layout not in ("XY", "XYZ"):
        raise SetupError(f'It has a Geometry of the type "{layout}". Save it as XY or XYZ.')
    return _array(geometry[0], path).reshape(-1, len(layout)).astype(float)


def _blocks(grid: Element, topology: Element, path: Path) -> Iterator[Block]:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    if name == "polyvertex":
        return
    if name != "mixed" and name not in _BY_NAME:
        raise SetupError(unsupported(name))
    values = text.whole(_array(topology[0], path), "the Topology")
    base = int(topology.get("BaseOffset", 0))
    parts: list[tuple[Kind, np.ndarray, np.ndarray]]
    if name == "mixed":
        count, parts = _mixed(values.ravel())
    else:
        kind, size = _BY_NAME[name]
        nodes = values.reshape(-1, int(topology.get("NodesPerElement") or size))
        count, parts = len(nodes), [(kind, np.arange(len(nodes)), nodes)]
    if int(topology.get("NumberOfElements", count)) != count:
        raise text.wrong_count("the Topology")
    arrays, more = {}, {}
    for attribute in grid.findall("Attribute"):
        if (
            attribute.get("Center") == "Cell"
            and attribute.get("AttributeType", "Scalar") == "Scalar"
        ):
            own = arrays[attribute.get("Name") or "unnamed"] = _array(attribute[0], path).ravel()
            if len(own) != count:
                raise text.wrong_count(f'the Attribute "{attribute.get("Name")}"')
        elif attribute.get("Center") == "Cell":
            with suppress(SetupError, ValueError, LookupError):  # The mesh does not need it.
                more[attribute.get("Name") or "unnamed"] = _array(attribute[0], path).reshape(
                    count, -1
                )
    for kind, rows, nodes in parts:
        layout = vtk_layout(kind, nodes.shape[1])
        tags, data = ({key: own[rows] for key, own in each.items()} for each in (arrays, more))
        yield Block(kind, layout, nodes - base, [], tags, data, rows)


def _mixed(values: np.ndarray) -> tuple[int, list[tuple[Kind, np.ndarray, np.ndarray]]]:
    """Each element is its type and its nodes; points and lines have their node count between."""
    starts, types, position = [], [], 0
    while position < len(values):
        number = values.item(position)
        if number != 1 and number not in _BY_NUMBER:
            raise SetupError(unsupported(f"XDMF type {number}"))
        position += 2 if number <= 2 else 1
        starts.append(position)
        types.append(number)
        position += 1 if number == 1 else _BY_NUMBER[number][1]
    if position > len(values):
        raise text.wrong_count("the Topology")
    parts = []
    for number, rows in by_value(np.array(types, dtype=int)):
        if number != 1:
            kind, size = _BY_NUMBER[number]
            parts.append((kind, rows, values[np.array(starts)[rows, None] + np.arange(size)]))
    return len(types), parts


def _array(item: Element, path: Path) -> np.ndarray:
    form, content = item.get("Format", "XML").upper(), (item.text or "").strip()
    if form not in ("XML", "HDF") or item.get("Reference") or len(item):
        raise SetupError("It has a DataItem that is neither plain XML nor HDF. Save it with HDF5.")
    if form == "XML":
        kind = item.get("NumberType", item.get("DataType", "Float"))
        values = text.numbers(content.encode(), float if kind == "Float" else int, "a DataItem")
    else:
        name, _, inside = content.rpartition(":")
        values = _dataset(path.parent / name, inside)
    if math.prod(map(int, item.get("Dimensions", str(values.size)).split())) != values.size:
        raise text.wrong_count("a DataItem")
    return values


def _dataset(path: Path, name: str) -> np.ndarray:
    import h5py

    if not path.is_file():
        raise SetupError(f'Its data file "{path}" is missing. Keep the two files together.')
    try:
        with h5py.File(path, "r", locking=False) as file:
            data = file[name]
            if data.dtype.kind not in "iuf" or data.external or data.is_virtual:
                raise ValueError("it is no plain array of numbers")
            stored = min(data.id.get_storage_size(), path.stat().st_size)
            if data.nbytes > stored * (_MOST_COMPRESSION if data.compression else 1):
                raise ValueError("it announces more entries than the file holds")
            return data[()]
    except (OSError, KeyError, ValueError, RuntimeError, AttributeError, TypeError) as error:
        raise SetupError(
            f'Its data file "{path}" is incomplete or damaged: "{name}" cannot be read ({error}).'
        ) from error
