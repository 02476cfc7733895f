"""A vector that stays dealt out to the processes until one of them asks for all of it.

That process may ask alone, whatever the others are doing: each has a thread that answers.
"""

from __future__ import annotations

import threading
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ngbiot.runtime import ranks

# A vector with fewer entries is not worth the wait for an answer.
_SMALL = 50_000
_PAUSE = 0.01
_QUESTION, _ANSWER = 1, 2


class Shared:
    """All processes make it together. The whole is their parts in a row, taken at `position`."""

    def __init__(self, own: np.ndarray, position: np.ndarray) -> None:
        self.own, self._position, self._number = own, position, None
        if len(position) < _SMALL or (desk := _desk()) is None:
            self._whole = ranks.joined(own)[position]
        else:
            self._number, self._sizes = desk.add(own)
            self._dropped = desk.dropped

    def whole(self) -> np.ndarray:
        return self._whole if self._number is None else _recent(self)

    def __del__(self) -> None:
        if self._number is not None:
            self._dropped.append(self._number)


# The rates of a state need three levels.
@lru_cache(3)
def _recent(vector: Shared) -> np.ndarray:
    desk = _desk()
    assert desk is not None
    assert vector._number is not None
    return np.asarray(desk.ask(vector._number, vector._sizes)[vector._position])


class _Desk:
    """It keeps this process's part of a vector until all processes have dropped that vector."""

    def __init__(self, mpi: Any) -> None:
        self._mpi, self._world = mpi, ranks.world.Dup()
        self._parts: dict[int, np.ndarray] = {}
        self._count, self._ended = 0, threading.Event()
        self.dropped: list[int] = []
        self._thread = threading.Thread(target=self._serve, name="ngbiot states", daemon=True)
        self._thread.start()
        ranks.at_end.append(self._end)

    def add(self, own: np.ndarray) -> tuple[int, list[int]]:
        """The vector's number, and the size of each part."""
        self._count += 1
        self._parts[self._count] = np.ascontiguousarray(own)
        sizes, dropped = zip(*ranks.gather((len(own), {*self.dropped}), "steps"), strict=True)
        for number in set.intersection(*dropped):
            self.dropped.remove(number)
            del self._parts[number]
        return self._count, list(sizes)

    def ask(self, number: int, sizes: list[int]) -> np.ndarray:
        world, found = self._world, np.empty(sum(sizes))
        parts = np.split(found, np.cumsum(sizes)[:-1])
        answers = [world.Irecv(part, rank, _ANSWER) for rank, part in enumerate(parts)]
        question = np.array([number])
        answers += [world.Isend(question, rank, _QUESTION) for rank in range(len(parts))]
        while not self._mpi.Request.Testall(answers):
            self._answer()
        return found

    def _answer(self) -> None:
        status, number = self._mpi.Status(), np.array([0])
        while question := self._world.Improbe(tag=_QUESTION, status=status):
            question.Recv(number)
            self._world.Send(self._parts[int(number[0])], status.source, _ANSWER)

    def _serve(self) -> None:
        while not self._ended.wait(_PAUSE) and not self._mpi.Is_finalized():
            self._answer()

    def _end(self) -> None:
        self._ended.set()
        self._thread.join()


@cache
def _desk() -> _Desk | None:
    """None if MPI was started without support for threads."""
    from mpi4py import MPI

    return _Desk(MPI) if all(ranks.gather(MPI.Query_thread() == MPI.THREAD_MULTIPLE)) else None
