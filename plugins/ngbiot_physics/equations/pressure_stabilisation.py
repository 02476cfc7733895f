"""A pore pressure that does not oscillate at small steps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from ngsolve import CF, grad, specialcf

from ngbiot import Context, Diffusion, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, require, require_bed, shown
from ngbiot_physics.companions import require_once
from ngbiot_physics.protocols import Bed, DeformableBed, Expression, Integral


class PressureStabilisation:
    """Widens a boundary layer of the pore pressure that is thinner than the cells.

    Weak form, with capacity = storage + alpha^2 / (lambda + 2 mu) and the cell size h:

        (capacity (h / order)^2 grad dp/dt, grad w)

    Here h^2 is a tensor, so a flat cell counts with its extent in each direction. The term keeps
    the fluid's volume, leaves steady states as they are, and makes an error of second order in h.
    """

    def __init__(self, bed: Bed) -> None:
        self.bed = cast(DeformableBed, bed)  # A rigid one needs only its `storage`.
        with checking(self):
            require_bed(bed)
            elastic = () if bed.displacement is None else ("alpha", "moduli")
            require(bed, "a porous medium such as Biot", "storage", *elastic)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        require_once(context, self, "bed")
        p, w = context.trial(self.bed.pressure), context.test(self.bed.pressure)
        yield Term("stabilisation", "rate", self._form(context, grad(p), grad(w)))

    @hookimpl
    def ngbiot_checks(self, context: Context) -> Iterator[Diffusion]:
        # No step is too small any more.
        yield Diffusion(self.bed.pressure, 1e200)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        gradient = grad(context.value(self.bed.pressure))
        yield Total("energy", self._form(context, gradient, gradient / 2))

    def _form(self, context: Context | StateContext, one: Expression, two: Expression) -> Integral:
        bed, dim = self.bed, context.dim
        capacity = context.coefficient(bed.storage, bed.region)
        if bed.displacement is not None:
            alpha = context.coefficient(bed.alpha, bed.region)
            capacity = capacity + alpha * alpha * bed.moduli(context).compliance
        # Half the sum of e e^T over the edges e of a simplex, whichever vertex comes first.
        entries = tuple(dim if i == j else -1 for i in range(dim) for j in range(dim))
        jacobian = specialcf.JacobianMatrix(dim)
        extent = jacobian * CF(entries, dims=(dim, dim)) * jacobian.trans / 2
        return capacity / bed.pressure.order**2 * (extent * one) * two * context.dx(bed.region)
