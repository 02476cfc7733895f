"""Medit's ASCII .mesh, as Gmsh, Mmg and FreeFEM write it."""

from __future__ import annotations

import numpy as np

from ngbiot.errors import SetupError
from ngbiot.mesh.cells import HEX, PRISM, PYRAMID, QUAD, SEGMENT, TET, TRIANGLE
from ngbiot.mesh.formats import text
from ngbiot.mesh.formats.source import Block, Source, unsupported, vtk_layout

_TYPES = {
    "edges": (SEGMENT, 2),
    "edgesp2": (SEGMENT, 3),
    "triangles": (TRIANGLE, 3),
    "trianglesp2": (TRIANGLE, 6),
    "quadrilaterals": (QUAD, 4),
    "quadrilateralsq2": (QUAD, 9),
    "tetrahedra": (TET, 4),
    "tetrahedrap2": (TET, 10),
    "pyramids": (PYRAMID, 5),
    "prisms": (PRISM, 6),
    "hexahedra": (HEX, 8),
    "hexahedraq2": (HEX, 27),
}


def read(data: bytes) -> Source:
    parts = [(key.lower(), body) for key, body in text.sections(text.plain(data))]
    single = dict(parts)
    if "end" not in single:
        raise SetupError('It is incomplete: it is truncated before the word "End".')
    if not {"dimension", "vertices"} <= set(single):
        raise SetupError("It is incomplete or damaged: it has no Dimension or no Vertices.")
    points = _table("vertices", single["vertices"], float, int(single["dimension"]) + 1)[:, :-1]
    source = Source(points, [])
    for key, body in parts:
        if key in _TYPES:
            kind, size = _TYPES[key]
            table = _table(key, body, int, size + 1)
            arrays = {"medit:ref": table[:, -1]}
            source.blocks.append(Block(kind, vtk_layout(kind, size), table[:, :-1] - 1, [], arrays))
        elif key[:-2] in _TYPES and key[-2] in "pq":
            raise SetupError(unsupported(key))
    return source


def _table(key: str, body: bytes, dtype: type, width: int) -> np.ndarray:
    where = f"the section {key.capitalize()}"
    values = text.numbers(body, dtype, where)
    if not len(values) or width < 2 or values[0].item() * width != len(values) - 1:
        raise text.wrong_count(where)
    return values[1:].reshape(-1, width)
