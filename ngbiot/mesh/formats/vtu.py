"""VTK's unstructured grids in XML, through meshio."""

from __future__ import annotations

import base64
import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, SEGMENT, TET, TRIANGLE
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import Block, Source, unsupported, vtk_layout

_KINDS = {  # by meshio's names, without their node counts
    "line": SEGMENT,
    "curve": SEGMENT,
    "triangle": TRIANGLE,
    "quad": QUAD,
    "quadrilateral": QUAD,
    "tetra": TET,
    "tetrahedron": TET,
    "pyramid": PYRAMID,
    "wedge": PRISM,
    "hexahedron": HEX,
}


def read(data: bytes, path: Path) -> Source:
    data = text.plain(data)
    if b"</VTKFile>" not in data:
        raise SetupError("It is incomplete: it is truncated before </VTKFile>.")
    counts = re.findall(rb"<Piece\b[^<>]*NumberOfCells\s*=\s*.\s*(\d+)", data)
    if len(counts) > 1:
        raise SetupError("It has several pieces. Merge them, as ParaView's Clean to Grid does.")
    try:
        # `meshio.read` would end the process on a bad file.
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = _through_meshio(data, path)
    except Exception as error:
        cause = str(error)[:200] or "its XML or its counts are wrong"
        raise SetupError(f"It is damaged, or no unstructured grid: {cause}.") from error
    if [sum(map(len, mesh.cells))] != list(map(int, counts)):
        raise SetupError(unsupported("unknown"))

    source = Source(np.asarray(mesh.points, dtype=float), [])
    for number, cells in enumerate(mesh.cells):
        name = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        if name == "vertex":
            continue
        if name not in _KINDS:
            raise SetupError(unsupported(cells.type))
        nodes = text.whole(np.asarray(cells.data), "the connectivity")
        arrays = {key: np.asarray(parts[number]) for key, parts in mesh.cell_data.items()}
        more = {key: own for key, own in arrays.items() if own.size > len(own) == len(nodes)}
        arrays = {key: own.ravel() for key, own in arrays.items() if own.size == len(nodes)}
        layout = vtk_layout(_KINDS[name], nodes.shape[1])
        source.blocks.append(Block(_KINDS[name], layout, nodes, [], arrays, more))
    return source


def _through_meshio(data: bytes, path: Path) -> Any:
    """meshio hands base64 several padded texts as one, which newer Pythons no longer cut short."""
    import meshio
    from meshio.vtu import _vtu

    offsets = sorted(map(int, re.findall(rb"<DataArray\b[^<>]*\boffset\s*=\s*.\s*(\d+)", data)))
    is_encoded = re.search(rb"<AppendedData\b[^<>]*base64", data)

    class Reader(_vtu.VtuReader):
        appended_data: str | None

        def read_data(self, array: Any) -> np.ndarray:
            if array.get("format") == "appended" and self.appended_data is not None:
                start = int(array.get("offset"))
                ends = (offset for offset in offsets if is_encoded and offset > start)
                array.text = self.appended_data[start : next(ends, None)]
                array.set("format", "binary")
            return np.asarray(super().read_data(array))

        def read_uncompressed_binary(self, text: str, kind: np.dtype) -> np.ndarray:
            whole = base64.b64encode(_decoded(text)).decode()
            return np.asarray(super().read_uncompressed_binary(whole, kind))

    found = Reader(str(path))
    return meshio.Mesh(found.points, found.cells, cell_data=found.cell_data)


def _decoded(text: str) -> bytes:
    return b"".join(map(base64.b64decode, re.findall(r"[^=]+=*", text)))
