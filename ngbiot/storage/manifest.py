"""What a stored run says of its fields, and whether that fits a simulation."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata

import ngsolve
import numpy as np
from ngsolve import ET

from ngbiot.assembly.signature import scatter
from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Record
from ngbiot.measures.source import Quantity, Source
from ngbiot.mesh.archive import same_mesh
from ngbiot.mesh.topology import Topology
from ngbiot.model.items import Field, Names, name_list
from ngbiot.model.layout import Layout

_COMMON = (ngsolve.H1, ngsolve.VectorH1, ngsolve.NumberSpace, ngsolve.L2)


def describe(source: Source) -> Record:
    return {
        "written_by": {name: metadata.version(name) for name in ("ngbiot", "ngsolve")},
        "fields": [_portable(source, field) for field in source.layout.fields],
        "outputs": [_output(source, quantity) for quantity in source.outputs.values()],
        "history": None,
        "axisymmetric": source.layout.topology.axisymmetric,
    }


def is_axisymmetric(described: Record) -> bool:
    return bool(described.get("axisymmetric"))


def is_kept(quantity: Quantity) -> bool:
    """Tensors would take several times the room of all else; they are in the ParaView files."""
    return len(quantity.dims) < 2 and not quantity.is_extra


def kept_pieces(source: Source, described: Record) -> list[Quantity]:
    """What each state stores besides its fields."""
    return [
        source.outputs[output["name"]].within(frozenset(piece["materials"]))
        for output in described["outputs"]
        for piece in output["pieces"]
        if "field" not in piece
    ]


def _portable(source: Source, field: Field) -> Record:
    """A field in a space that its record does not give back is stored in L2 as well."""
    layout, record = source.layout, _field(source.layout, field)
    if field.flags or getattr(ngsolve, record["space"]) is not field.space:
        with suppress(TypeError, ValueError):
            record["flags"] = json.loads(json.dumps(field.flags or {}, allow_nan=False))
        if not _rebuilds(layout.topology, record) and layout.fills_cells(field):
            shape, materials = layout.shape(field), layout.materials[field]
            own = basis(layout, source.space(materials, shape), materials)
            record["projection"] = {"order": source.order, "shape": list(shape), **own}
    return record


def _rebuilds(topology: Topology, record: Record) -> bool:
    try:
        layout = Layout(topology, [field := stored_field(record)])
    except SetupError:
        return False
    own = _field(layout, field)["parts"]
    return len(own) == len(record["parts"]) and all(map(_is_same, record["parts"], own))


def stored_layout(topology: Topology, described: Record, remedy: str) -> Layout:
    """That of a run's fields, with the projections in the place of those that have one."""
    records, fields = described["fields"], []
    for record in records:
        field, projection = stored_field(record), record.get("projection")
        if projection:
            space = _polynomials(tuple(projection["shape"]))
            field = Field(field.name, field.region, space=space, order=projection["order"])
        elif field.space not in _COMMON and not _rebuilds(topology, record):
            raise SetupError(
                f"The space of {field} cannot be rebuilt without its plugin. So {remedy}."
            )
        fields.append(field)
    layout = Layout(topology, fields)
    for record, field in zip(records, layout.fields, strict=True):
        stored = [record["projection"]] if "projection" in record else record["parts"]
        for old, part in zip(stored, layout.parts[field], strict=True):
            own = basis(layout, part.space, part.materials, layout.fills_cells(field))
            check_basis(old, own, described)
    return layout


def _polynomials(shape: tuple[int, ...]) -> type:
    if not shape:
        return ngsolve.L2

    class Polynomials(ngsolve.MatrixValued if len(shape) == 2 else ngsolve.VectorValued):  # type: ignore[misc]
        def __init__(self, mesh: ngsolve.Mesh, **flags: object) -> None:
            super().__init__(ngsolve.L2(mesh, **flags), dim=shape[0])

    return Polynomials


def _field(layout: Layout, field: Field) -> Record:
    own = (kind for kind in field.space.__mro__ if getattr(ngsolve, kind.__name__, None) is kind)
    on = {"boundary": _plain(field.boundary)} if field.boundary is not None else {}
    return on | {
        "name": field.name,
        "region": _plain(field.region),
        "space": next(own).__name__,
        "order": int(field.order),
        "jumps": bool(field.jumps),
        "parts": [
            basis(layout, part.space, part.materials, layout.fills_cells(field))
            for part in layout.parts[field]
        ],
    }


def _plain(names: Names) -> list[str | int]:
    return [key if isinstance(key, str) else int(key) for key in name_list(names)]


def _output(source: Source, quantity: Quantity) -> Record:
    pieces: list[Record] = []
    for piece in quantity.pieces if is_kept(quantity) else ():
        if piece.field is None:
            space = source.space(piece.materials, quantity.dims)
            pieces.append(basis(source.layout, space, piece.materials))
        else:
            pieces.append({"materials": sorted(piece.materials), "field": piece.field.label})
    return {"name": quantity.name, "shape": list(quantity.dims), "pieces": pieces}


def basis(
    layout: Layout, space: ngsolve.FESpace, materials: frozenset[int], in_cells: bool = True
) -> Record:
    """A space's size, and a number that changes if any basis function or its number does."""
    if not in_cells:
        return {"materials": sorted(materials), "size": space.ndof, "check": 0.0}
    function = ngsolve.GridFunction(space, autoupdate=False)
    function.vec.FV().NumPy()[:] = scatter(space.ndof)
    shapes = (ET.TRIG, ET.QUAD) if layout.mesh.dim == 2 else (ET.TET, ET.PYRAMID, ET.PRISM, ET.HEX)
    rule = ngsolve.IntegrationRule([(0.13, 0.29, 0.37)[: layout.mesh.dim]], [1])
    cells = layout.topology.volume(materials)
    values = function(layout.mesh.MapToAllElements(dict.fromkeys(shapes, rule), cells)).ravel()
    check = float(values @ scatter(len(values)) / (np.linalg.norm(values) or 1))
    return {"materials": sorted(materials), "size": space.ndof, "check": check}


def _is_same(stored: Record, own: Record) -> bool:
    same = all(stored[key] == own[key] for key in ("materials", "size"))
    return same and (not own["check"] or abs(stored["check"] - own["check"]) < 1e-8)


def check_basis(stored: Record, own: Record, manifest: Record) -> None:
    if not _is_same(stored, own):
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
        record["name"],
        record["region"],
        space=space,
        order=record["order"],
        jumps=record["jumps"],
        flags=record.get("flags"),
        boundary=record.get("boundary"),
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


def check_model(layout: Layout, manifest: Record, mesh: Mapping[str, np.ndarray]) -> None:
    if not same_mesh(mesh, layout.mesh):
        raise SetupError(
            f"The stored run has another mesh than this simulation ({len(mesh['cells'])} cells "
            f"there, {layout.mesh.ne} here; positions and names count too). Build the simulation "
            "on the stored one, ngbiot.load(folder).mesh, or start a new run."
        )
    if is_axisymmetric(manifest) != layout.topology.axisymmetric:
        raise SetupError(
            f"The stored run has axisymmetric={is_axisymmetric(manifest)}. Use the same."
        )
    check_fields(layout, manifest)
