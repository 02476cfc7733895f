"""What the bundled plugins need of a fluid or a porous medium. Any class may supply it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import ngsolve

from ngbiot import Coefficient, Context, Field, StateContext

Expression: TypeAlias = ngsolve.CoefficientFunction
Measure: TypeAlias = ngsolve.comp.DifferentialSymbol
Integral: TypeAlias = ngsolve.comp.SumOfIntegrals
# The name or number of a region or a boundary, or several.
Names: TypeAlias = str | int | Sequence[str | int]
# A number, a tuple, an expression, or a dict of those by region.
Value: TypeAlias = Any


@dataclass(frozen=True)
class Moduli:
    """Numbers or coefficient functions, all finite for every Poisson's ratio up to 0.5.

    The constraint `xi = alpha p - lambda div(eta)` enters the equations times `weight`. That is
    1 / lambda for ordinary materials. It would be infinite or negative for lambda <= 0, so there it
    is about 1 / mu, and the share `rest = 1 - weight lambda` of the volumetric stress is written
    with the displacement and the pore pressure instead of xi. The solution is the same.
    """

    shear: float | Expression
    lame_lambda: float | Expression
    """Lambda, or zero where it is infinite."""
    weight: float | Expression
    rest: float | Expression
    compliance: float | Expression
    """1 / (lambda + 2 mu)."""


class Fluid(Protocol):
    """A free fluid, as an interface law sees it."""

    region: Names
    velocity: Field
    pressure: Field
    viscosity: Coefficient


class FluidWithMass(Fluid, Protocol):
    """What `Convection`, `GradDiv` and `Gravity` need besides."""

    density: Coefficient
    source: Coefficient


class Bed(Protocol):
    """A porous medium, as an interface law sees it."""

    region: Names
    pressure: Field
    permeability: Coefficient
    viscosity: Coefficient

    @property
    def displacement(self) -> Field | None:
        """None if the medium is rigid."""

    def mobility(self, context: Context | StateContext) -> Expression:
        """Permeability over viscosity: a scalar or a matrix."""


class DeformableBed(Bed, Protocol):
    """What the additions to a skeleton need besides."""

    storage: Coefficient
    alpha: Coefficient

    @property
    def displacement(self) -> Field: ...

    def moduli(self, context: Context | StateContext) -> Moduli:
        """The elastic constants on the region."""
