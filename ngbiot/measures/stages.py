"""What a simulation takes over from the state in which another one ended."""

from __future__ import annotations

from dataclasses import dataclass, field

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
    """The fields, and the conserved amounts by `contents.key`."""

    functions: dict[Field, Expression] = field(default_factory=dict)
    contents: dict[str, np.ndarray] = field(default_factory=dict)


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
    amounts = source.contents(snapshot) if system.has_content else {}
    for own in contents.rows(system) if amounts else ():
        # A model that stored nothing says nothing of what is stored.
        if not np.any(part := amounts.get(key := contents.key(system, own), 0)):
            continue
        if same and _space(own) == _space(old[own.label]):
            found.contents[key] = np.asarray(part)
        elif isinstance(source, Derived):
            with source.at(snapshot):
                if (moved := contents.carried(source.system, own, system)) is not None:
                    found.contents[key] = moved
    return found


def _space(field: Field) -> tuple[object, ...]:
    return field.space, field.order, field.jumps, field.flags or {}
