"""Which linear solvers to try, in which order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.solvers.builtin import CHOLESKY, UMFPACK
from ngbiot.solvers.interface import Solver
from ngbiot.solvers.pencil import Pencil


class Choice:
    """The solver that the user named or the fastest one, and after it a pivoting LU."""

    def __init__(self, name: str, offered: Sequence[Solver], dim: int) -> None:
        solvers = {solver.name: solver for solver in (CHOLESKY, UMFPACK, *offered)}
        if name != "auto" and name not in solvers:
            raise SetupError(
                f'There is no solver "{name}".{did_you_mean(name, solvers)} '
                f"Choose from {quoted(['auto', *solvers])}."
            )
        self.name = name
        self._order = [solvers.get(name, CHOLESKY), UMFPACK]

    def candidates(
        self, pencil: Pencil, size: int, symmetric: bool
    ) -> Iterator[tuple[Solver, bool]]:
        """Each solver that can take the matrix, and whether to hand it over as a symmetric one."""
        for solver in self._order:
            if symmetric or solver.matrices != "symmetric":
                yield solver, symmetric and solver.matrices != "general"
