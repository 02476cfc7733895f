"""The vectors of `System.content`, taken apart by field and carried to another mesh."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.assembly.forms import LoadForm, region_of, vector_of
from ngbiot.assembly.system import System
from ngbiot.assembly.transfer import transferred
from ngbiot.kinds import Expression
from ngbiot.model.data.expressions import NotRebuilt, Reader, is_on_surface, piecewise, rewritten
from ngbiot.model.items import Field
from ngbiot.model.layout import Layout

# The entries that belong to each field, by its `key`.
ByField = Mapping[str, np.ndarray]


def key(system: System, field: Field) -> str:
    """The labels of the field and of all that its plugin has: what the content consists of."""
    owners = system.model.owners
    return json.dumps([field.label, *sorted(f.label for f in owners if owners[f] is owners[field])])


def rows(system: System) -> dict[Field, np.ndarray]:
    """For each field whose equation has a content: its own rows, and those of its borders."""
    model, start = system.model, system.size
    held = [piece.integral for piece in system.whole.pieces if piece.kind in ("content", "offset")]
    found = {
        field: np.arange(dofs.start, dofs.stop)
        for field, dofs in model.layout.dofs.items()
        if any(field in model.tested(integral) for integral in held)
    }
    for field, count in _tail(system) if found else ():
        own, start = start + np.arange(count), start + count
        if field in found:
            found[field] = np.concatenate([found[field], own])
    return found


def _tail(system: System) -> list[tuple[Field, int]]:
    """Whose entries follow those of the equations, and how many."""
    borders = [(border.field, len(border.vertices)) for border in system.whole.borders]
    return borders + [(lining.field, 1) for lining in system.whole.linings]


def apart(system: System, content: np.ndarray) -> dict[str, np.ndarray]:
    return {key(system, field): content[own] for field, own in rows(system).items()}


def together(system: System, parts: ByField, rest: np.ndarray | None = None) -> np.ndarray:
    """The vector with these parts, and otherwise with those of another."""
    size = system.size + sum(count for _, count in _tail(system))
    content = np.zeros(size) if rest is None else rest.copy()
    for field, own in rows(system).items():
        if len(part := parts.get(key(system, field), np.zeros(0))) == len(own):
            content[own] = part
    return content


def carried(old: System, field: Field, new: System) -> np.ndarray | None:
    """The part of a field in another mesh or space, from its density in the present state.

    None if the content is no function on the cells.
    """
    source, layout = old.model.layout.find(field), new.model.layout
    shape = layout.shape(field)
    units = [CF(tuple(row), dims=shape) if shape else CF(1.0) for row in np.eye(math.prod(shape))]
    parts = [
        _density(old, source, unit) for unit in units if shape == old.model.layout.shape(source)
    ]
    if not parts or any(part is None for part in parts) or not layout.fills_cells(field):
        return None
    density = CF(tuple(parts), dims=shape) if shape else parts[0]
    home, order = old.model.layout.region(source), max(int(field.order), int(source.order))
    if home.mesh is not layout.mesh:
        density = transferred(density, home, layout.region(field), order)
    integral = ngsolve.InnerProduct(density, new.model.context.test(field)) * new.model.context.dx(
        field.region
    )

    def tested(only: np.ndarray | None) -> np.ndarray:
        return vector_of(LoadForm([integral], new.model.space, only=lambda _: only))[
            layout.dofs[field]
        ]

    borders = [border for border in new.whole.borders if border.field is field]
    linings = np.zeros(sum(each.field is field for each in new.whole.linings))
    return np.concatenate(
        [tested(None), *(tested(b.share.only)[b.vertices] for b in borders), linings]
    )


def _density(system: System, field: Field, unit: Expression) -> Expression | None:
    """The content's integrand, with a constant for the field's test function."""
    model, layout = system.model, system.model.layout
    trials, tests = model.context._parts
    functions = [each for own in layout.fields for each in model.values.pieces[own]]
    owners = [own for own in layout.fields for _ in layout.parts[own]]
    stand_ins = [
        (test, unit if own is field else CF(0.0)) for test, own in zip(tests, owners, strict=False)
    ]
    for trial, function in zip(trials, functions, strict=False):
        stand_ins.append((trial, function))
        if isinstance(function.space, ngsolve.VectorH1):
            stand_ins += [(each(trial), each(function)) for each in (ngsolve.div, ngsolve.Grad)]
    known = {id(proxy): value for proxy, value in stand_ins if proxy.dim == value.dim}
    by_material = dict.fromkeys(layout.materials[field], CF(0))
    for piece in system.whole.pieces:
        if piece.kind not in ("content", "offset") or field not in model.tested(piece.integral):
            continue
        try:
            value = rewritten(model.read(piece.integrand), lambda node: known.get(id(node.cf)))
        except NotRebuilt:
            return None
        if is_on_surface(piece.integral[0]) or Reader()(value).leaves & {"trial", "test"}:
            return None
        mask = region_of(piece.integral[0], layout.mesh).Mask()
        by_material = {i: own + value if mask[i] else own for i, own in by_material.items()}
    return piecewise(by_material)


def pairing(layout: Layout, field: Field, values: np.ndarray, part: np.ndarray) -> float:
    """The integral of a field times its content's density, which hardly depends on the mesh."""
    own = values[layout.dofs[field]]
    return float(own @ part[: len(own)])
