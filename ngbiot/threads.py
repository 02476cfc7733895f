"""Using all cores without the user asking."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import ngsolve

# Below this many unknowns, starting the threads costs more than they gain.
_SMALL = 4000


def threads(unknowns: int) -> AbstractContextManager[object]:
    return nullcontext() if unknowns < _SMALL else ngsolve.TaskManager()
