"""What is known of a matrix's kernel, with the solvers for the other unknowns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ngbiot.assembly.system import System
from ngbiot.errors import SetupError
from ngbiot.solvers.linear import LinearSolver
from ngbiot.solvers.pencil import Pencil
from ngbiot.solvers.singular.levels import Bordered
from ngbiot.solvers.singular.nullspace import Nullspace

# From the free unknowns to their linear solver.
NewSolver = Callable[[np.ndarray], LinearSolver]


class Tools:
    """`linear` is for a real c, and `complex` for the others. `in_limit` is as for `Nullspace`."""

    def __init__(
        self,
        system: System,
        pencil: Pencil,
        usual_c: float,
        new_solver: NewSolver,
        *,
        in_limit: bool = False,
    ) -> None:
        self._system, self.usual_c, self._new_solver = system, usual_c, new_solver
        try:
            self.nullspace = nullspace = Nullspace(system, pencil, usual_c, in_limit=in_limit)
        except SetupError as error:
            if not system.nonlinear:
                raise
            raise SetupError(
                f"{error} If a nonlinear term should do that, give initial values at which its "
                "derivative is not zero."
            ) from None
        solved = nullspace.free.copy()
        system.partition.put(solved, nullspace.pins, False)
        self.linear, self.complex = (Bordered(new_solver(solved), nullspace.pins) for _ in range(2))
        self.linear.laws = self.complex.laws = nullspace.laws

    def renewed(self, pencil: Pencil, usual_c: float) -> Tools:
        """These, or new ones if a change in the step or the data has changed the kernel."""
        if not self.nullspace.holds(pencil, usual_c):
            self.forget()
            return Tools(self._system, pencil, usual_c, self._new_solver)
        self.usual_c = usual_c
        self.linear.laws = self.complex.laws = self.nullspace.laws
        return self

    def forget(self) -> None:
        self.linear.forget()
        self.complex.forget()
