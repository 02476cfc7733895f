"""The vector of unknowns at the start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ngsolve
import numpy as np

from ngbiot.assembly.essential import bits
from ngbiot.assembly.forms import bilinear_form, linear_form
from ngbiot.errors import SetupError
from ngbiot.kinds import Value
from ngbiot.model.coefficients import Coefficient
from ngbiot.model.context import joined
from ngbiot.model.expressions import Reader
from ngbiot.model.hooks import blaming, describe
from ngbiot.model.items import Field, InitialValue
from ngbiot.model.model import Model
from ngbiot.model.rules import is_zero
from ngbiot.model.surfaces import Surface


def initial_values(
    model: Model, given: Mapping[Any, Any], inherited: Mapping[Field, Value]
) -> np.ndarray:
    """Zero, overridden by the `inherited` functions, then by the plugins, then by what is `given`.

    Constraints are not applied, so data that does not fit them acts as a sudden load.
    """
    layout = model.layout
    values = np.zeros(layout.size)
    own = {layout.find(key): value for key, value in given.items()}
    for field, value in {**inherited, **own}.items():
        _interpolate(model, field, value, values)
    derived = model.derive(
        "ngbiot_initial_values",
        lambda field: joined(layout.pieces(field, values)),
        lambda field: joined(layout.pieces(field, np.zeros_like(values))),
    )
    authors: dict[Field, object] = {}
    for plugin, item in derived:
        with blaming(plugin):
            if authors.setdefault(model.context._own(item.field), plugin) is not plugin:
                other = describe(authors[item.field])
                raise SetupError(f"{other} gives the start of {item.field} too. Remove one.")
            if item.field not in own:
                _project(model, item, values)
    for field in layout.fields:
        if not np.isfinite(values[layout.dofs[field]]).all():
            raise SetupError(f"The initial value of {field} is NaN or infinite somewhere.")
    return values


def _interpolate(model: Model, field: Field, value: Value, values: np.ndarray) -> None:
    layout = model.layout
    shape = "vector" if layout.is_vector(field) else "scalar"
    coefficient = Coefficient(f"The initial value of {field}", value, shape=shape)
    cf = model.context.coefficient(coefficient, field.region)
    if is_zero(value):
        return
    held = [c.surface._patches for _, c in model.constraints if c.field is field]
    for part in layout.parts[field]:
        function = ngsolve.GridFunction(part.space, autoupdate=False)
        function.Set(cf, definedon=model.topology.volume(part.materials))
        values[part.dofs] = function.vec.FV().NumPy()
        patches = frozenset().union(*held) & layout.patches(part.materials)
        if patches and "grid function" not in Reader()(cf).leaves:
            # Interpolated as boundary data is, a value that fits its constraint does so exactly.
            surface = Surface(model.data, patches, part.materials)
            function.Set(
                surface.from_inside(coefficient),
                definedon=surface.region,
                dual=True,
                bonus_intorder=2,
            )
            trace = function.vec.FV().NumPy()
            on = bits(part.space.GetDofs(surface.region)) & np.isfinite(trace)
            values[part.dofs][on] = trace[on]


def _project(model: Model, item: InitialValue, values: np.ndarray) -> None:
    value = model.context.coefficient(item.value, item.field.region)
    weight = model.context.coefficient(item.weight, item.field.region)
    for part in model.layout.parts[item.field]:
        trial, test = part.space.TnT()
        cells = model.topology.volume(part.materials)
        # The other fields may have a higher order than this one.
        measure = ngsolve.dx(definedon=cells, bonus_intorder=model.data.extra_order + 2)
        load = linear_form([weight * value * test * measure], part.space).Assemble().vec
        values[part.dofs] = 0
        if load.FV().NumPy().any():
            mass = bilinear_form([weight * trial * test * measure], part.space).Assemble().mat
            solution = load.CreateVector()
            solution.data = mass.Inverse(part.space.FreeDofs(), inverse="sparsecholesky") * load
            values[part.dofs] = solution.FV().NumPy()
