"""A simulation in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import quoted
from ngbiot.mesh.cells import elements_of
from ngbiot.model.hooks import describe
from ngbiot.model.items import AXES, ROLES
from ngbiot.model.model import Model
from ngbiot.model.rules import takes_conditions


def summary(system: System, scheme: str, solver: str) -> str:
    model = system.model
    layout, topology = model.layout, model.topology
    cells = np.bincount(elements_of(layout.mesh.ngmesh, topology.dim).index)
    regions: dict[str, int] = {}
    for index in np.flatnonzero(cells):
        name = topology.region_names[index]
        regions[name] = regions.get(name, 0) + int(cells[index])
    laws = [
        f"{describe(plugin)}: the {claim.role} law on {claim.interface}"
        for plugin, claim in model.claims
    ]
    equations = {id(plugin): plugin for plugin in model.owners.values()}
    listed = {*equations, *(id(plugin) for plugin, _ in model.claims)}
    sections = {
        "Regions": [f"{name}: {count:,} cells" for name, count in regions.items()],
        "Fields": [
            f"{field.label}: {field.space.__name__} of order {field.order}, "
            f"{system.used[layout.dofs[field]].sum():,} unknowns"
            for field in layout.fields
        ],
        "Equations": [describe(plugin) for plugin in equations.values()],
        "Interface laws": laws,
        "Conditions and other plugins": [
            describe(plugin) for plugin in model.plugins.instances if id(plugin) not in listed
        ],
        "Boundaries with no condition (free of traction, or sealed)": list(_left_free(model)),
    }
    space = "axisymmetry" if topology.axisymmetric else f"{topology.dim}D"
    lines = [
        f"Simulation in {space} with {system.used.sum():,} unknowns, "
        f"scheme {scheme}, solver {solver}"
    ]
    for title, entries in sections.items():
        lines += [title, *(f"  {entry}" for entry in entries or ["none"])]
    return "\n".join(lines)


def _left_free(model: Model) -> Iterator[str]:
    layout = model.layout
    for field in layout.fields:
        if not takes_conditions(model, field):
            continue
        held: dict[int, set[str | None]] = {}
        for _, item in model.constraints + model.natural:
            for patch in item.surface._patches if item.field is field else ():
                held.setdefault(patch, set()).add(item.component)
        for patches, component, _ in model.held(field):
            for patch in patches:
                held.setdefault(patch, set()).add(component)
        coupled = {patch for _, claim in model.claims for patch in claim.interface._patches}
        coupled |= model.revolution.patches if model.revolution else set()
        free = []
        for patch in sorted(model.context.boundary(field.region)._patches - coupled):
            rest = _rest(held.get(patch, set()), model.topology.dim)
            if rest is not None:
                free.append(quoted([model.topology.patches[patch].name]) + rest)
        if free:
            yield f"{field.label}: {', '.join(dict.fromkeys(free))}"


def _rest(components: set[str | None], dim: int) -> str | None:
    """A remark on what conditions leave free; None if they leave nothing."""
    if None in components or components >= {*ROLES} or components >= {*AXES[:dim]}:
        return None
    return f" (but for {' and '.join(sorted(map(str, components)))})" if components else ""
