"""A checkpoint as named arrays, and taking it up with data that may have changed."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np

from ngbiot import clock
from ngbiot.assembly import contents, signature
from ngbiot.assembly.initial import Start
from ngbiot.assembly.levels import Level
from ngbiot.assembly.system import System
from ngbiot.measures.derived import Derived
from ngbiot.measures.snapshot import Snapshot
from ngbiot.stepping.run import Checkpoint
from ngbiot.storage.folder import Folder, read_arrays, reading
from ngbiot.storage.states import (
    Arrays,
    contents_in,
    encoded,
    level_arrays,
    setting_in,
    snapshot_of,
)


def to_arrays(
    checkpoint: Checkpoint, system: System, counts: dict[str, int], state: Arrays
) -> Arrays:
    """`counts` are those of "steps", "states" and "history_bytes" up to it.

    `state` has the arrays of the last state, if that is not among those counted.
    """
    arrays = {
        "times": np.array([level.t for level in checkpoint.levels]),
        "levels": np.array([level.values for level in checkpoint.levels]),
        "notes": encoded({"memory": checkpoint.memory, "counts": counts}),
    }
    for number, level in enumerate(checkpoint.levels):
        parts = {} if level.content is None else contents.apart(system, level.content)
        own = level_arrays(level, parts, len(system.controls.shown))
        arrays |= {f"level_{number}_{name}": array for name, array in own.items()}
    return arrays | {f"state_{name}": array for name, array in state.items()}


def read(folder: Folder, source: Derived) -> tuple[Checkpoint, dict[str, int], Snapshot]:
    """The checkpoint, its counts and its last state."""
    arrays, levels, system = read_arrays(folder.checkpoint), [], source.system
    with reading(folder.checkpoint):
        notes = json.loads(arrays["notes"].tobytes())
        for number, (time, values) in enumerate(
            zip(arrays["times"], arrays["levels"], strict=True)
        ):
            own = _part(arrays, f"level_{number}_")
            data_time = float(own["data_time"]) if "data_time" in own else None
            level = Level(
                float(time), values, setting=setting_in(own, system), just_before=data_time
            )
            if parts := contents_in(own):
                level = replace(level, content=contents.together(system, parts))
            levels.append(level)
        last = _part(arrays, "state_") or read_arrays(folder.state(notes["counts"]["states"] - 1))
        return Checkpoint(levels, notes["memory"]), notes["counts"], snapshot_of(last, source)


def _part(arrays: Arrays, lead: str) -> Arrays:
    return {name.removeprefix(lead): a for name, a in arrays.items() if name.startswith(lead)}


def taken_up(checkpoint: Checkpoint, source: Derived, last: Snapshot) -> Checkpoint:
    """If the model's data is not that of the stored state, it jumps there, and the fluid stays."""
    system, level = source.system, checkpoint.levels[-1]
    with source.at(last), np.errstate(all="ignore"):
        if last.signature is None:
            fits = not _is_stale(system, level.values)
        else:
            fits = signature.fits(system, level.values, last.signature)
    if fits:
        levels = [_with_content(system, each) for each in checkpoint.levels]
        return Checkpoint(levels, checkpoint.memory)
    with clock.at(level.t), source.shape.restored():
        level = Level(level.t, level.values, setting=system.controls.now(), content=level.content)
        if system.has_content and level.content is None:
            values = Start(system.model, {}, {}).completed(level.values)
            level = replace(
                level, content=contents.together(system, last.contents, system.content(values))
            )
    control = checkpoint.memory["control"]
    # Given steps stay on their grid. Chosen ones start small again.
    control = control if control and "origin" in control else None
    return Checkpoint([level], {"dts": [], "taken": 0, "fresh_at": level.t, "control": control})


def _with_content(system: System, level: Level) -> Level:
    if level.content is not None or not system.content_varies:
        return level
    with clock.at(level.data_time), level.setting.applied(), system.model.shape.restored():
        return replace(level, content=system.content(level.values))


def _is_stale(system: System, values: np.ndarray) -> bool:
    """Whether a field that follows from the others does not do so with this data."""
    residual = abs(system.residual(values, 0 * values))
    sizes = system.partition.whole(system.matrices()[1].term_sizes(system.partition.part(values)))
    blocks = (system.model.layout.dofs[item.field] for _, item in system.model.starts)
    return any(residual[dofs].max() > 1e-7 * sizes[dofs].max() for dofs in blocks)
