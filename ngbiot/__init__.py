"""Stokes flow coupled to Biot poroelasticity, on NGSolve."""

from ngbiot import mesh
from ngbiot.clock import t, time_series
from ngbiot.errors import NgbiotError, SetupError, SolveError
from ngbiot.mesh import read_mesh
from ngbiot.model.coefficients import Coefficient
from ngbiot.model.context import Context, StateContext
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
    Term,
    Total,
)
from ngbiot.model.surfaces import Interface, Surface
from ngbiot.results.history import History
from ngbiot.results.plotting import plot
from ngbiot.results.stored import load
from ngbiot.simulation import Simulation
from ngbiot.solvers.interface import Solver
from ngbiot.state import State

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
    "SetupError",
    "Simulation",
    "SolveError",
    "Solver",
    "State",
    "StateContext",
    "Surface",
    "Term",
    "Total",
    "hookimpl",
    "load",
    "mesh",
    "plot",
    "read_mesh",
    "t",
    "time_series",
]
