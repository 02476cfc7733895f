"""Storing a run as it goes, and taking it up again.

A state's files are written first and the checkpoint last, each in one piece. So whenever a run
stops, the checkpoint tells which files count, and resuming removes any later ones.
"""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from ngbiot.errors import NgbiotError, SetupError, quoted
from ngbiot.kinds import Record
from ngbiot.measures.derived import Derived
from ngbiot.measures.history import History
from ngbiot.measures.snapshot import Snapshot
from ngbiot.mesh.archive import to_arrays
from ngbiot.mesh.lineage import origin_arrays
from ngbiot.model.data.expressions import FIXED
from ngbiot.runtime.files import Lock, lock, replacing
from ngbiot.runtime.threads import threads
from ngbiot.stepping.run import Checkpoint
from ngbiot.storage import checkpoints, manifest, paraview, states
from ngbiot.storage.folder import VERSION, Folder, read_arrays, reading, write_arrays

_log = logging.getLogger("ngbiot")


class Writer:
    """The one writer of a folder. Until `begin` or `go_on` it leaves the folder's run as it is."""

    def __init__(self, path: Path, source: Derived, history: History | None) -> None:
        self._folder, self._source, self._history = Folder(path), source, history
        self._lock: Lock | None = None
        self._old: Record | None = None
        self._states = self._history_bytes = 0

    def open(self, *, resume: bool, overwrite: bool) -> bool:
        """Take the folder, and say whether there is a checkpoint to go on from."""
        folder = self._folder
        try:
            if resume and not folder.manifest.is_file():
                raise SetupError(f"There is no stored run in {folder} to resume. Leave resume out.")
            folder.path.mkdir(parents=True, exist_ok=True)
            self._lock = lock(folder.lock)
        except OSError as error:
            raise SetupError(f"Cannot write to {folder}: {error}. Choose another output.") from None
        if self._lock is None:
            raise SetupError(
                f"Another run is writing to {folder}. Wait for it, or choose another output. "
                "If it is a half-used steps() of this script, close() that first."
            )
        self._old = folder.read_manifest()
        count = len(folder.state_numbers()) if self._old else 0
        if count and not (resume or overwrite):
            raise SetupError(
                f"{folder} already holds a run. Give resume=True to go on with it, "
                "overwrite=True to replace it, or choose another output."
            )
        self._refuse_foreign_files()
        if not resume or not count:
            return False
        assert self._old is not None
        with reading(folder.manifest):
            manifest.check_model(self._source.layout, self._old, read_arrays(folder.mesh))
            if count == 1 and not folder.checkpoint.exists():
                return False
            self._check_contents(self._old)
        return True

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def _refuse_foreign_files(self) -> None:
        folder, foreign = self._folder, []
        if self._old is None:
            foreign += [folder.mesh, folder.checkpoint, folder.series]
            foreign += [
                path for kind in ("states", "paraview") for _, path in folder.numbered(kind)
            ]
        if self._history is not None and not self._owns_history:
            foreign.append(folder.history)
        if found := [path for path in foreign if path.exists()]:
            raise SetupError(
                f'"{found[0]}" is not part of a stored run, and would be overwritten. '
                "Move it, or choose another output."
            )

    @property
    def _owns_history(self) -> bool:
        return self._old is not None and self._old.get("history") is not None

    def _check_contents(self, old: Record) -> None:
        kept = [[each["name"] for each in old["history"] or ()], list(self._history or ())]
        if kept[0] != kept[1]:
            raise SetupError(
                f"The stored run's history has {quoted(kept[0])}, but this one has "
                f"{quoted(kept[1])}. Give the same history=, in the same order."
            )
        stored = {each["name"]: each for each in old["outputs"]}
        names = sorted({*stored, *self._source.outputs})
        if differing := [name for name in names if not self._fits(name, stored.get(name))]:
            raise SetupError(
                f"The stored run has other derived fields than this one: {quoted(differing)}. "
                "Use the same plugins, or start a new run from one of its states with initial=."
            )

        self._manifest = old

    def _fits(self, name: str, record: Record | None) -> bool:
        """Whether an output can go on in the pieces in which it was stored."""
        quantity, read = self._source.outputs.get(name), self._source.system.model.read
        if quantity is not None and quantity.is_extra and not (record and record["pieces"]):
            return True
        if record is None or quantity is None or list(quantity.dims) != record["shape"]:
            return False
        labels = {index: p.get("field") for p in record["pieces"] for index in p["materials"]}
        if not manifest.is_kept(quantity) or set(labels) != quantity.materials:
            return not manifest.is_kept(quantity)
        # A field may stand for an output that only adds what the field lacks on curved cells.
        return all(
            labels[index] in (None, piece.field and piece.field.label)
            or FIXED in read(piece.value).leaves
            for piece in quantity.pieces
            for index in piece.materials
        )

    @cached_property
    def _manifest(self) -> Record:
        return manifest.describe(self._source)

    @cached_property
    def _blocks(self) -> list[paraview.Block]:
        return paraview.blocks(self._source)

    def begin(self) -> None:
        """Replace whatever run the folder holds with an empty one."""
        folder, described, mesh = self._folder, self._manifest, to_arrays(self._source.layout.mesh)
        if self._history is not None:
            shapes = self._history._shapes.items()
            described["history"] = [{"name": name, "shape": list(shape)} for name, shape in shapes]
        with self._writing():
            if self._old is not None:
                folder.checkpoint.unlink(missing_ok=True)
                folder.series.unlink(missing_ok=True)
                self._remove_states(0)
            if self._owns_history:
                folder.history.unlink(missing_ok=True)
            folder.write_manifest(described)
            write_arrays(folder.mesh, mesh | origin_arrays(self._source.layout.mesh))
            for kind in ("states", "paraview"):
                (folder.path / kind).mkdir(exist_ok=True)
            self._write_series(())
            if self._history is not None:
                self._add_to_history(self._history._header())

    def go_on(self, counts: dict[str, int]) -> None:
        """Drop what came after the checkpoint."""
        folder = self._folder
        self._states, self._history_bytes = counts["states"], counts["history_bytes"]
        times = (
            (number, float(read_arrays(folder.state(number), "t")["t"]))
            for number in folder.state_numbers()
            if number < self._states
        )
        with self._writing():
            if self._manifest["version"] != VERSION:
                folder.write_manifest(self._manifest)
            (folder.path / "paraview").mkdir(exist_ok=True)
            self._write_series(times)
            self._remove_states(self._states)
            if self._history is not None:
                self._add_to_history(b"")

    def add_row(self) -> None:
        if self._history is not None:
            with self._writing():
                self._add_to_history(self._history._last_line())

    def add_state(
        self,
        snapshot: Snapshot,
        arrays: states.Arrays,
        checkpoint: Checkpoint,
        steps: int,
        *,
        parting: bool = False,
    ) -> None:
        """`arrays` are the state's from `states.of_equations`.

        A `parting` state is stored only because the run stops there. The checkpoint holds it, and
        does not count its files, so a resumed run ends up as an uninterrupted one.
        """
        folder, source, number = self._folder, self._source, self._states
        counts = {
            "steps": steps,
            "states": number + (not parting),
            "history_bytes": self._history_bytes,
        }
        with self._writing(), source.at(snapshot), threads(source.layout.size):
            arrays = arrays | states.of_fields(source, snapshot, self._manifest)
            for index, block in enumerate(self._blocks):
                with replacing(folder.path / folder.grid(number, index)) as file:
                    block.write(file, snapshot.t)
            write_arrays(folder.state(number), arrays)
            self._extend_series(number, snapshot.t)
            kept = checkpoints.to_arrays(
                checkpoint, source.system, counts, arrays if parting else {}
            )
            write_arrays(folder.checkpoint, kept)
        self._states += 1
        _log.debug("Stored state %d, at t = %g, in %s.", number, snapshot.t, folder)

    def _remove_states(self, first: int) -> None:
        for kind in ("states", "paraview"):
            for number, path in reversed(self._folder.numbered(kind)):
                if number >= first:
                    path.unlink()

    def _add_to_history(self, text: bytes) -> None:
        with self._folder.history.open("ab") as file:
            file.truncate(self._history_bytes)
            file.write(text)
        self._history_bytes += len(text)

    def _entries(self, number: int, time: float) -> Iterator[bytes]:
        for index, block in enumerate(self._blocks):
            if (self._folder.path / (file := self._folder.grid(number, index))).exists():
                yield paraview.entry(time, index, block.name, file)

    def _write_series(self, times: Iterable[tuple[int, float]]) -> None:
        with replacing(self._folder.series) as file:
            file.write(paraview.COLLECTION_START)
            for number, time in times:
                file.writelines(self._entries(number, time))
            file.write(paraview.COLLECTION_END)

    def _extend_series(self, number: int, time: float) -> None:
        with replacing(self._folder.series) as file, self._folder.series.open("rb") as old:
            shutil.copyfileobj(old, file)
            file.seek(-len(paraview.COLLECTION_END), 1)
            file.writelines([*self._entries(number, time), paraview.COLLECTION_END])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise NgbiotError(
                f"Cannot write to {self._folder}: {error}. The states stored so far are intact. "
                "Mend that, and go on with resume=True."
            ) from error
