"""Pickled states: the arrays of a stored state, and the plugins if they pickle."""

from __future__ import annotations

import copyreg
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import ngsolve

from ngbiot.kinds import Record
from ngbiot.measures.derived import Derived
from ngbiot.measures.measures import remade
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Source
from ngbiot.measures.state import State
from ngbiot.mesh.archive import from_arrays
from ngbiot.model.data import copying
from ngbiot.storage import manifest, states
from ngbiot.storage.bare import Bare

_REMEDY = "let the plugins pickle: define their classes in a module, and give them no lambdas"


@dataclass(frozen=True, eq=False)
class _Parcel:
    """What the states of one source share. `plugins` is a pickle without the mesh."""

    described: Record
    mesh: states.Arrays
    plugins: tuple[bytes, int] | None

    def __reduce__(self) -> tuple[object, ...]:
        return _Parcel, (self.described, self.mesh, self.plugins)

    @cached_property
    def source(self) -> Source:
        mesh = from_arrays(self.mesh)
        if self.plugins is not None:
            with suppress(Exception):  # Their classes may be unknown here.
                plugins = copying.loads(self.plugins[0], [mesh] * self.plugins[1])
                source = remade(mesh, plugins, manifest.is_axisymmetric(self.described))
                manifest.check_fields(source.layout, self.described)
                return source
        return Bare(mesh, self.described, _REMEDY)


class _Arrived(State):
    """Nothing is built before it is used, since a pool unpickles where errors are lost."""

    def __init__(self, parcel: _Parcel, arrays: states.Arrays) -> None:
        self._sent, self._functions = (parcel, arrays), {}

    @cached_property
    def _parts(self) -> tuple[Source, Snapshot]:  # type: ignore[override]
        parcel, arrays = self._sent
        return parcel.source, states.snapshot_of(arrays, parcel.source.intact())

    @property
    def t(self) -> float:
        return float(self._sent[1]["t"])

    def __reduce__(self) -> tuple[object, ...]:
        return _Arrived, self._sent


_parcels: WeakKeyDictionary[Source, tuple[object, _Parcel]] = WeakKeyDictionary()


def _parcel(source: Source, snapshot: Snapshot) -> _Parcel:
    setting = snapshot.level.setting
    shown = source.system.controls.shown if isinstance(source, Derived) else ()
    # The arrays of a state hold only the controls that are shown. The others go with the plugins.
    has_placeholder = any(isinstance(value, ngsolve.CF) for value in setting.values)
    hidden = None if len(shown) == len(setting.values) else setting
    if source not in _parcels or _parcels[source][0] is not hidden:
        plugins, mesh = None, source.layout.mesh
        # Pickling a PlaceholderCF ends the process.
        if isinstance(source, Derived) and not has_placeholder:
            with suppress(Exception):
                data, aside = copying.dumps(source.system.model.originals, lambda x: x is mesh)
                plugins = data, len(aside)
        _parcels[source] = hidden, _Parcel(manifest.describe(source), source.shape.known(), plugins)
    return _parcels[source][1]


def _reduce(state: State) -> tuple[type, tuple[_Parcel, states.Arrays]]:
    source, snapshot = state._source, state._snapshot
    arrays = states.of_equations(source, snapshot)
    with source.at(snapshot):
        parcel = _parcel(source, snapshot)
        return _Arrived, (parcel, arrays | states.of_fields(source, snapshot, parcel.described))


copyreg.pickle(State, _reduce)
