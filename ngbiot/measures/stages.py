"""What a simulation takes over from the state in which another one ended."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import ngsolve
import numpy as np

from ngbiot.assembly import contents
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Expression
from ngbiot.measures.derived import Derived
from ngbiot.measures.state import State
from ngbiot.mesh.archive import same_mesh, to_arrays
from ngbiot.model.items import Field
from ngbiot.model.layout import Layout


@dataclass(frozen=True)
class Inheritance:
    """The fields, and the conserved amounts by `contents.key`.

    Of an amount that could not be carried over, only its `contents.pairing` is `left`.
    """

    functions: dict[Field, Expression] = field(default_factory=dict)
    contents: dict[str, np.ndarray] = field(default_factory=dict)
    left: dict[Field, float] = field(default_factory=dict)

    def check(self, system: System, values: np.ndarray) -> None:
        """Warn if the start, with this model's data, does not hold what was left."""
        layout = system.model.layout
        for own, before in self.left.items():
            dofs = layout.dofs[own]
            now = contents.pairing(layout, own, values, system.content(values)[dofs])
            size = contents.pairing(layout, own, abs(values), system.content_sizes(values)[dofs])
            if abs(now - before) > 0.01 * max(size, abs(before)):
                warnings.warn(
                    f"The content of {own} cannot be carried to this mesh or space, and with this "
                    "model's data it is not what it was. Start from a state that has its plugins, "
                    "ngbiot.load(folder, simulation=...), or change the data in another stage.",
                    stacklevel=2,
                )


def inherit(state: State, system: System) -> Inheritance:
    layout, source, snapshot = system.model.layout, state._source, state._snapshot
    old = {each.label: each for each in state.fields}
    taken = [each for each in layout.fields if each.label in old]
    new = [each for each in layout.fields if each not in taken]
    lost = set(old) - {each.label for each in taken}
    if not taken or (new and lost):
        raise SetupError(
            f"The initial state has {quoted(sorted(lost))}, but this simulation has {quoted(new)}. "
            "Say which is which: initial={field: state[other_field], ...}."
        )
    # A loaded state is on a copy of the mesh.
    same = state.mesh is layout.mesh or (
        state.mesh.ne == layout.mesh.ne and same_mesh(to_arrays(state.mesh), layout.mesh)
    )
    home = source.layout
    if same and state.mesh is not layout.mesh:
        home = Layout(layout.topology, state.fields)
    found = Inheritance({each: home.function(old[each.label], snapshot.values) for each in taken})
    is_alike = source.layout.topology.axisymmetric == layout.topology.axisymmetric
    amounts = source.contents(snapshot) if system.has_content and is_alike else {}
    for own in contents.rows(system) if amounts else ():
        if (part := amounts.get(key := contents.key(system, own))) is None:
            continue
        moved = part if same and _space(own) == _space(old[own.label]) else None
        if moved is None and isinstance(source, Derived) and snapshot.rates:
            with source.at(snapshot):
                moved = contents.carried(source.system, own, system)
        if moved is not None:
            found.contents[key] = moved
        elif getattr(ngsolve, old[own.label].space.__name__, None):
            found.left[own] = contents.pairing(source.layout, old[own.label], snapshot.values, part)
        elif same and len(part) == len(contents.rows(system)[own]):
            found.contents[key] = part  # A loaded state has only a projection of this field.
    return found


def _space(field: Field) -> tuple[object, ...]:
    return field.space, field.order, field.jumps, field.flags or {}
