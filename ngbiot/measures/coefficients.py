"""What the terms of a model tell about a field's gradient, whatever their physics."""

from __future__ import annotations

from contextlib import suppress

import ngsolve
import numpy as np

from ngbiot.assembly.cells import Piece
from ngbiot.assembly.forms import region_of
from ngbiot.assembly.system import System
from ngbiot.kinds import Expression
from ngbiot.measures.recovery import Recovery
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.expressions import (
    Node,
    NotRebuilt,
    is_on_skeleton,
    is_on_surface,
    rewritten,
    walk,
)
from ngbiot.model.items import Field

_PROXIES = {"trial", "test"}


def _on_cells(system: System, loads: bool = False) -> list[Piece]:
    return [
        piece
        for piece in system.whole.pieces
        if (loads or piece.kind not in ("load", "offset"))
        and not is_on_surface(piece.integral[0])
        and not is_on_skeleton(piece.integral[0], *system.model.scalars)
    ]


def _is_derivative(system: System, field: Field, proxy: Expression) -> bool:
    layout = system.model.layout
    owners = [each for each in layout.fields for _ in layout.parts[each]]
    return any(
        proxy.primary is own and owner is field
        for proxies in system.model.context._parts
        for own, owner in zip(proxies, owners, strict=False)
    )


def has_gradient(system: System, field: Field) -> bool:
    """Whether the field is continuous, and a derivative of it is in an equation on the cells."""
    return issubclass(field.space, ngsolve.H1 | ngsolve.VectorH1) and any(
        _is_derivative(system, field, proxy)
        for piece in _on_cells(system)
        for proxy in piece.integral.GetProxies(trial=True)
    )


def conductances(system: System, field: Field, recovery: Recovery) -> np.ndarray:
    """For each cell, the factor on the square of the field's gradient in its own equation."""

    def rule(node: Node) -> Expression | None:
        if node.kind not in _PROXIES:
            return None if node.leaves & _PROXIES else node.cf
        size = node.cf.dim
        is_own = size > 1 and _is_derivative(system, field, node.cf)
        entries = tuple(float(is_own * (1 + each % 2)) for each in range(size))
        return ngsolve.CF(entries, dims=tuple(node.cf.dims)) if size > 1 else ngsolve.CF(0.0)

    mesh, total = system.model.layout.mesh, np.zeros(len(recovery.cells))
    index = elements_of(mesh.ngmesh, mesh.dim).index[recovery.cells]
    for piece in _on_cells(system):
        if piece.kind == "stiffness" and field in system.model.tested(piece.integral):
            with suppress(NotRebuilt):
                values = recovery.at(rewritten(system.model.read(piece.integrand), rule))
                has = np.array(list(region_of(piece.integral[0], mesh).Mask()))[index]
                total += np.where(has, np.nan_to_num(values.real).mean(axis=(1, 2)), 0)
    return abs(total)


def jumping(system: System, *, loads: bool = False) -> list[Expression]:
    """The data on the cells that may jump within a region."""
    roots = [system.model.read(piece.integrand) for piece in _on_cells(system, loads)]
    return [
        node.cf
        for node in walk(roots, lambda node: node.leaves & _PROXIES)
        if not node.leaves & _PROXIES and (node.has_cut or "grid function" in node.leaves)
    ]


def data_jumps(data: list[Expression], recovery: Recovery, pairs: np.ndarray) -> np.ndarray:
    """Whether some of the data jumps between the cells of each pair."""
    jumps = np.zeros(pairs.shape[1], dtype=bool)
    for each in data:
        values = np.nan_to_num(recovery.at(each).real).clip(-1e300, 1e300)
        low, high = values.min(axis=1)[pairs], values.max(axis=1)[pairs]
        gap = low.max(axis=0) - high.min(axis=0)
        jumps |= (gap > 2 * (high - low).sum(axis=0) + 0.02 * abs(high).max(axis=0)).any(axis=1)
    return jumps
