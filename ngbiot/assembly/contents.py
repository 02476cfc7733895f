"""The vectors of `System.content`, taken apart by field and carried to another mesh."""

from __future__ import annotations

import json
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

# The entries that belong to each field, by its `key`.
ByField = Mapping[str, np.ndarray]


def key(system: System, field: Field) -> str:
    """The labels of the field and of all that its plugin has: what the content consists of."""
    owners = system.model.owners
    return json.dumps([field.label, *sorted(f.label for f in owners if owners[f] is owners[field])])


def rows(system: System) -> dict[Field, np.ndarray]:
    """For each field whose equation has a content: its own rows, and those of its borders."""
    model, start = system.model, system.size
    held = [piece.whole for piece in system.whole.pieces if piece.kind in ("content", "offset")]
    found = {
        field: np.arange(dofs.start, dofs.stop)
        for field, dofs in model.layout.dofs.items()
        if any(field in model.tested(integral) for integral in held)
    }
    for border in system.whole.borders if found else ():
        own, start = start + np.arange(len(border.vertices)), start + len(border.vertices)
        if border.field in found:
            found[border.field] = np.concatenate([found[border.field], own])
    return found


def apart(system: System, content: np.ndarray) -> dict[str, np.ndarray]:
    return {key(system, field): content[own] for field, own in rows(system).items()}


def together(system: System, parts: ByField, rest: np.ndarray | None = None) -> np.ndarray:
    """The vector with these parts, and otherwise with those of another."""
    size = system.size + sum(len(border.vertices) for border in system.whole.borders)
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
    if layout.shape(field) or (density := _density(old, source)) is None:
        return None
    home, order = old.model.layout.region(source), max(int(field.order), int(source.order))
    if home.mesh is not layout.mesh:
        density = transferred(density, home, layout.region(field), order)
    integral = density * new.model.context.test(field) * new.model.context.dx(field.region)

    def tested(only: np.ndarray | None) -> np.ndarray:
        return vector_of(LoadForm([integral], new.model.space, only=only))[layout.dofs[field]]

    borders = [border for border in new.whole.borders if border.field is field]
    return np.concatenate([tested(None), *(tested(b.share.only)[b.vertices] for b in borders)])


def _density(system: System, field: Field) -> Expression | None:
    model, layout = system.model, system.model.layout
    trials, tests = model.context._parts
    functions = [each for own in layout.fields for each in model.values.pieces[own]]
    owners = [own for own in layout.fields for _ in layout.parts[own]]
    stand_ins = [(test, CF(float(own is field))) for test, own in zip(tests, owners, strict=False)]
    for trial, function in zip(trials, functions, strict=False):
        stand_ins.append((trial, function))
        if isinstance(function.space, ngsolve.VectorH1):
            stand_ins += [(each(trial), each(function)) for each in (ngsolve.div, ngsolve.Grad)]
    known = {id(proxy): value for proxy, value in stand_ins if proxy.dim == value.dim}
    by_material = dict.fromkeys(layout.materials[field], CF(0))
    for piece in system.whole.pieces:
        if piece.kind not in ("content", "offset") or field not in model.tested(piece.whole):
            continue
        try:
            value = rewritten(model.read(piece.integrand), lambda node: known.get(id(node.cf)))
        except NotRebuilt:
            return None
        if is_on_surface(piece.whole[0]) or Reader()(value).leaves & {"trial", "test"}:
            return None
        mask = region_of(piece.whole[0], layout.mesh).Mask()
        by_material = {i: own + value if mask[i] else own for i, own in by_material.items()}
    return piecewise(by_material)
