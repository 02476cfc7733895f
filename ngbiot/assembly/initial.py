"""The vector of unknowns at the start."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import ngsolve
import numpy as np

from ngbiot.assembly.forms import LoadForm, bilinear_form
from ngbiot.assembly.transfer import transferred
from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Value
from ngbiot.model.data.coefficients import Coefficient
from ngbiot.model.data.copying import frozen
from ngbiot.model.data.expressions import Node, NotRebuilt, Reader, rewritten, walk
from ngbiot.model.data.placing import expressions_in
from ngbiot.model.data.settings import Controls
from ngbiot.model.hooks import blaming, describe
from ngbiot.model.items import Field
from ngbiot.model.layout import bits
from ngbiot.model.model import Model
from ngbiot.model.points import home_of
from ngbiot.model.rules import is_zero
from ngbiot.model.surfaces import Surface


class Start:
    """Zero, overridden by the `inherited` functions, then by the plugins, then by what is `given`.

    Constraints are not applied, so data that does not fit them acts as a sudden load. What follows
    from a `Parameter` or from the model's data is as those are now. Call it inside `clock.at`.
    """

    def __init__(
        self, model: Model, given: Mapping[Field | str, Value], inherited: Mapping[Field, Value]
    ) -> None:
        self._model = model
        self._given = {model.layout.find(key): frozen(value) for key, value in given.items()}
        self._fixed = np.zeros(model.layout.size)
        self._following: dict[Field, Expression] = {}
        for field, value in {**inherited, **self._given}.items():
            cf = self._checked(field, value)
            if "parameter" in Reader()(cf).leaves:
                self._following[field] = cf
            elif not is_zero(value):
                self._interpolate(field, cf, self._fixed)
        fixed = [value for field, value in self._given.items() if field not in self._following]
        self._as_read = Controls(map(Reader(), expressions_in(fixed))).now()
        self._derived: dict[Field, tuple[object, Expression, Expression]] = {}
        for plugin, item in model.starts:
            with blaming(plugin):
                if model.context._own(item.field) in self._derived:
                    other = describe(self._derived[item.field][0])
                    raise SetupError(f"{other} gives the start of {item.field} too. Remove one.")
                weight = model.context.coefficient(item.weight, item.field.region)
                value = _shaped(model, item.field, "the initial value", item.value)
                self._derived[item.field] = plugin, value, weight
        self.controls = Controls([*model.derived, *map(Reader(), self._following.values())])

    def given(self) -> dict[str, Expression]:
        """What was given, by label, as it was read."""
        layout = self._model.layout
        return {
            f.label: self._following[f] if f in self._following else layout.function(f, self._fixed)
            for f in self._given
        }

    @contextmanager
    def as_given(self) -> Iterator[dict[str, Value]]:
        """What was given, for another mesh. Meanwhile its functions are as they were when read."""
        with self._as_read.held():
            yield {field.label: value for field, value in self._given.items()}

    def values(self) -> np.ndarray:
        values, layout = self._fixed.copy(), self._model.layout
        for field, cf in self._following.items():
            self._interpolate(field, cf, values)
        values = self.completed(values, keep=frozenset(self._given))
        for field in layout.fields:
            if not np.isfinite(values[layout.dofs[field]]).all():
                raise SetupError(f"The initial value of {field} is NaN or infinite somewhere.")
        return values

    def completed(self, values: np.ndarray, keep: frozenset[Field] = frozenset()) -> np.ndarray:
        """The values, with the fields that follow from the others computed anew."""
        model, values = self._model, values.copy()
        model.values.fill(values)
        model.rates.fill(np.zeros_like(values))
        for field, (plugin, value, weight) in self._derived.items():
            if field not in keep:
                with blaming(plugin):
                    _project(model, field, value, weight, values)
        return values

    def _checked(self, field: Field, value: Value) -> Expression:
        name, layout = f"The initial value of {field}", self._model.layout
        if isinstance(value, ngsolve.GridFunction) and "Facet" in type(value.space).__name__:
            if not _is_alike(value.space, layout.parts[field][0].space):
                raise SetupError(
                    f"{name} lives on the facets of another mesh or space, and cannot be carried "
                    "over. Give the fields one by one, with a function on the cells for this one."
                )
            return value

        def rule(node: Node) -> Expression | None:
            leaves = [n.cf for n in walk([node]) if n.kind == "grid function"]
            if all(each.space.mesh is layout.mesh for each in leaves):
                return node.cf
            if node.kind != "grid function" and "GridFunctionCoefficient" not in node.name:
                return None
            home = home_of(leaves[0].space)
            return transferred(node.cf, home, layout.region(field), max(int(field.order), 1))

        def moved(part: Value) -> Value:
            if isinstance(part, Mapping):
                return {key: moved(each) for key, each in part.items()}
            if isinstance(part, list | tuple):
                return [moved(each) for each in part]
            return rewritten(Reader()(part), rule) if isinstance(part, ngsolve.CF) else part

        try:
            value = moved(value) if expressions_in(value) else value
        except SetupError as error:
            raise SetupError(f"{name}: {error}") from None
        except NotRebuilt:
            pass  # Any gaps get a warning.
        return _shaped(self._model, field, name, value)

    def _interpolate(self, field: Field, cf: Expression, values: np.ndarray) -> None:
        model, layout = self._model, self._model.layout
        held = [c.surface._patches for _, c in model.constraints if c.field is field]
        for part in layout.parts[field]:
            function = ngsolve.GridFunction(part.space, autoupdate=False)
            if isinstance(cf, ngsolve.GridFunction) and _is_alike(cf.space, part.space):
                values[part.dofs] = cf.vec.FV().NumPy()
                continue
            dual = not layout.fills_cells(field) and not issubclass(field.space, ngsolve.SurfaceL2)
            function.Set(cf, definedon=layout.home(field, part), dual=dual)
            values[part.dofs] = function.vec.FV().NumPy()
            patches = frozenset().union(*held) & layout.patches(part.materials)
            if patches and "grid function" not in Reader()(cf).leaves:
                # Interpolated like boundary data, a value that fits its constraint does so exactly.
                surface = Surface(model.data, patches, part.materials)
                function.Set(
                    surface.from_inside(cf), definedon=surface.region, dual=True, bonus_intorder=2
                )
                trace = function.vec.FV().NumPy()
                on = bits(part.space.GetDofs(surface.region)) & np.isfinite(trace)
                values[part.dofs][on] = trace[on]


def _is_alike(one: ngsolve.FESpace, two: ngsolve.FESpace) -> bool:
    """Whether the unknowns of a function that has no values inside cells can be taken over."""
    same = type(one) is type(two) and one.mesh is two.mesh and one.ndof == two.ndof
    return same and "Facet" in type(one).__name__


def _shaped(model: Model, field: Field, name: str, value: Value) -> Expression:
    shape, dim = model.layout.shape(field), model.topology.dim
    if shape in ((), (dim,)):
        coefficient = Coefficient(name, value, shape="vector" if shape else "scalar")
        return model.context.coefficient(coefficient, field.region)
    cf = ngsolve.CF((0,) * int(np.prod(shape)), dims=shape)
    cf = cf if is_zero(value) else Coefficient(name, 0)._convert(value)
    if tuple(cf.dims) != shape:
        raise SetupError(f"{name} must have {' x '.join(map(str, shape))} components.")
    return cf


def _project(
    model: Model, field: Field, value: Expression, weight: Expression, values: np.ndarray
) -> None:
    for part in model.layout.parts[field]:
        trial, test = part.space.TnT()
        cells, is_outer = model.layout.home(field, part), not model.layout.fills_cells(field)
        # The other fields may have a higher order than this one.
        measure = (
            ngsolve.ds if field.boundary else partial(ngsolve.dx, element_boundary=is_outer)
        )(definedon=cells, bonus_intorder=model.data.extra_order + 2)
        form = LoadForm([weight * ngsolve.InnerProduct(value, test) * measure], part.space)
        load = form.Assemble().vec
        values[part.dofs] = 0
        if load.FV().NumPy().any():
            integral = weight * ngsolve.InnerProduct(trial, test) * measure
            mass = bilinear_form([integral], part.space).Assemble().mat
            free = part.space.FreeDofs() & part.space.GetDofs(cells)
            solution = load.CreateVector()
            solution.data = mass.Inverse(free, inverse="sparsecholesky") * load
            values[part.dofs] = solution.FV().NumPy()
