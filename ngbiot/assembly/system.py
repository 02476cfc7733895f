"""The assembled system `N dU/dt + M U + G(U) = F(t)`.

U holds the fields, and after them the multipliers of oblique constraints.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ngbiot import clock
from ngbiot.assembly import terms
from ngbiot.assembly.cells import Cells, pieces
from ngbiot.assembly.essential import Essential, bits
from ngbiot.assembly.forms import placed
from ngbiot.assembly.multipliers import Multipliers
from ngbiot.assembly.points import point_load
from ngbiot.assembly.tracking import Tracked
from ngbiot.model.hooks import blaming
from ngbiot.model.items import KINDS, Field
from ngbiot.model.model import Model
from ngbiot.runtime import ranks
from ngbiot.runtime.slabs import product


class System:
    """All methods but `prepare` and `signals` work at the present `ngbiot.t`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        layout = model.layout
        if ranks.count() > 1:
            from ngbiot.assembly.distributed import distributed_pieces

            found = distributed_pieces(model, model.read)
        else:
            found = pieces((term for _, term in model.terms), Cells(layout.space))
        # NGSolve folds a product with zero into a constant.
        found = [piece for piece in found if "test" in model.read(piece.integrand).leaves]
        self._pieces = {kind: [piece for piece in found if piece.kind == kind] for kind in KINDS}
        self.essential = Essential(model)
        free = bits(layout.space.FreeDofs())
        self.used = free.copy()
        free[self.essential.dofs] = False

        self.size = layout.size
        self.multipliers: dict[Field, tuple[slice, Multipliers]] = {}
        for field in layout.fields:
            if sources := [s for s in self.essential.oblique if s.constraint.field is field]:
                rows = Multipliers(model, field, sources, ~free)
                if rows.size:
                    self.multipliers[field] = slice(self.size, self.size + rows.size), rows
                    self.size += rows.size
        self.free = np.pad(free, (0, self.size - layout.size), constant_values=True)
        self.used = np.pad(self.used, (0, self.size - layout.size), constant_values=True)
        # The unknowns of each field, then those of each field's multipliers.
        self.blocks = [*layout.dofs.values(), *(place for place, _ in self.multipliers.values())]

        self._loads: list[tuple[slice | np.ndarray, Tracked]] = [
            (slice(None), load) for load in terms.loads(self._pieces["load"], self.size, model.read)
        ]
        self._loads += [(place, rows.load) for place, rows in self.multipliers.values()]
        for plugin, load in model.point_loads:
            with blaming(plugin):
                self._loads.append(point_load(model, load))
        self.nonlinear = None
        if self._pieces["nonlinear"]:
            self.nonlinear = terms.Nonlinear(self._pieces["nonlinear"], self.size, model.read)

    @cached_property
    def _matrices(self) -> tuple[terms.Matrix, terms.Matrix]:
        rate = stiffness = sparse.csr_array((self.size, self.size))
        dofs = self.model.layout.dofs
        for field, (place, rows) in self.multipliers.items() if ranks.is_first() else ():
            holds = placed(rows.holds, place.start, dofs[field].start, self.size)
            stiffness = stiffness + holds + holds.T
            for other, block in rows.follows.items():
                follows = placed(block, place.start, dofs[other].start, self.size)
                rate, stiffness = rate - follows, stiffness - follows.T
        return (
            terms.Matrix(self._pieces["rate"], rate, self.model.read),
            terms.Matrix(self._pieces["stiffness"], stiffness, self.model.read),
        )

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """This process's summands of N and M: the same objects as long as they do not change."""
        rate, stiffness = self._matrices
        if rate.update() | stiffness.update() or self.nonlinear:
            self.model.data.check_varying(clock.t.Get())
        return rate.value, stiffness.value

    def load(self) -> np.ndarray:
        load = np.zeros(self.size)
        for place, part in self._loads:
            load[place] += part()
        return load

    def residual(
        self, values: np.ndarray, rates: np.ndarray, load: np.ndarray | None = None
    ) -> np.ndarray:
        """`F - N rates - M values - G(values)`; on fixed unknowns, minus the reaction."""
        rate, stiffness = self.matrices()
        residual = (self.load() if load is None else load) - ranks.total(
            product(rate, rates) + product(stiffness, values)
        )
        return residual - self.nonlinear(values) if self.nonlinear else residual

    def prepare(self, times: Sequence[float]) -> None:
        """Get ready for a run through these times."""
        for tracked in self._tracked():
            tracked.prepare(times)

    def signals(self, time: float) -> np.ndarray:
        """The values of all the functions of time alone that occur in the data."""
        inputs = [each.inputs for each in self._tracked()] + [m.inputs for m in self._matrices]
        inputs += [self.nonlinear.inputs] if self.nonlinear else []
        with clock.at(time):
            return np.concatenate([each.factors() for each in inputs])

    def _tracked(self) -> list[Tracked]:
        return [*(load for _, load in self._loads), *self.essential.tracked]
