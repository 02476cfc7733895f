"""A row of the table of linear solvers, and what it may ask about the task."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, TypeVar

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.system import System
from ngbiot.model.layout import is_nodal
from ngbiot.model.solver import Solver
from ngbiot.solvers.iteration import Inverse
from ngbiot.solvers.pencil import Pencil

Result = TypeVar("Result")


class Task:
    """The equations of a simulation, as far as the choice of a solver depends on them."""

    def __init__(self, system: System) -> None:
        self.system, self.dim = system, system.model.topology.dim
        self._analyses: dict[object, Any] = {}

    @cached_property
    def size(self) -> int:
        """The number of free unknowns."""
        return int(self.system.free.sum())

    @property
    def is_nodal(self) -> bool:
        """Whether all fields are single numbers, or have their values at the vertices first."""
        fields = self.system.model.layout.fields
        return all(is_nodal(field) or field.space is ngsolve.NumberSpace for field in fields)

    def analysis(self, analyse: Callable[[System], Result]) -> Result:
        """`analyse(system)`, computed once: an ordering, say, that serves every matrix."""
        if analyse not in self._analyses:
            self._analyses[analyse] = analyse(self.system)
        return self._analyses[analyse]


@dataclass(frozen=True, eq=False)
class Method:
    """A linear solver: what it needs, and when it suits.

    Attributes:
        make: The solver for a task, on the unknowns with the given numbers. It raises if it can
            foresee that it will not fit in memory.
        inverse: In place of `make`, a rough inverse with which to iterate: from the pencil, c, the
            free unknowns, and whether factors on the rows can make the matrix symmetric.
        matrices, parallel: As for `Solver`.
        suits: Whether "auto" takes it for a task and a number of steps that the user laid down.
        lacks: The package that it needs and that is not installed, if any.
        pattern: Entries to store in the matrix even where they are zero.
        is_complex: Whether it takes complex matrices. Others get real ones of twice the size.
        reliable: Whether it pivots, and so can take over from a solver that has failed.
        tentative: Whether it may decline a matrix, which then goes on as if "auto" were asked for.
    """

    name: str
    make: Callable[[Task, np.ndarray], Solver] | None
    _: KW_ONLY
    inverse: Callable[[Task, Pencil, complex, np.ndarray, bool], Inverse] | None = None
    matrices: str = "general"
    parallel: bool = False
    suits: Callable[[Task, float], bool] = lambda task, steps: True
    lacks: Callable[[], str | None] = lambda: None
    pattern: Callable[[Task], sparse.csr_array | None] = lambda task: None
    is_complex: bool = False
    reliable: bool = False
    tentative: bool = False

    @staticmethod
    def of(solver: Solver, **more: Any) -> Method:
        """The row of a solver that is the same for every task."""
        options = {"matrices": solver.matrices, "parallel": solver.parallel, **more}
        return Method(solver.name, options.pop("make", lambda task, kept: solver), **options)
