"""States as VTK files: a grid for each region, and a collection that lists them in time."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Sequence
from typing import IO

import ngsolve
import numpy as np

from ngbiot.measures.source import Source
from ngbiot.storage.lattice import lattices

_START = '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile version="1.0" byte_order="LittleEndian" '
COLLECTION_START = (_START + 'type="Collection">\n<Collection>\n').encode()
COLLECTION_END = b"</Collection>\n</VTKFile>\n"

_CONTINUOUS = (ngsolve.H1, ngsolve.VectorH1, ngsolve.NumberSpace)


class Block:
    """Materials of one name on which the same quantities live.

    Cells share their nodes, and what jumps between cells is averaged there, unless a field does.
    """

    def __init__(self, source: Source, materials: Sequence[int]) -> None:
        layout, first = source.layout, materials[0]
        mesh = layout.mesh
        self.name = layout.topology.region_names[first]
        found = ((quantity, quantity.on(first)) for quantity in source.everything())
        self._quantities = [(q.name, q.dims, piece.whole) for q, piece in found if piece]
        fields = [
            field
            for field in layout.fields
            if first in layout.materials[field] and not field.boundary
        ]
        order = max(1, mesh.GetCurveOrder(), *(int(field.order) for field in fields))
        groups = list(lattices(mesh, layout.topology.volume(materials), order))
        self._points = np.concatenate([group.points.ravel() for group in groups])
        self._node: np.ndarray = np.arange(len(self._points))
        if all(field.space in _CONTINUOUS for field in fields):
            salts = np.random.default_rng(0).integers(2**64, size=mesh.nv, dtype=np.uint64)
            keys = np.concatenate([group.keys(salts).ravel() for group in groups])
            self._node = np.unique(keys, return_inverse=True)[1]
        self._counts = np.bincount(self._node)

        volume = ngsolve.Det(ngsolve.specialcf.JacobianMatrix(mesh.dim))
        ends = np.cumsum([group.points.size for group in groups])
        cells, sizes, types = [], [], []
        for group, nodes in zip(groups, np.split(self._node, ends[:-1]), strict=True):
            rows = nodes.reshape(group.points.shape)
            inverted = volume(group.points[:, 0].copy()) < 0
            cells.append(np.where(inverted, rows[:, group.mirror], rows).ravel())
            sizes.append(np.full(len(rows), len(group.nodes)))
            types.append(np.full(len(rows), group.vtk_type))
        regions = np.concatenate([group.materials for group in groups])
        position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))
        self._grid = b"".join(
            [
                b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n<Points>\n'
                % (len(self._counts), len(regions)),
                _array("points", self._at_nodes(position, (3,))),
                b"</Points>\n<Cells>\n",
                _array("connectivity", np.concatenate(cells), "Int32"),
                _array("offsets", np.cumsum(np.concatenate(sizes)), "Int32"),
                _array("types", np.concatenate(types), "UInt8"),
                b"</Cells>\n<CellData>\n",
                _array("region", regions, "Int32"),
                b"</CellData>\n<PointData>\n",
            ]
        )

    def write(self, file: IO[bytes], time: float) -> None:
        """The quantities as they are now."""
        file.write((_START + 'type="UnstructuredGrid" header_type="UInt64">\n').encode())
        file.write(b"<UnstructuredGrid>\n<FieldData>\n" + _array("TimeValue", np.array([time])))
        file.write(b"</FieldData>\n" + self._grid)
        for name, dims, value in self._quantities:
            file.write(_array(name, self._at_nodes(value, dims)))
        file.write(b"</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

    def _at_nodes(self, value: ngsolve.CF, dims: tuple[int, ...]) -> np.ndarray:
        columns = [np.bincount(self._node, column) for column in value(self._points).T]
        values = np.asarray(np.array(columns) / self._counts).T
        return np.pad(values, [(0, 0), (0, 1)]) if dims == (2,) else values


def blocks(source: Source) -> list[Block]:
    topology, quantities = source.layout.topology, source.everything()
    groups: dict[tuple[object, ...], list[int]] = {}
    for index in sorted(frozenset().union(*topology.names(ngsolve.VOL).values())):
        key = topology.region_names[index], *(quantity.on(index) for quantity in quantities)
        groups.setdefault(key, []).append(index)
    return [Block(source, materials) for materials in groups.values()]


def entry(time: float, part: int, name: str, file: str) -> bytes:
    """A line of the collection."""
    attributes = f'timestep="{float(time)!r}" part="{part}" name={_text(name)} file={_text(file)}'
    return f"<DataSet {attributes}/>\n".encode()


def _text(name: str) -> str:
    """An attribute in quotes. XML has no way to write most control characters."""
    return '"' + html.escape(re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", name)) + '"'


def _array(name: str, values: np.ndarray, kind: str = "Float64") -> bytes:
    data = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    start = (
        f'<DataArray type="{kind}" Name={_text(name)} NumberOfTuples="{len(values)}" '
        f'NumberOfComponents="{values.size // len(values)}" format="binary">'
    )
    content = base64.b64encode(len(data).to_bytes(8, "little") + data)
    return start.encode() + content + b"</DataArray>\n"
