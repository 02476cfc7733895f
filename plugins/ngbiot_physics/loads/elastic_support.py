"""Springs that hold the solid in place."""

from __future__ import annotations

from collections.abc import Iterator

from ngbiot import Coefficient, Context, StateContext, Term, Total, hookimpl
from ngbiot_physics.arguments import checking, require_solid, shown
from ngbiot_physics.protocols import DeformableBed, Expression, Integral, Value


class ElasticSupport:
    """The force `-stiffness eta` per volume pulls the solid back. Weak form: (stiffness eta, v).

    `stiffness` is a force per volume and displacement: a scalar, a diagonal or a full tensor. In a
    plane model of a vessel it stands for the hoop stress.
    """

    def __init__(self, bed: DeformableBed, *, stiffness: Value) -> None:
        self.bed = bed
        with checking(self):
            require_solid(bed)
            self.stiffness = Coefficient("stiffness", stiffness, shape="tensor", at_least=0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        eta, v = context.trial(self.bed.displacement), context.test(self.bed.displacement)
        yield Term("support", "stiffness", self._work(context, eta, v))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        eta = context.value(self.bed.displacement)
        yield Total("energy", self._work(context, eta, eta / 2))

    def _work(self, context: Context | StateContext, eta: Expression, v: Expression) -> Integral:
        region = self.bed.region
        return (context.coefficient(self.stiffness, region) * eta) * v * context.dx(region)
