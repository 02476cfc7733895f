"""What follows from the plugins' displacement and stresses once those have been added up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import ngsolve
from ngsolve import CF, Id, IfPos, InnerProduct, Sym, Trace, sqrt

from ngbiot.measures.source import Piece, Quantity
from ngbiot.model.model import Model

_RANKS = "max", "middle", "min"


def extra_outputs(model: Model, given: Mapping[str, Quantity]) -> Iterator[Quantity]:
    def extra(
        name: str, of: Quantity, take: Callable[[Piece], CF], shown: bool = False
    ) -> Quantity:
        values = [(piece.materials, take(piece)) for piece in of.pieces]
        # Compiled, the stress is worked out once, however often it occurs.
        pieces = [Piece(m, cf.Compile() if model.read(cf).compiles else cf) for m, cf in values]
        return Quantity(name, pieces, is_extra=True, is_shown=shown)

    def strain(piece: Piece) -> CF:
        with model.data.in_dimensions(3 if model.revolution else model.topology.dim):
            return Sym(ngsolve.Grad(model.data.as_field(piece.value)))

    moved = given.get("displacement")
    if moved and all(p.field and p.field.space is ngsolve.VectorH1 for p in moved.pieces):
        yield extra("strain", moved, strain, shown=True)
    for name in ("stress", "effective_stress"):
        if (stress := given.get(name)) is None or stress.dims not in ((2, 2), (3, 3)):
            continue
        if name == "stress":
            yield extra("von_mises_stress", stress, lambda p: _von_mises(p.whole), shown=True)
        if model.topology.dim == 2:
            yield extra(f"{name}_zz", stress, lambda piece: piece.whole[2, 2])
        roots = {p: _principal(p.whole, model.topology.dim) for p in stress.pieces}
        for number, rank in enumerate(_RANKS):
            own = {piece: found[number] for piece, found in roots.items()}
            yield extra(f"{rank}_principal_{name}", stress, own.__getitem__)


def _deviator(stress: CF) -> CF:
    return stress - Trace(stress) / 3 * Id(3)


def _von_mises(stress: CF) -> CF:
    deviator = _deviator(stress)
    return sqrt(1.5 * InnerProduct(deviator, deviator))


def _principal(stress: CF, dim: int) -> tuple[CF, CF, CF]:
    """From the largest down: by Mohr's circle in 2D, and else by the Lode angle."""
    if dim == 2:
        centre, beyond = (stress[0, 0] + stress[1, 1]) / 2, stress[2, 2]
        radius = ngsolve.Norm(CF((stress[0, 0] - centre, (stress[0, 1] + stress[1, 0]) / 2)))
        high, low = centre + radius, centre - radius
        middle = IfPos(beyond - high, high, IfPos(low - beyond, low, beyond))
        return IfPos(beyond - high, beyond, high), middle, IfPos(low - beyond, beyond, low)
    mean, size = Trace(stress) / 3, 2 / 3 * _von_mises(stress)
    cosine = 4 * ngsolve.Det(1 / (size + 1e-150) * _deviator(Sym(stress)))
    angle = ngsolve.acos(IfPos(cosine - 1, 1, IfPos(-1 - cosine, -1, cosine))) / 3
    high, middle, low = (mean + size * ngsolve.cos(angle - k * ngsolve.pi / 1.5) for k in range(3))
    return high, middle, low
