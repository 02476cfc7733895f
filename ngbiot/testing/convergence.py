"""Errors against an exact solution, and the rate at which they fall."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import ngsolve
from ngsolve import CF, InnerProduct

from ngbiot import clock
from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Value
from ngbiot.measures.state import State
from ngbiot.model.data.coefficients import Coefficient, by_material
from ngbiot.model.data.expressions import piecewise
from ngbiot.model.items import Field


def error_norm(state: State, field: Field | str, exact: Value, *, norm: str = "L2") -> float:
    """The "L2" or the full "H1" norm of a field minus `exact`, on its region at the state's time.

    `exact` is data like any other; for "H1", an expression in `ngsolve.x`, `y`, `z` and `ngbiot.t`.
    """
    if norm not in ("L2", "H1"):
        raise SetupError(f'norm must be "L2" or "H1", not {norm!r}.')
    layout = state._source.layout
    field, dim = layout.find(field), layout.topology.dim
    shape = "vector" if layout.is_vector(field) else "scalar"
    given = Coefficient(f"The exact {field}", exact, shape=shape)
    pieces = by_material(given, layout.topology, layout.materials[field])
    errors = [state[field] - piecewise(pieces, everywhere=True)]
    for axis, coordinate in enumerate((ngsolve.x, ngsolve.y, ngsolve.z)[:dim] * (norm == "H1")):
        gradient = ngsolve.Grad(state[field])
        slopes = {index: CF(piece.Diff(coordinate)) for index, piece in pieces.items()}
        computed = gradient[:, axis] if shape == "vector" else gradient[axis]
        errors.append(computed - piecewise(slopes))
    square = layout.topology.weighted(ngsolve.sum(InnerProduct(e, e) for e in errors)).Compile()
    with clock.at(state.t):
        region, order = layout.region(field), 2 * field.order + 3
        return math.sqrt(ngsolve.Integrate(square, state.mesh, definedon=region, order=order))


def check_convergence(
    error: Callable[[float], float | Mapping[str, float]],
    sizes: Iterable[float],
    order: float | Mapping[str, float],
    *,
    slack: float = 0.2,
) -> dict[str, list[float]]:
    """Check that errors fall at least like `size ** (order - slack)` between the two finest sizes.

    Args:
        error: From a cell size or a step to an error, or to a dict of errors by name.
        sizes: Two or more, from coarse to fine.
        order: The expected order, or a dict of it by name.

    Returns:
        The errors at all sizes, by name. A single error has the name "error".
    """
    __tracebackhide__ = True
    sizes = list(sizes)
    if len(sizes) < 2 or not all(coarse > fine > 0 for coarse, fine in pairwise(sizes)):
        raise SetupError(f"sizes must be two or more positive numbers that fall, not {sizes}.")
    rows = [row if isinstance(row, Mapping) else {"error": row} for row in map(error, sizes)]
    errors = {name: [abs(float(row[name])) for row in rows] for name in rows[0]}
    orders = order if isinstance(order, Mapping) else dict.fromkeys(errors, order)
    if not errors or set(orders) != set(errors):
        raise SetupError(f"Give an order for each of {quoted(errors)}, not for {quoted(orders)}.")
    failures = []
    for name, values in errors.items():
        coarse, fine = values[-2:]
        measurable = 0 < coarse < math.inf and 0 < fine < math.inf
        rate = math.log(coarse / fine, sizes[-2] / sizes[-1]) if measurable else math.nan
        if not rate >= orders[name] - slack:
            table = ", ".join(f"{e:.3e} at {h:g}" for h, e in zip(sizes, values, strict=True))
            failures.append(f"{name} falls with order {rate:.2f}, not {orders[name]:g}: {table}.")
    if failures:
        raise AssertionError("\n".join(failures))
    return errors
