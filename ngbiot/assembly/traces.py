"""The stand-ins for one-sided values on facets, in terms of the unknowns of the fields."""

from __future__ import annotations

from collections.abc import Iterator

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import bilinear_form, matrix_of
from ngbiot.model.data.traces import Trace, facet_space
from ngbiot.model.model import Model


def expansion(model: Model) -> sparse.csr_array:
    """The matrix from the fields' unknowns to all of `model.space`."""
    rows = [row for trace in model.traces for row in _projections(model, trace)]
    return sparse.vstack([sparse.eye_array(model.layout.size), *rows], format="csr")


def _projections(model: Model, trace: Trace) -> Iterator[sparse.csr_array]:
    """For each component, its projection on each facet from the cell on the given side."""
    topology, fields = model.topology, model.layout.space
    order = max(int(field.order) for field in model.layout.fields)
    facets = facet_space(topology.surface(trace.sides), order)
    trial, test = facets.TnT()
    bonus = model.data.extra_order
    ds = ngsolve.ds(definedon=topology.surface(trace.sides), bonus_intorder=bonus)
    mass = matrix_of(bilinear_form([trial.Trace() * test.Trace() * ds], facets))
    inverses = {}
    for side in set(trace.sides.values()):
        surface = topology.surface(index for index, own in trace.sides.items() if own == side)
        dofs = [facets.GetDofNrs(ngsolve.ElementId(facet)) for facet in surface.Elements()]
        blocks = sparse.block_diag(
            [np.linalg.inv(mass[own][:, own].toarray()) for own in map(list, dofs)]
        )
        place = np.concatenate(dofs)
        entries = blocks.data, (place[blocks.row], place[blocks.col])
        inverses[side] = sparse.csr_array(entries, shape=mass.shape)
    for component in range(trace.proxy.dim):
        value = trace.proxy.Reshape((trace.proxy.dim,))[component]
        total = sparse.csr_array((facets.ndof, fields.ndof))
        for side, inverse in inverses.items():
            dx = ngsolve.dx(
                definedon=topology.volume({side}), element_boundary=True, bonus_intorder=bonus
            )
            if trace.is_test:
                moments = matrix_of(bilinear_form([trial * value * dx], facets, fields)).T
            else:
                moments = matrix_of(bilinear_form([value * test * dx], fields, facets))
            total = total + inverse @ moments
        yield total
