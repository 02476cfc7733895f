"""Which linear solvers to try, in which order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ngbiot.assembly.system import System
from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.model.solver import Solver
from ngbiot.runtime import ranks, shortcuts
from ngbiot.solvers.direct import builtin, mumps, single
from ngbiot.solvers.direct.multifrontal import solver as multifrontal
from ngbiot.solvers.method import Method, Task
from ngbiot.solvers.multigrid import method as multigrid

# "auto" takes the first that is installed, accepts the matrix and suits the task.
TABLE = (
    multigrid.METHOD,
    single.METHOD,
    mumps.METHOD,
    multifrontal.METHOD,
    builtin.CHOLESKY_METHOD,
    builtin.UMFPACK_METHOD,
)
# A plugin's solver may have any other name of the table, and then wins when it is asked for.
_RESERVED = ("auto", "sparsecholesky", "umfpack", "mumps")


class Choice:
    """The solver that the user named or the first that suits, and after it one that pivots."""

    def __init__(self, name: str, offered: Sequence[Solver], system: System) -> None:
        self.name, self.task = name, Task(system)
        self._named = _find(name, offered)

    def candidates(
        self, symmetric: bool, is_complex: bool, steps: float, has_complex: bool
    ) -> Iterator[tuple[Method, bool]]:
        """Each method to try in turn, and whether to hand it the matrix as symmetric."""
        if not shortcuts.allowed():
            yield (builtin.UMFPACK_METHOD if ranks.count() == 1 else mumps.METHOD), False
            return
        chosen = False
        for method in dict.fromkeys([self._named, *TABLE]):
            if method is None or (chosen and not method.reliable):
                continue
            if method is not self._named and not self._suits(method, steps, has_complex):
                continue
            if is_complex and method is builtin.CHOLESKY_METHOD:
                method = multifrontal.METHOD  # A doubled matrix needs pivoting.
            if symmetric and method.matrices != "general" and not chosen:
                yield method, True
            if method.matrices != "symmetric":
                yield method, False
            if method.reliable and (method is not self._named or method.parallel):
                return
            chosen = chosen or not method.tentative

    def smaller(self) -> Method | None:
        """What "auto" takes in place of a solver that does not fit in memory."""
        return multigrid.METHOD if self._named is None and shortcuts.allowed() else None

    def _suits(self, method: Method, steps: float, has_complex: bool) -> bool:
        usable = method.parallel or ranks.count() == 1
        # On small 2D models the next is quicker, but needs more refinement after long steps.
        wins = has_complex and method is multifrontal.METHOD and self.task.dim == 2
        return usable and (wins or method.suits(self.task, steps)) and not method.lacks()


def _find(name: str, offered: Sequence[Solver]) -> Method | None:
    """The method of a name, if it can run here; None for "auto"."""
    methods, taken = {method.name: method for method in TABLE}, dict.fromkeys(_RESERVED, object())
    for solver in offered:
        if taken.setdefault(solver.name, solver) is not solver:
            raise SetupError(
                f'Two solvers are called "{solver.name}". Rename the one in your plugin.'
            )
        methods[solver.name] = Method.of(solver)
    if isinstance(name, str) and name == "auto":
        return None
    if not isinstance(name, str) or name not in methods:
        names = ["auto", *methods]
        raise SetupError(
            f'There is no solver "{name}".{did_you_mean(name, names)} Choose from {quoted(names)}.'
        )
    if package := methods[name].lacks():
        raise SetupError(f'The solver "{name}" needs {package}. {ranks.SET_UP}')
    if ranks.count() > 1 and not methods[name].parallel:
        raise SetupError(f'The solver "{name}" works on one process only. Leave solver= out.')
    return methods[name]
