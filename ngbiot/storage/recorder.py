"""What a run keeps of its steps: rows of a history, and states in a folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np

from ngbiot import clock
from ngbiot.errors import SetupError
from ngbiot.kinds import Record
from ngbiot.measures.cumulative import Sums
from ngbiot.measures.derived import Derived
from ngbiot.measures.history import History
from ngbiot.measures.snapshot import Snapshot
from ngbiot.measures.state import State
from ngbiot.runtime import ranks
from ngbiot.runtime.files import as_path
from ngbiot.stepping.run import Checkpoint, Run
from ngbiot.stepping.schedule import Request, request
from ngbiot.storage import checkpoints
from ngbiot.storage.folder import Folder, reading
from ngbiot.storage.states import Arrays, of_equations
from ngbiot.storage.stored import history_shapes
from ngbiot.storage.writer import Writer


class Recorder:
    """Nothing in the folder changes before the first step has succeeded."""

    def __init__(
        self,
        source: Derived,
        initial: Snapshot,
        output: Any,
        every: Any,
        times: Any,
        history: History | None,
    ) -> None:
        if history is not None and not isinstance(history, History):
            raise SetupError(f"history must be an ngbiot.History, not {type(history).__name__}.")
        if every is not None and (not isinstance(every, Integral) or every < 1):
            raise SetupError(f"output_every must be a whole number of steps, not {every!r}.")
        if history is not None:
            history._check_usable()
        self._source, self._initial, self._history = source, initial, history
        self._every = 1 if every is None and times is None else every
        self._times = np.zeros(0)
        if times is not None:
            try:
                self._times = request(initial.t, None, None, times, None).stops
            except SetupError as error:
                raise SetupError(f"output_times: {error}") from None
        self._steps = 0
        self._rates = {} if history is None else history._rates()
        self._sums, self._stored_sums = Sums(source, self._rates), list[Record]()
        self._counts: dict[str, int] | None = None
        self._first: Checkpoint | None = None
        self._writer: Writer | None = None
        # The last step while it is not stored, and what gives its arrays.
        self._unstored: tuple[Snapshot, Callable[[], Arrays], Run] | None = None
        self._process = os.getpid()
        # The state from which a resumed run goes on.
        self.resumed: State | None = None
        if output is not None:
            self._folder = Folder(as_path(output, "output"))
            self._writer = Writer(self._folder.path, source, history)

    @property
    def stores(self) -> bool:
        return self._writer is not None

    def landing(self, wanted: Request) -> Request:
        """The request, with a stop at each output time."""
        stops, times = wanted.stops, self._times
        close = 1e-12 * (wanted.until - wanted.start)
        if len(times) and times[-1] > wanted.until + close:
            raise SetupError(
                f"output_times go up to {times[-1]:g}, beyond the end of the run, {wanted.until:g}."
            )
        near = stops[np.searchsorted(stops, times - close).clip(max=len(stops) - 1)]
        self._times = np.where(abs(near - times) <= close, near, times)
        return replace(wanted, stops=np.union1d(stops, self._times))

    def open(self, until: float, *, resume: bool, overwrite: bool) -> Checkpoint | None:
        """Take the folder. Resuming gives the checkpoint, and the history gets its rows back."""
        writer = self._writer
        if writer is None or not ranks.on_first(
            lambda: writer.open(resume=resume, overwrite=overwrite)
        ):
            return None
        folder = self._folder
        checkpoint, counts, last = checkpoints.read(folder, self._source)
        self.resumed = state = State(self._source, last)
        if until < state.t - 1e-12 * (state.t - self._initial.t):
            raise SetupError(
                f"The run in {folder} has already reached t = {state.t:g}, which is beyond "
                f"until = {until:g}. Give a later end, or read its states with ngbiot.load."
            )
        if self._history is not None:
            with reading(folder.history):
                text = folder.history.read_bytes()[: counts["history_bytes"]]
                if len(text) < counts["history_bytes"] or not text.endswith(b"\n"):
                    raise ValueError("it has been changed since the run wrote it")
                self._history._restore(history_shapes(folder.read_manifest() or {}), text)
        self._counts, self._steps = counts, counts["steps"]
        self._stored_sums = checkpoint.memory.get("sums", [])
        if counts["steps"] and set(self._rates) != set([{}, *self._stored_sums][-1]):
            raise SetupError(
                "The stored run's history has other cumulative quantities than this one. Give the "
                "same history=."
            )
        return checkpoints.taken_up(checkpoint, self._source, last)

    def start(self, run: Run) -> None:
        if self._rates:
            self._sums.restore(run.checkpoint().levels, self._stored_sums)
            run.listen(self._sums.add)
        if self.resumed is None:
            self._first = run.checkpoint()
            if self._history is not None:
                self._history._restore({})

    def add(self, state: State, run: Run) -> None:
        self._steps += 1
        if self._history is not None:
            self._history._append(state, self._sums.at(state._snapshot.level))
        if self._writer is None:
            return
        rounding = 16 * np.spacing(abs(state.t))
        is_due = (
            (self._every and self._steps % self._every == 0)
            or (abs(self._times - state.t) <= rounding).any()
            or run.request.next_stop(state.t) is None
        )
        arrays = cache(partial(of_equations, self._source, state._snapshot))
        if is_due or ranks.count() > 1:
            arrays()  # The processes need not leave a loop together.
        first = {} if self._first is None else of_equations(self._source, self._initial)
        self._unstored = state._snapshot, arrays, run
        try:
            ranks.on_first(lambda: self._write(first, bool(is_due)))
        finally:
            self._counts = self._first = None
            self._unstored = None if is_due else self._unstored

    def _write(self, first: Arrays, is_due: bool) -> None:
        assert self._writer is not None
        if self._counts is not None:
            self._writer.go_on(self._counts)
        elif self._first is not None:
            self._writer.begin()
            self._writer.add_state(self._initial, first, self._first, 0)
        self._writer.add_row()
        if is_due:
            self._store(parting=False)

    def store_last(self) -> None:
        """Store the step that was taken last, unless it has been. No process waits for this."""
        if self._unstored and os.getpid() == self._process:
            with ranks.in_passing():
                if ranks.is_first():
                    self._store(parting=True)
        self._unstored = None

    def _store(self, *, parting: bool) -> None:
        assert self._writer is not None and self._unstored is not None
        (snapshot, arrays, run), self._unstored = self._unstored, None
        checkpoint = run.checkpoint()
        if self._rates:
            checkpoint.memory["sums"] = self._sums.record(checkpoint.levels)
        self._writer.add_state(snapshot, arrays(), checkpoint, self._steps, parting=parting)

    def store_all(self, states: Sequence[State]) -> None:
        """A run of these states alone, from which steps can go on."""
        writer, history = self._writer, self._history
        if history is not None:
            history._restore({})

        def write(number: int, snapshot: Snapshot, arrays: Arrays) -> None:
            assert writer is not None
            if not number:
                writer.begin()
            writer.add_row()
            checkpoint = Checkpoint([snapshot.level], {"dts": [], "taken": 0, "control": None})
            writer.add_state(snapshot, arrays, checkpoint, number)

        for number, state in enumerate(states if writer or history is not None else ()):
            clock.move_to(state.t)
            if history is not None:
                history.append(state)
            if writer is not None:
                arrays = of_equations(self._source, state._snapshot)
                ranks.on_first(partial(write, number, state._snapshot, arrays))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def check_output(
    output: Any, every: Any, times: Any, resume: Any, overwrite: Any, progress: Any
) -> None:
    for name, flag in (("resume", resume), ("overwrite", overwrite), ("progress", progress)):
        if flag not in (True, False, None):
            raise SetupError(f"{name} must be True or False, not {flag!r}.")
    if resume and overwrite:
        raise SetupError("Give either resume=True or overwrite=True, not both.")
    if output is None and (resume or overwrite or every is not None or times is not None):
        raise SetupError(
            "resume, overwrite, output_every and output_times need a folder. Give it as output=."
        )
