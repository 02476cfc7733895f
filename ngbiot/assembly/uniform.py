"""How ties carry a uniform pressure, whose level a sealed model leaves open."""

from __future__ import annotations

from contextlib import suppress

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.assembly.forms import LoadForm, vector_of
from ngbiot.assembly.ties import Ties
from ngbiot.errors import SetupError
from ngbiot.model.model import Model
from ngbiot.model.surfaces import Surface


def find_uniform(
    model: Model, ties: list[Ties], free: np.ndarray, others: list[sparse.csr_array]
) -> list[np.ndarray]:
    """Set the multipliers that carry a unit pressure, and give those of the `others` that help.

    At a corner, one constraint may do so for another.
    """
    layout, force = model.layout, np.zeros(model.layout.size)
    found = [(r.tie, r) for r in ties if layout.is_vector(r.field) and not r.tie.one_way]
    ends = {
        (own, patch)
        for tie, _ in found
        for own, surface in ((tie.field, tie.surface), (tie.to, tie.other_surface))
        for patch in surface._patches
        if own.space is ngsolve.VectorH1
    }
    for own, patch in sorted(ends, key=lambda end: (end[0].label, end[1])):
        (part,), surface = (
            layout.parts[own],
            Surface(model.data, frozenset({patch}), layout.materials[own]),
        )
        with suppress(SetupError):  # A surface inside the region carries none.
            integrand = layout.topology.weighted(part.space.TestFunction() * surface.normal)
            force[part.dofs] += vector_of(LoadForm([integrand * surface.ds], part.space))
    if not found:
        return [np.zeros(each.shape[0]) for each in others]
    from scipy.sparse.linalg import spsolve

    fitted = free.copy()
    for own in (each for each in layout.fields if each.space is ngsolve.NumberSpace):
        fitted[layout.dofs[own]] = False
    blocks = [*(each.holds for _, each in found), *others]
    rows = sparse.vstack(blocks) @ sparse.diags_array(1.0 * fitted)
    scales = 1 / np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-300)
    rows = sparse.diags_array(scales) @ rows
    gram = (rows @ rows.T + 1e-15 * sparse.eye_array(rows.shape[0])).tocsc()
    amounts = np.atleast_1d(spsolve(gram, rows @ force))
    amounts[abs(amounts) < 1e-13 * abs(amounts).max()] = 0
    parts = np.split(scales * amounts, np.cumsum([each.shape[0] for each in blocks])[:-1])
    for (_, each), values in zip(found, parts, strict=False):
        each.uniform = values
    return parts[len(found) :]
