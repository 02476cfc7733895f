"""What a stored run says of its fields, and whether that fits a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import metadata

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Record
from ngbiot.measures.source import Quantity, Source
from ngbiot.mesh.archive import to_arrays
from ngbiot.model.items import Field, name_list
from ngbiot.model.layout import Layout


def describe(source: Source) -> Record:
    return {
        "written_by": {name: metadata.version(name) for name in ("ngbiot", "ngsolve")},
        "fields": [_field(source.layout, field) for field in source.layout.fields],
        "outputs": [_output(source, quantity) for quantity in source.outputs.values()],
        "history": None,
    }


def is_kept(quantity: Quantity) -> bool:
    """Tensors would take several times the room of all else; they are in the ParaView files."""
    return len(quantity.dims) < 2


def kept_pieces(source: Source) -> list[Quantity]:
    """What each state stores besides its fields."""
    return [
        Quantity(quantity.name, [piece])
        for quantity in source.outputs.values()
        for piece in quantity.pieces
        if is_kept(quantity) and piece.field is None
    ]


def _field(layout: Layout, field: Field) -> Record:
    own = (kind for kind in field.space.__mro__ if getattr(ngsolve, kind.__name__, None) is kind)
    return {
        "name": field.name,
        "region": [key if isinstance(key, str) else int(key) for key in name_list(field.region)],
        "space": next(own).__name__,
        "order": int(field.order),
        "jumps": bool(field.jumps),
        "parts": [basis(layout, part.space, part.materials) for part in layout.parts[field]],
    }


def _output(source: Source, quantity: Quantity) -> Record:
    pieces: list[Record] = []
    for piece in quantity.pieces if is_kept(quantity) else ():
        if piece.field is None:
            space = source.space(piece.materials, quantity.dims)
            pieces.append(basis(source.layout, space, piece.materials))
        else:
            pieces.append({"materials": sorted(piece.materials), "field": piece.field.label})
    return {"name": quantity.name, "shape": list(quantity.dims), "pieces": pieces}


def basis(layout: Layout, space: ngsolve.FESpace, materials: frozenset[int]) -> Record:
    """A space's size, and a number that changes if any basis function or its number does."""
    function = ngsolve.GridFunction(space, autoupdate=False)
    function.vec.FV().NumPy()[:] = _scatter(space.ndof)
    shapes = (ET.TRIG, ET.QUAD) if layout.mesh.dim == 2 else (ET.TET, ET.PYRAMID, ET.PRISM, ET.HEX)
    rule = ngsolve.IntegrationRule([(0.13, 0.29, 0.37)[: layout.mesh.dim]], [1])
    cells = layout.topology.volume(materials)
    values = function(layout.mesh.MapToAllElements(dict.fromkeys(shapes, rule), cells)).ravel()
    check = float(values @ _scatter(len(values)) / (np.linalg.norm(values) or 1))
    return {"materials": sorted(materials), "size": space.ndof, "check": check}


def _scatter(count: int) -> np.ndarray:
    numbers = np.arange(1, count + 1, dtype=np.int64) % 1_000_003
    return np.asarray((numbers * numbers % 1_000_003 * 618_034 % 1_000_003) / 1_000_003 - 0.5)


def check_basis(stored: Record, own: Record, manifest: Record) -> None:
    same = all(stored[key] == own[key] for key in ("materials", "size"))
    if not (same and abs(stored["check"] - own["check"]) < 1e-8):
        raise SetupError(
            f"This NGSolve ({ngsolve.__version__}) numbers or shapes its basis functions "
            "differently from the stored run's, so the states would be wrong. Use NGSolve "
            f"{manifest['written_by']['ngsolve']}, which wrote it. The ParaView files still hold."
        )


def stored_field(record: Record) -> Field:
    space = getattr(ngsolve, record["space"], None)
    if not isinstance(space, type):
        raise ValueError(f"NGSolve has no space {record['space']!r}")
    return Field(
        record["name"], record["region"], space=space, order=record["order"], jumps=record["jumps"]
    )


def check_fields(layout: Layout, manifest: Record) -> None:
    """Raise unless the stored unknowns mean the same as these."""
    stored, own = manifest["fields"], [_field(layout, field) for field in layout.fields]
    there, here = ([_shown(record) for record in records] for records in (stored, own))
    if there != here:
        raise SetupError(
            "The stored run has other fields than this simulation. Only there: "
            f"{quoted(f for f in there if f not in here)}. Only here: "
            f"{quoted(f for f in here if f not in there)}. Use the same equations and orders, or "
            "start a new run from one of its states with initial=."
        )
    for old, new in zip(stored, own, strict=True):
        for parts in zip(old["parts"], new["parts"], strict=True):
            check_basis(parts[0], parts[1], manifest)


def _shown(record: Record) -> str:
    jumps = " with jumps" if len(record["parts"]) > 1 else ""
    return f"{stored_field(record).label} in {record['space']} of order {record['order']}{jumps}"


def same_mesh(stored: Mapping[str, np.ndarray], mesh: ngsolve.Mesh) -> bool:
    """Whether the cells, their numbers and their names agree, and their shape up to rounding."""
    own = to_arrays(mesh)
    rounding = 1e-11 * np.ptp(own["points"], axis=0).max()
    return stored.keys() == own.keys() and all(
        stored[key].shape == array.shape
        and np.allclose(stored[key], array, rtol=0, atol=rounding * (array.dtype.kind == "f"))
        for key, array in own.items()
        if key != "facet_sides"
    )


def check_model(layout: Layout, manifest: Record, mesh: Mapping[str, np.ndarray]) -> None:
    if not same_mesh(mesh, layout.mesh):
        raise SetupError(
            f"The stored run has another mesh than this simulation ({len(mesh['cells'])} cells "
            f"there, {layout.mesh.ne} here; positions and names count too). Build the simulation "
            "on the stored one, ngbiot.load(folder).mesh, or start a new run."
        )
    check_fields(layout, manifest)
