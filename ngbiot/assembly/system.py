"""The assembled system `d(C U)/dt + N dU/dt + M U + G(U) = F(t)`.

U holds the fields, and after them the multipliers of oblique constraints and of ties.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ngbiot import clock
from ngbiot.assembly import terms
from ngbiot.assembly.cells import Cells, Piece, pieces
from ngbiot.assembly.cuts import cuts_in, identity
from ngbiot.assembly.essential import Essential
from ngbiot.assembly.forms import placed
from ngbiot.assembly.levels import Past
from ngbiot.assembly.multipliers import Multipliers
from ngbiot.assembly.partition import Partition
from ngbiot.assembly.points import point_load
from ngbiot.assembly.rims import Rim
from ngbiot.assembly.shares import Whole
from ngbiot.assembly.ties import Ties, ties_of
from ngbiot.assembly.traces import expansion
from ngbiot.assembly.tracking import Inputs, Tracked
from ngbiot.assembly.uniform import find_uniform
from ngbiot.model.data.expressions import is_timed
from ngbiot.model.data.settings import Controls
from ngbiot.model.hooks import blaming
from ngbiot.model.items import Field
from ngbiot.model.model import Model
from ngbiot.runtime import memory, ranks
from ngbiot.runtime.split import Split


class System:
    """All methods but `prepare` work at the present `ngbiot.t`, inside `clock.at`.

    The matrices, `nonlinear`, `load` and `own_residual` are on this process's unknowns, as the
    `partition` has them. All else is on the whole.
    """

    def __init__(self, model: Model) -> None:
        self.model, layout, read = model, model.layout, model.read
        cells = Cells(model.space, expansion=expansion(model) if model.traces else None)
        # NGSolve folds a product with zero into a constant.
        found = [piece for piece in pieces(model) if "test" in read(piece.integrand).leaves]
        in_matrices = (read(p.integrand) for p in found if p.kind not in ("load", "offset"))
        shared = frozenset(identity(cut) for node in in_matrices for cut in cuts_in(node))
        self.whole = Whole(model, cells, found, shared)
        self.controls = Controls(model.inputs + model.derived)
        self.first_setting = self.controls.now()

        self.essential = Essential(model)
        self.used = layout.used()
        free = self.used.copy()
        free[self.essential.dofs] = False
        self.size = layout.size
        self.multipliers: dict[Field, tuple[slice, Multipliers]] = {}
        for field in layout.fields:
            if sources := [s for s in self.essential.oblique if s.constraint.field is field]:
                rows = Multipliers(model, field, sources, ~free)
                if rows.size:
                    self.multipliers[field] = slice(self.size, self.size + rows.size), rows
                    self.size += rows.size
        self.ties: list[tuple[slice, Ties]] = []
        for own in ties_of(model, free, self._oblique_rows()):
            self.ties.append((slice(self.size, self.size + own.size), own))
            self.size += own.size
        following = [(f, rows) for f, (_, rows) in self.multipliers.items() if rows.follows]
        helping = find_uniform(
            model,
            [rows for _, rows in self.ties],
            free,
            [self._acting(*each) for each in following],
        )
        # What the multipliers of a field add to the `uniform` ones of the ties.
        self.beside_ties = {f: each for (f, _), each in zip(following, helping, strict=True)}
        # Each block of multipliers, with the field that they hold.
        self.held: list[tuple[Field, slice, Multipliers | Ties]] = [
            *((field, place, rows) for field, (place, rows) in self.multipliers.items()),
            *((rows.field, place, rows) for place, rows in self.ties),
        ]
        # The field of each block.
        self.fields = [*layout.fields, *(field for field, _, _ in self.held)]
        self.free = np.pad(free, (0, self.size - layout.size), constant_values=True)
        self.used = np.pad(self.used, (0, self.size - layout.size), constant_values=True)
        # The unknowns of each field, then those of each field's multipliers.
        self.blocks = [*layout.dofs.values(), *(place for _, place, _ in self.held)]

        self.partition = Partition(self.blocks)
        self.vertex_owners = np.zeros(layout.mesh.nv, np.int32)
        if ranks.count() > 1:
            from ngbiot.assembly.portions import Portion

            tied = [np.zeros(0, int), *(rows.vertices for _, _, rows in self.held)]
            cells = portion = Portion(model, cells, self.blocks, np.concatenate(tied))
            self.partition, self.vertex_owners = portion.partition, portion.vertex_owners
            memory.release_freed()
        self._site = site = terms.Site(cells, self.partition, read)

        self._loads = terms.loads(self._of("load"), site, shared)
        # Every process computes all of these, on a few unknowns.
        self._placed = [
            (np.arange(place.start, place.stop), rows.load) for _, place, rows in self.held
        ]
        # Each with the material in which it lies.
        self.point_loads: list[tuple[int, np.ndarray, Tracked]] = []
        for plugin, load in model.point_loads:
            with blaming(plugin):
                self.point_loads.append(point_load(model, load))
        self._placed += [(dofs, load) for _, dofs, load in self.point_loads]
        self._rims = []
        for plugin, item in model.rims:
            with blaming(plugin):
                if len((rim := Rim(model, item)).dofs):
                    self._rims.append(rim)
                    inputs = Inputs([rim.weight * rim.gradient], read)
                    self._placed.append((rim.dofs, Tracked(rim.load, inputs)))
        self._offsets = terms.loads(self._of("offset"), site, shared)
        self.nonlinear = None
        if self._of("nonlinear"):
            self.nonlinear = terms.Nonlinear(self._of("nonlinear"), site)
        self.has_content = bool(self._of("content", "offset"))
        self.content_varies = Inputs(
            [p.integrand for p in self._of("content", "offset")], read
        ).varies
        self._ranged = Inputs([cf for _, cf, _, _ in model.data.varying], read)
        self._in_range: object = None

    def _oblique_rows(self) -> list[sparse.csr_array]:
        return [
            self._acting(f, rows) for f, (_, rows) in self.multipliers.items() if not rows.follows
        ]

    def _acting(self, field: Field, rows: Multipliers) -> sparse.csr_array:
        """For each multiplier, the forces that it exerts."""
        layout, blocks = self.model.layout, {f: -each for f, each in rows.follows.items()}
        parts = (placed(b, 0, layout.dofs[f].start, layout.size) for f, b in blocks.items())
        return sum(parts, placed(rows.holds, 0, layout.dofs[field].start, layout.size))[: rows.size]

    def tie_forces(self, values: np.ndarray) -> np.ndarray:
        """What the ties take out of each equation."""
        forces = np.zeros(self.size)
        for place, rows in self.ties:
            forces[: rows.acts.shape[1]] += rows.acts.T @ values[place]
        return forces

    def _of(self, *kinds: str) -> list[Piece]:
        return [piece for piece in self.whole.pieces if piece.kind in kinds]

    @cached_property
    def _matrices(self) -> tuple[terms.Matrix, terms.Matrix]:
        rate = stiffness = sparse.csr_array((self.size, self.size))
        dofs, site = self.model.layout.dofs, self._site
        for field, (place, rows) in self.multipliers.items():
            holds = placed(rows.holds, place.start, dofs[field].start, self.size)
            stiffness = stiffness + holds + holds.T
            for other, block in rows.follows.items():
                follows = placed(block, place.start, dofs[other].start, self.size)
                rate, stiffness = rate - follows, stiffness - follows.T
        for place, tied in self.ties:
            holds, acts = (placed(m, place.start, 0, self.size) for m in (tied.holds, tied.acts))
            stiffness = stiffness + holds + acts.T
        rates = terms.parts(self._of("content", "rate"), site)
        if self.content_varies:
            rates = [*terms.parts(self._of("rate"), site), self._content.as_part()]
        springs = terms.parts(self._of("stiffness"), site)
        springs += [terms.diagonal(rim, site) for rim in self._rims]
        split = self.partition.split
        return terms.Matrix(rates, split(rate)), terms.Matrix(springs, split(stiffness))

    @cached_property
    def _content(self) -> terms.Matrix:
        parts = terms.parts(self._of("content"), self._site)
        return terms.Matrix(parts, Split(sparse.csr_array((self.partition.size,) * 2)))

    def matrices(self) -> tuple[Split, Split]:
        """C + N and M: the same objects while they do not change."""
        if (fingerprint := self._ranged.fingerprint()) != self._in_range:
            self.model.data.check_varying(clock.t.Get())
            self._in_range = fingerprint
        rate, stiffness = self._matrices
        return rate.now(), stiffness.now()

    def content(self, values: np.ndarray) -> np.ndarray:
        """`C U`; then its parts at the vertices of `whole.borders`, and in `whole.linings`."""
        whole = self.partition.whole(self.own_content()(self.partition.part(values)))
        dofs = self.model.layout.dofs
        parts = [b.share.content(values)[dofs[b.field]][b.vertices] for b in self.whole.borders]
        count = self.model.layout.mesh.nv
        totals = [
            each.share.content(values)[dofs[each.field]][:count].sum()
            for each in self.whole.linings
        ]
        return np.concatenate([whole, *parts, totals])

    def gain(self, past: Past) -> np.ndarray | None:
        """The part of the content's rate that is due to changes in the data since some levels."""
        known = [(weight, each) for weight, each in past if each.content is not None]
        if not known:
            return None
        self.matrices()  # This checks the data first.
        gains = (w * (self.content(each.values) - each.content) for w, each in known)
        gain = sum(gains, np.zeros(1))
        return gain if gain.any() else None

    def own_content(self) -> Callable[[np.ndarray], np.ndarray]:
        """`C U` on this process's unknowns, as a function that keeps the present data."""
        matrix, offsets = self._content.now(), [offset() for offset in self._offsets]
        return lambda values: sum(offsets, matrix @ values)

    def content_sizes(self, values: np.ndarray) -> np.ndarray:
        """The sum of the absolute values of the terms in each row of `C U`."""
        return self.partition.whole(self._content.now().term_sizes(self.partition.part(values)))

    def load(self) -> np.ndarray:
        load = sum((part() for part in self._loads), np.zeros(self.partition.size))
        for dofs, part in self._placed:
            self.partition.add(load, dofs, part())
        return load

    def residual(self, values: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """`F - (C + N) rates - M values - G(values)`; on fixed unknowns, minus the reaction."""
        part = self.partition.part
        return self.partition.whole(self.own_residual(part(values), part(rates), self.load()))

    def own_residual(self, values: np.ndarray, rates: np.ndarray, load: np.ndarray) -> np.ndarray:
        rate, stiffness = self.matrices()
        residual = load - (rate @ rates + stiffness @ values)
        return np.asarray(residual - self.nonlinear(values) if self.nonlinear else residual)

    def coefficients(self) -> list[np.ndarray]:
        """Numbers that change whenever the matrices or the nonlinear terms do."""
        found, partition = [np.zeros(0)], self.partition
        if self._in_matrices.varies:
            vector = partition.part(np.random.default_rng(0).uniform(1, 2, self.size))
            images = [partition.whole(matrix @ vector) for matrix in self.matrices()]
            found = [image[block] for image in images for block in self.blocks]
        offsets = [partition.whole(each()) for each in self._offsets]
        return [*found, *self._in_nonlinear.factors()[:, None], *offsets]

    @cached_property
    def has_timed_coefficients(self) -> bool:
        """Whether C, N or M may depend on the time."""
        found = [p.integrand for p in self._of("content", "offset", "rate", "stiffness")]
        found += [rim.weight for rim in self._rims]
        return any(is_timed(self.model.read(each)) for each in found)

    @cached_property
    def _in_matrices(self) -> Inputs:
        found = self._of("content", "rate", "stiffness")
        return Inputs([piece.integrand for piece in found], self.model.read)

    @cached_property
    def _in_nonlinear(self) -> Inputs:
        return Inputs([piece.integrand for piece in self._of("nonlinear")], self.model.read)

    def prepare(self, times: Sequence[float]) -> None:
        """Get ready for a run through these times."""
        for tracked in [*self._loads, *(load for _, load in self._placed), *self.essential.tracked]:
            tracked.prepare(times)
