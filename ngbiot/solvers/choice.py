"""Which linear solvers to try, in which order."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property

from scipy import sparse

from ngbiot import ranks
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.solvers import memory, mumps
from ngbiot.solvers.builtin import CHOLESKY, UMFPACK
from ngbiot.solvers.interface import Solver

# In 3D, nested dissection wins from about the first size, and clearly from the second.
_DISSECT, _SUGGEST = 80_000, 150_000
# The peak bytes of the built-in solvers for each entry of a triangular factor.
_BYTES = {CHOLESKY: 9.0, UMFPACK: 26.0}


class Choice:
    """The solver that the user named or the fastest one, and after it a pivoting LU."""

    def __init__(self, name: str, offered: Sequence[Solver], system: System) -> None:
        solvers = {solver.name: solver for solver in (CHOLESKY, UMFPACK, mumps.MUMPS)}
        for solver in offered:
            if solver.name == "auto" or solvers.setdefault(solver.name, solver) is not solver:
                raise SetupError(
                    f'Two solvers are called "{solver.name}". Rename the one in your plugin.'
                )
        if not isinstance(name, str) or (name != "auto" and name not in solvers):
            raise SetupError(
                f'There is no solver "{name}".{did_you_mean(name, solvers)} '
                f"Choose from {quoted(['auto', *solvers])}."
            )
        if name == "mumps" and not mumps.is_installed():
            raise SetupError(f'The solver "mumps" needs PETSc. {ranks.SET_UP}')
        self.name, self._system = name, system
        self._size = int(system.free.sum())
        self._is_3d = system.model.topology.dim == 3
        large = self._is_3d and self._size >= _DISSECT
        if ranks.count() > 1:
            self._first, self._last = solvers.get(name, mumps.MUMPS), mumps.MUMPS
            if not self._first.parallel:
                raise SetupError(
                    f'The solver "{name}" works on one process only. Leave solver= out.'
                )
        elif name == "mumps" or (large and mumps.is_installed()):
            self._first, self._last = solvers.get(name, mumps.MUMPS), mumps.MUMPS
        else:
            self._first, self._last = solvers.get(name, CHOLESKY), UMFPACK
            if name == "auto" and large and self._size >= _SUGGEST:
                logging.getLogger("ngbiot").warning(
                    "MUMPS would solve these %s unknowns several times faster. %s",
                    f"{self._size:,}",
                    ranks.SET_UP,
                )

    def candidates(self, symmetric: bool) -> Iterator[tuple[Solver, bool]]:
        """Each solver to try, and whether to hand it the matrix as a symmetric one."""
        if symmetric and self._first.matrices != "general":
            yield self._first, True
        if self._first.matrices != "symmetric":
            yield self._first, False
        if self._last is not self._first:
            yield self._last, False

    def pattern(self, solver: Solver) -> sparse.csr_array | None:
        """Where to store zeros: all unknowns of a node are then eliminated as one."""
        return self._system.pattern if solver is CHOLESKY else None

    def check_memory(self, solver: Solver) -> None:
        """Raise if a built-in solver will not fit. MUMPS makes its own estimate."""
        if solver not in _BYTES or self._size < 20_000 or (free := memory.available()) is None:
            return
        # Well above the fill of a compact domain, which is the worst.
        bound = 4 * self._size ** (5 / 3) if self._is_3d else 30 * self._size**1.2
        if _BYTES[solver] * bound > free and (needed := _BYTES[solver] * self._fill) > free:
            advice = (
                f'solver="mumps" needs about half as much. {ranks.SET_UP}' if self._is_3d else ""
            )
            raise memory.shortage(self._size, solver.name, needed, free, advice)

    @cached_property
    def _fill(self) -> float:
        return memory.minimum_degree_fill(self._system.model.layout, self._size)
