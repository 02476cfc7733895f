"""A state as named arrays, for files and for pickles. docs/stored-runs.md lists them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.assembly import signature
from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.errors import NgbiotError, SetupError
from ngbiot.kinds import Record, Value
from ngbiot.measures.derived import Derived
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.source import Source
from ngbiot.model.data.settings import Setting
from ngbiot.storage import manifest
from ngbiot.storage.bare import Bare

Arrays = dict[str, np.ndarray]


def encoded(record: Value) -> np.ndarray:
    return np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)


def level_arrays(level: Level, contents: Mapping[str, np.ndarray], shown: int) -> Arrays:
    """All but the time and the values. Only the first controls of a setting are `shown`."""
    values = level.setting.values[:shown]
    arrays = {
        f"control_{i}": np.asarray(v) for i, v in enumerate(values) if not isinstance(v, ngsolve.CF)
    }
    arrays |= {f"content_{i}": part for i, part in enumerate(contents.values())}
    if contents:
        arrays["contents"] = encoded(list(contents))
    if level.just_before is not None:
        arrays["data_time"] = np.array(level.just_before)
    return arrays


def contents_in(arrays: Arrays) -> Arrays:
    keys = json.loads(arrays["contents"].tobytes()) if "contents" in arrays else []
    return {key: arrays[f"content_{i}"] for i, key in enumerate(keys)}


def setting_in(arrays: Arrays, system: System) -> Setting:
    """The stored values on this system's controls, if it has the same ones; else the present."""
    with clock.at(clock.t.Get()):
        now = system.controls.now()
    own = level_arrays(Level(0, np.zeros(0), setting=now), {}, len(system.controls.shown))
    stored = {name: array for name, array in arrays.items() if name.startswith("control_")}
    if _kinds(own) != _kinds(stored):
        return now
    values = list(now.values)
    for name, array in stored.items():
        if not np.array_equal(array, own[name]):
            values[int(name.removeprefix("control_"))] = array if array.ndim else array.item()
    return Setting(now.controls, values)


def _kinds(arrays: Arrays) -> Record:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def of_equations(source: Source, snapshot: Snapshot) -> Arrays:
    """The arrays that take all processes to work out."""
    shown, stored_rate, checksums = 0, snapshot.storage_rate, snapshot.signature
    if isinstance(source, Derived):
        shown = len(source.system.controls.shown)
        with source.at(snapshot), np.errstate(all="ignore"):
            if snapshot.rates and checksums is None:
                checksums = signature.of(source.system, snapshot.values)
            # A faulty total concerns only those who ask for it.
            with suppress(NgbiotError):
                if snapshot.past:
                    stored_rate = source.measures("totals").total(snapshot, "storage_rate")
    arrays = level_arrays(snapshot.level, source.contents(snapshot), shown)
    rest = {"gain": snapshot.gain, "storage_rate": stored_rate, "signature": checksums}
    return arrays | {name: np.asarray(each) for name, each in rest.items() if each is not None}


def of_fields(source: Source, snapshot: Snapshot, described: Record) -> Arrays:
    """The others. Call it inside `Source.at`."""
    arrays = {"t": np.array(snapshot.t), "values": snapshot.values}
    if snapshot.rates:
        arrays["rates"] = snapshot.rates()
    for index, piece in enumerate(manifest.kept_pieces(source, described)):
        arrays[f"output_{index}"] = np.array(source.copy(piece).vec.FV().NumPy())
    for index, (field, record) in enumerate(
        zip(source.layout.fields, described["fields"], strict=True)
    ):
        if "projection" in record:
            arrays[f"field_{index}"] = np.array(source.copy(source.field(field)).vec.FV().NumPy())
    return arrays


def snapshot_of(arrays: Arrays, source: Source) -> Snapshot:
    values, setting, outputs = arrays["values"], Setting(), list[np.ndarray]()
    if isinstance(source, Bare):
        values, outputs = source.unpack(arrays)
    elif isinstance(source, Derived):
        if len(values) != source.system.size:
            raise SetupError(
                "The stored run has other ties, or other conditions on slanted or curved "
                "boundaries, than this simulation. Use the same plugins."
            )
        setting = setting_in(arrays, source.system)
    data_time, stored_rate = (
        float(arrays[name]) if name in arrays else None for name in ("data_time", "storage_rate")
    )
    return Snapshot(
        Level(float(arrays["t"]), values, setting=setting, just_before=data_time),
        (lambda: arrays["rates"]) if "rates" in arrays else None,
        gain=arrays.get("gain"),
        outputs=outputs,
        contents=contents_in(arrays),
        storage_rate=stored_rate,
        signature=arrays.get("signature"),
    )
