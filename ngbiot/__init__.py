"""Stokes flow coupled to Biot poroelasticity, on NGSolve."""

from ngbiot.errors import NgbiotError, SetupError, SolveError

__all__ = ["NgbiotError", "SetupError", "SolveError"]
