"""Stokes flow coupled to Biot poroelasticity, on NGSolve."""

from typing import TYPE_CHECKING

from ngbiot import kinds as _kinds  # noqa: F401  First, since it explains a broken NGSolve.
from ngbiot import mesh
from ngbiot.clock import t
from ngbiot.errors import NgbiotError, SetupError, SolveError
from ngbiot.measures.cumulative import cumulative
from ngbiot.measures.history import History
from ngbiot.measures.state import State
from ngbiot.mesh import read_mesh
from ngbiot.model.context import Context, StateContext
from ngbiot.model.data.coefficients import Coefficient
from ngbiot.model.data.series import time_series
from ngbiot.model.data.tables import read_series
from ngbiot.model.hooks import hookimpl
from ngbiot.model.items import (
    Claim,
    Constraint,
    Diffusion,
    Field,
    InitialValue,
    NaturalCondition,
    Outflow,
    Output,
    PointLoad,
    RimPenalty,
    Term,
    Tie,
    Total,
)
from ngbiot.model.solver import Solver
from ngbiot.model.surfaces import Interface, Surface
from ngbiot.simulation import Simulation
from ngbiot.storage import pickling as _pickling  # noqa: F401  It teaches pickle about states.
from ngbiot.storage.stored import load

if TYPE_CHECKING:
    from ngbiot.view.plotting import plot

__all__ = [
    "Claim",
    "Coefficient",
    "Constraint",
    "Context",
    "Diffusion",
    "Field",
    "History",
    "InitialValue",
    "Interface",
    "NaturalCondition",
    "NgbiotError",
    "Outflow",
    "Output",
    "PointLoad",
    "RimPenalty",
    "SetupError",
    "Simulation",
    "SolveError",
    "Solver",
    "State",
    "StateContext",
    "Surface",
    "Term",
    "Tie",
    "Total",
    "cumulative",
    "hookimpl",
    "load",
    "mesh",
    "plot",
    "read_mesh",
    "read_series",
    "t",
    "time_series",
]


def __getattr__(name: str) -> object:
    """A run that draws nothing does not pay for importing the viewers."""
    if name != "plot":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ngbiot.view.plotting import plot

    return plot


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
