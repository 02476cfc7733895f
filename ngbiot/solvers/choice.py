"""Which linear solvers to try, in which order."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ngbiot import ranks
from ngbiot.assembly.cells import cell_pattern
from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.solvers import memory, multifrontal, mumps, single
from ngbiot.solvers.builtin import CHOLESKY, UMFPACK
from ngbiot.solvers.dissection import Tree, dissect
from ngbiot.solvers.interface import Solver

# In 3D, nested dissection wins from about the first size, and clearly from the second.
_DISSECT, _SUGGEST = 80_000, 150_000
# In 2D the multifrontal solver wins from this size. In 3D it needs too much memory for its gain.
_FRONTS = 20_000
# Single precision often needs two solves in a step, which costs its lead after this many steps.
_LONG = 100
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
        solvers.setdefault(single.NAME, single.SINGLE)
        names = list(dict.fromkeys(["auto", multifrontal.NAME, *solvers]))
        if not isinstance(name, str) or name not in names:
            raise SetupError(
                f'There is no solver "{name}".{did_you_mean(name, names)} '
                f"Choose from {quoted(names)}."
            )
        if name == "mumps" and not mumps.is_installed():
            raise SetupError(f'The solver "mumps" needs PETSc. {ranks.SET_UP}')
        named_single = solvers.get(name) is single.SINGLE
        if named_single and not single.is_installed():
            raise SetupError(f'The solver "{name}" needs python-mumps. {ranks.SET_UP}')
        if (
            ranks.count() > 1
            and name != "auto"
            and not (name in solvers and solvers[name].parallel)
        ):
            raise SetupError(f'The solver "{name}" works on one process only. Leave solver= out.')
        self.name, self._system = name, system
        self._size = int(system.free.sum())
        self._is_3d = system.model.topology.dim == 3
        large = self._is_3d and self._size >= _DISSECT
        with_mumps = ranks.count() > 1 or name == "mumps" or (large and mumps.is_installed())
        self._last = mumps.MUMPS if with_mumps else UMFPACK
        # Single precision is only a first try, ahead of what "auto" would choose without it.
        self._tries_single = named_single or (
            name == "auto" and large and ranks.count() == 1 and single.is_installed()
        )
        # None stands for the multifrontal solver, which is made for the unknowns at hand.
        self._first = None if named_single else solvers.get(name)
        plane = not (with_mumps or self._is_3d or self._size < _FRONTS)
        if (name == "auto" or named_single) and not plane:
            self._first = mumps.MUMPS if with_mumps else CHOLESKY
        missing = not (with_mumps or self._tries_single)
        if name == "auto" and missing and large and self._size >= _SUGGEST:
            logging.getLogger("ngbiot").warning(
                "MUMPS would solve these %s unknowns several times faster. %s",
                f"{self._size:,}",
                ranks.SET_UP,
            )

    def candidates(
        self, symmetric: bool, kept: np.ndarray, steps: float
    ) -> Iterator[tuple[Solver, bool]]:
        """Each solver to try on some unknowns, and whether to hand it the matrix as symmetric."""
        first = self._first
        if symmetric and self._tries_single and not self._double_wins(steps):
            yield single.SINGLE, True
        if symmetric and (first is None or first.matrices != "general"):
            yield first or multifrontal.solver(self._tree.take(kept)), True
        if first and first.matrices != "symmetric":
            yield first, False
        if self._last is not first:
            yield self._last, False

    def pattern(self, solver: Solver) -> sparse.csr_array | None:
        """Where to store zeros: all unknowns of a node are then eliminated as one."""
        return self._pattern if solver is CHOLESKY else None

    def check_memory(self, solver: Solver) -> None:
        """Raise if a built-in solver will not fit. MUMPS makes its own estimate."""
        if solver not in _BYTES or self._size < 20_000 or (free := memory.available()) is None:
            return
        # Well above the fill of a compact domain, which is the worst.
        bound = 4 * self._size ** (5 / 3) if self._is_3d else 30 * self._size**1.2
        if _BYTES[solver] * bound > free and (needed := _BYTES[solver] * self._fill) > free:
            advice = (
                f"MUMPS often needs half as much, or less. {ranks.SET_UP}" if self._is_3d else ""
            )
            raise memory.shortage(self._size, solver.name, needed, free, advice)

    def _double_wins(self, steps: float) -> bool:
        if self.name != "auto" or self._first is not mumps.MUMPS:
            return False
        if mumps.has_options():
            return True
        # MUMPS took 3.6 to 5.1 of these bytes in cubes, which are the worst shape.
        return steps > _LONG and 6 * self._size ** (5 / 3) < (memory.available() or np.inf)

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        return cell_pattern(self._system.model.layout.space, self._system.size)

    @cached_property
    def _tree(self) -> Tree:
        return dissect(self._system.model.layout, self._system.size)

    @cached_property
    def _fill(self) -> float:
        return memory.minimum_degree_fill(self._system.model.layout, self._size)
