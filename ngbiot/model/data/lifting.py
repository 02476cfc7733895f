"""Plane vectors and tensors as those of a body of revolution: radius, axis, hoop."""

from __future__ import annotations

from collections.abc import Callable

import ngsolve
from ngsolve import CF, x

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Value

Side = Callable[[Expression], Expression]


def lifted(plane: Expression, hoop: Expression | None = None) -> Expression:
    """A vector has no hoop part. That of a tensor is by default its radial one."""
    if plane.dim == 2:
        return CF((plane[0], plane[1], 0))
    if tuple(plane.dims) != (2, 2):
        return plane
    corner = plane[0, 0] if hoop is None else hoop
    return CF((plane[0, 0], plane[0, 1], 0, plane[1, 0], plane[1, 1], 0, 0, 0, corner), dims=(3, 3))


def lowered(value: Value) -> Value:
    """The part in the plane. What is plane already stays as it is."""
    if isinstance(value, Revolved):
        return value.plane
    if isinstance(value, tuple | list) and len(value) == 3:
        return tuple(map(lowered, value[:2]))
    if not isinstance(value, CF) or tuple(value.dims) not in ((3,), (3, 3)):
        return value
    if value.dim == 3:
        return CF((value[0], value[1]))
    return CF(tuple(value[i, j] for i in (0, 1) for j in (0, 1)), dims=(2, 2))


class _Sided(CF):
    """An expression in some functions, which hands `Trace` and `Other` on to them."""

    def __init__(self, make: Callable[[Side], Expression]) -> None:
        super().__init__(make(lambda each: each))
        self._make = make

    def Trace(self) -> Expression:
        return self._make(lambda each: each.Trace())

    def Other(self, bnd: Value = None) -> Expression:
        given = () if bnd is None else (lowered(bnd),)
        return self._make(lambda each: each.Other(*given))


class Revolved(CF):
    """A field of which NGSolve's `grad`, `Grad` and `div` have the hoop term.

    Within `core` of the axis, that term passes into its limit there.
    """

    derivname = ""

    def __init__(self, plane: Expression, core: float) -> None:
        super().__init__(lifted(plane))
        self.plane, self._core = plane, core

    def Trace(self) -> Expression:
        return Revolved(self.plane.Trace(), self._core)

    def Other(self, bnd: Value = None) -> Expression:
        return Revolved(self.plane.Other(*(() if bnd is None else (lowered(bnd),))), self._core)

    def Deriv(self) -> Expression:
        return self.Operator("div" if self.plane.derivname == "div" else "grad")

    def Operator(self, name: str) -> Expression:
        u = self.plane
        if u.dim == 1 and name.lower() == "grad":
            return _Sided(lambda side: lifted(side(ngsolve.grad(u))))
        if u.dim == 1 and name == "hesse":
            radial = ngsolve.grad(u)[0]
            return lifted(second := u.Operator(name).Reshape((2, 2)), self._hoop(radial, second))
        if u.dim != 2 or name not in ("grad", "Grad", "div"):
            raise SetupError(f'the operator "{name}" of this field has no axisymmetric form.')

        def make(side: Side) -> Expression:
            gradient = side((ngsolve.grad if name == "grad" else ngsolve.Grad)(u))
            hoop = self._hoop(side(u)[0], gradient)
            if name != "div":
                return lifted(gradient, hoop)
            is_exact = getattr(u, "derivname", "") == "div"
            return hoop + (side(u.Deriv()) if is_exact else gradient[0, 0] + gradient[1, 1])

        return _Sided(make)

    def _hoop(self, radial: Expression, gradient: Expression) -> Expression:
        """`radial / x`. A branch for the axis would count as a jump in the data."""
        square = self._core**2
        return (x * radial + square * gradient[0, 0]) * (1 / (x * x + square))
