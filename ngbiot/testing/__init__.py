"""Checks for authors of plugins. Each raises an `AssertionError` that says what it measured."""

from ngbiot.testing.convergence import check_convergence, error_norm
from ngbiot.testing.energy import check_energy
from ngbiot.testing.orientation import check_orientation

__all__ = ["check_convergence", "check_energy", "check_orientation", "error_norm"]
