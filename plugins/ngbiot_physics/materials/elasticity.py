"""The elastic constants of a skeleton, in the form that the total-pressure equations need."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ngsolve import CoefficientFunction, IfPos

from ngbiot import Coefficient, Context, SetupError, StateContext
from ngbiot_physics.protocols import Expression, Moduli, Names, Value

# Where lambda / mu is above this (Poisson's ratio above 0.024), the weight is 1 / lambda.
_ORDINARY = 0.05


class Elasticity:
    """An isotropic material, from either pair of constants."""

    def __init__(
        self, young: Value, poisson: Value, lame_lambda: Value, shear_modulus: Value
    ) -> None:
        given = [value is not None for value in (young, poisson, lame_lambda, shear_modulus)]
        self._is_lame = given == [False, False, True, True]
        if self._is_lame:
            self._constants = (
                Coefficient("lame_lambda", lame_lambda),
                Coefficient("shear_modulus", shear_modulus, above=0),
            )
            self._check_bulk(*(each.number for each in self._constants))
        elif given == [True, True, False, False]:
            self._constants = (
                Coefficient("young", young, above=0),
                Coefficient("poisson", poisson, above=-1, at_most=0.5),
            )
        else:
            raise SetupError("give either young= and poisson=, or lame_lambda= and shear_modulus=.")
        self.is_uniform = all(each.number is not None for each in self._constants)
        ratios = poisson.values() if isinstance(poisson, Mapping) else [poisson]
        self.is_incompressible = any(isinstance(each, float) and each == 0.5 for each in ratios)

    def check(self, context: Context, region: Names) -> None:
        """Raise unless the bulk modulus is positive all over the region."""
        if self._is_lame and not self.is_uniform:
            bulk = self._check_bulk(
                *(context.coefficient(each, region) for each in self._constants)
            )
            context.coefficient(bulk, region)

    @staticmethod
    def _check_bulk(lam: Expression, mu: Expression) -> Coefficient | None:
        if lam is None or mu is None:
            return None
        return Coefficient(
            "the bulk modulus, lame_lambda + 2/3 shear_modulus,", lam + 2 * mu / 3, above=0
        )

    def moduli(self, context: Context | StateContext, region: Names) -> Moduli:
        first, second = (
            context.coefficient(each, region) if each.number is None else each.number
            for each in self._constants
        )
        # Lambda is top / bottom, and the bottom is zero for an incompressible skeleton.
        if self._is_lame:
            mu, top, bottom = second, first, 1.0
        else:
            mu = first / (2 * (1 + second))
            top, bottom = 2 * mu * second, 1 - 2 * second
        lam = _where(bottom, lambda: top / bottom, lambda: 0.0)
        ordinary = top - _ORDINARY * mu * bottom

        def small_weight() -> Expression:
            # Towards a ratio of -1 the weight must fall with the bulk modulus, to stay coercive.
            return 1 / _where(lam, lambda: mu, lambda: mu + 2 * lam * lam / (lam + 2 * mu / 3))

        return Moduli(
            shear=mu,
            lame_lambda=lam,
            weight=_where(ordinary, lambda: bottom / top, small_weight),
            rest=_where(ordinary, lambda: 0.0, lambda: 1 - lam * small_weight()),
            compliance=bottom / (top + 2 * mu * bottom),
        )


def _where(
    condition: Expression, positive: Callable[[], Expression], otherwise: Callable[[], Expression]
) -> Expression:
    """`IfPos` that keeps numbers numbers, so that terms with a factor of zero drop out."""
    if isinstance(condition, CoefficientFunction):
        return IfPos(condition, positive(), otherwise())
    return positive() if condition > 0 else otherwise()
