"""Wells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ngbiot import Coefficient, Context, Field, PointLoad, StateContext, Total, hookimpl
from ngbiot_physics.arguments import checking, conserved_field, shown
from ngbiot_physics.companions import require_free
from ngbiot_physics.protocols import Bed, Value


class PointSource:
    """A well: fluid is injected into a porous medium at one point.

    `rate` is a volume per time (in 2D, per unit of depth), and negative for extraction. It may
    depend on time. Weak form: the load `rate w(point)`.

    In an axisymmetric model the point is a ring, and the rate is that of all of it. In place of the
    medium it takes any conserved field.
    """

    def __init__(self, bed: Bed | Field, point: Sequence[float], rate: Value) -> None:
        self.bed, self.point = bed, point
        with checking(self):
            conserved_field(bed)
            self.rate = Coefficient("rate", rate)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)}, {self.point})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[PointLoad]:
        require_free(context, conserved_field(self.bed))
        yield PointLoad(conserved_field(self.bed), self.point, self.rate)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        yield Total("source", PointLoad(conserved_field(self.bed), self.point, self.rate))
