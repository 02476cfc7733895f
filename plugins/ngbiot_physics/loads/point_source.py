"""Wells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ngbiot import Coefficient, Context, PointLoad, StateContext, Total, hookimpl
from ngbiot_physics.arguments import checking, require_bed, shown
from ngbiot_physics.protocols import Bed, Value


class PointSource:
    """A well: fluid is injected into a porous medium at one point.

    `rate` is a volume per time (in 2D, per unit of depth), and negative for extraction. It may
    depend on time. Weak form: the load `rate w(point)`.
    """

    def __init__(self, bed: Bed, point: Sequence[float], rate: Value) -> None:
        self.bed, self.point = bed, point
        with checking(self):
            require_bed(bed)
            self.rate = Coefficient("rate", rate)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.bed)}, {self.point})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[PointLoad]:
        yield PointLoad(self.bed.pressure, self.point, self.rate)

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Total]:
        yield Total("source", PointLoad(self.bed.pressure, self.point, self.rate))
