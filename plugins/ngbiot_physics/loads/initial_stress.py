"""The stress that the ground or a tissue has before it is strained."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from ngsolve import CF, Grad, Id, InnerProduct

from ngbiot import (
    Coefficient,
    Context,
    Output,
    SetupError,
    Simulation,
    State,
    StateContext,
    Term,
    Total,
    hookimpl,
)
from ngbiot_physics.arguments import checking, require_solid, shown
from ngbiot_physics.protocols import Expression, Value


class InitialStress:
    """The effective stress at zero strain, which adds to that of the strain. Tension is positive.

    Weak form: the load -(stress, D(v)). It does not hold itself: the loads and supports must
    balance it, or the body moves at once, as the wall of a new borehole does.

    `stress` is a number, which is isotropic; the diagonal; or the matrix. In 2D give three diagonal
    entries, or 3 x 3, to set the stress out of the plane. Otherwise that is the xx entry.
    """

    def __init__(self, physics: Any, stress: Value) -> None:
        self.physics = physics
        with checking(self):
            require_solid(physics)
            self.stress = Coefficient("stress", stress, shape="tensor")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shown(self.physics)})"

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Term:
        v = context.test(self.physics.displacement)
        return Term("initial stress", "load", -self._work(context, v) * self._dx(context))

    @hookimpl
    def ngbiot_outputs(self, context: StateContext) -> Iterator[Output | Total]:
        stress, beyond = self._stress(context)
        for name in ("stress", "effective_stress"):
            yield Output(name, self.physics.region, stress, out_of_plane=beyond)
        eta = context.value(self.physics.displacement)
        yield Total("energy", self._work(context, eta) * self._dx(context))

    def _dx(self, context: Context | StateContext) -> Any:
        return context.dx(self.physics.region)

    def _work(self, context: Context | StateContext, v: Expression) -> Expression:
        return InnerProduct(self._stress(context)[0], Grad(v))

    def _stress(self, context: Context | StateContext) -> tuple[Expression, Expression]:
        """As a matrix, and its part out of the plane."""
        given, region = self.stress, self.physics.region
        if context.dim == 2:
            given = Coefficient("stress", _each(_in_plane, given.value), shape="tensor")
        stress = context.coefficient(given, region)
        beyond = context.coefficient(_each(_out_of_plane, self.stress.value), region)
        return stress * Id(context.dim) if stress.dim == 1 else stress, beyond


def reset_displacement(state: State, plugins: Iterable[Any], **options: Any) -> Simulation:
    """A stage that starts from a state with its displacement at zero, and with its stress.

    That stress becomes each solid's `InitialStress`, in place of any in the list. The other fields
    start as they are, unless `initial=` has them. `options` are those of `Simulation`.
    """
    if not isinstance(state, State):
        raise SetupError(f"reset_displacement takes a state first, not {type(state).__name__}.")
    plugins = [each for each in plugins if not isinstance(each, InitialStress)]
    if springs := [each for each in plugins if hasattr(each, "stiffness")]:
        raise SetupError(
            f"reset_displacement would slacken {springs[0]!r}. Start with initial=state instead, "
            "and subtract that state's displacement from the results."
        )
    solids = [each for each in plugins if hasattr(each, "moduli") and each.displacement]
    zeroed = [
        getattr(each, name, None) for each in plugins for name in ("displacement", "total_pressure")
    ]
    own = [field for each in plugins for field in _fields(each)]
    labels, names = ({getattr(f, key) for f in state.fields} for key in ("label", "name"))
    # A stage may dig out or add regions, or group them otherwise. Then only the names agree.
    initial = {
        f: state[f.label if f.label in labels else f.name]
        for f in own
        if f.name in names and f not in zeroed
    }
    if not isinstance(given := options.pop("initial", {}), Mapping):
        raise SetupError("reset_displacement takes initial= as a dict, for some of the fields.")
    initial = {f: v for f, v in initial.items() if not {f, f.label, f.name} & set(given)} | {
        **given
    }
    is_turned = state.mesh.dim == 2 and state["stress"].dim == 9
    options = {"start": state.t, "axisymmetric": is_turned, **options}
    # What the pore pressure carries at zero displacement is no part of the initial stress.
    bare = Simulation(state.mesh, plugins, initial, **options).initial
    stress = state["stress"] - bare["stress"]
    if stress.dim == 4:
        beyond = state["stress_zz"] - bare["stress_zz"]
        rows = (stress[0, 0], stress[0, 1], 0), (stress[1, 0], stress[1, 1], 0), (0, 0, beyond)
        stress = CF(rows, dims=(3, 3))
    plugins += [InitialStress(solid, stress) for solid in solids]
    return Simulation(state.mesh, plugins, initial, **options)


def _fields(plugin: Any) -> list[Any]:
    found = plugin.ngbiot_fields() if hasattr(plugin, "ngbiot_fields") else []
    return list(found) if isinstance(found, Iterable) else [found]


def _each(take: Any, value: Value) -> Value:
    if isinstance(value, Mapping):
        return {key: _each(take, each) for key, each in value.items()}
    return take(value.tolist() if isinstance(value, np.ndarray) else value)


def _entries(value: Value) -> list[Value]:
    """Those of a diagonal, or the rows of a matrix; none for a scalar."""
    if isinstance(value, CF) and value.dim > 1:
        return [value[i, :] if len(value.dims) > 1 else value[i] for i in range(value.dims[0])]
    return list(value) if isinstance(value, list | tuple) else []


def _in_plane(value: Value) -> Value:
    entries = _entries(value)
    return [_in_plane(each) for each in entries[:2]] if len(entries) == 3 else value


def _out_of_plane(value: Value) -> Value:
    entries = _entries(value)
    return _out_of_plane(entries[2 if len(entries) == 3 else 0]) if entries else value
