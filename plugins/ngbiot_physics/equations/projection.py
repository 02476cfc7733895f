"""The coupled projection of Alshehri, Cai and Shen: a start for manufactured solutions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ngsolve import CF, Grad, InnerProduct, Mesh, Sym, Trace, grad, x, y, z

from ngbiot import Coefficient, Context, Field, SetupError, Simulation, State, Term, hookimpl
from ngbiot_physics.arguments import has_pores
from ngbiot_physics.companions import is_constraint
from ngbiot_physics.protocols import Expression, Integral, Value


def coupled_projection(
    mesh: Mesh, plugins: Iterable[Any], exact: Mapping[Field, Value], *, time: float = 0.0
) -> State:
    """The discrete state that best fits smooth fields and keeps both algebraic constraints.

    The pore pressure is the Darcy projection of the exact one. Velocity with fluid pressure, and
    displacement with total pressure, are mixed elliptic projections that feel that pore pressure on
    the interface. Pass the result to `Simulation(..., initial=)`.

    Args:
        plugins: The model: one fluid, one bed, their laws, and `Fixed` conditions that hold the
            velocity, the displacement and the pore pressure somewhere. Loads play no part.
        exact: All five fields, as expressions in `ngsolve.x`, `y`, `z` and `ngbiot.t`.
    """
    plugins = list(plugins)
    laws = [each for each in plugins if hasattr(each, "role")]
    if not laws or len({(id(law.fluid), id(law.bed)) for law in laws}) > 1:
        raise SetupError(
            "coupled_projection needs one fluid and one bed, with their interface laws."
        )
    if laws[0].bed.displacement is None or any(
        is_constraint(law) or not has_pores(law.bed) for law in laws
    ):
        raise SetupError(
            "coupled_projection is defined for Biot, with laws that are no constraints. "
            "Give this model its start as initial={field: value}."
        )
    projection = _Projection(laws, exact)
    if missing := [field.label for field in projection.ngbiot_fields() if field not in exact]:
        raise SetupError(f"coupled_projection: add an exact value for {', '.join(missing)}.")
    fixed = [each for each in plugins if hasattr(each, "ngbiot_constraints") and each not in laws]
    return Simulation(mesh, [projection, *fixed], start=time).steady()


class _Projection:
    """Solves `a(U_h, V) = a(U, V)`."""

    def __init__(self, laws: list[Any], exact: Mapping[Field, Value]) -> None:
        self._laws, self._exact = laws, exact
        self._fluid, self._bed = laws[0].fluid, laws[0].bed

    def __repr__(self) -> str:
        return "coupled_projection"

    @hookimpl
    def ngbiot_fields(self) -> list[Field]:
        return [self._fluid.velocity, self._fluid.pressure, *self._bed.ngbiot_fields()]

    @hookimpl
    def ngbiot_checks(self, context: Context) -> list[Any]:
        return [claim for law in self._laws for claim in law.ngbiot_checks(context)]

    @hookimpl
    def ngbiot_terms(self, context: Context) -> Iterator[Term]:
        fields, dim = self.ngbiot_fields(), context.dim
        shapes = "vector", "scalar", "vector", "scalar", "scalar"
        exact = [
            context.coefficient(
                Coefficient(f"the exact {field}", self._exact[field], shape=shape), field.region
            )
            for field, shape in zip(fields, shapes, strict=True)
        ]

        def derivative(cf: Expression) -> Expression:
            columns = CF(tuple(cf.Diff(axis) for axis in (x, y, z)[:dim]))
            return columns if cf.dim == 1 else columns.Reshape((dim, dim)).trans

        yield Term(
            "projection", "stiffness", self._form(context, list(map(context.trial, fields)), Grad)
        )
        yield Term("projection", "load", self._form(context, exact, derivative))

    def _form(
        self,
        context: Context,
        values: list[Expression],
        gradient: Callable[[Expression], Expression],
    ) -> Integral:
        fluid, bed = self._fluid, self._bed
        u, p_f, eta, xi, p = values
        v_f, q, v_p, r, w = map(context.test, self.ngbiot_fields())
        du, deta, m = gradient(u), gradient(eta), bed.moduli(context)
        viscosity = context.coefficient(fluid.viscosity, fluid.region)
        alpha = context.coefficient(bed.alpha, bed.region)
        stokes = (
            2 * viscosity * InnerProduct(Sym(du), Grad(v_f))
            - p_f * Trace(Grad(v_f))
            - Trace(du) * q
        )
        pressure = (1 - m.rest) * xi + m.rest * (alpha * p - m.lame_lambda * Trace(deta))
        biot = 2 * m.shear * InnerProduct(Sym(deta), Grad(v_p)) - pressure * Trace(Grad(v_p))
        biot += (m.weight * (alpha * p - xi) - (1 - m.rest) * Trace(deta)) * r
        biot += (bed.mobility(context) * gradient(p)) * grad(w)
        interface = context.interface(fluid.region, bed.region)
        form = stokes * context.dx(fluid.region) + biot * context.dx(bed.region)
        form += p * ((v_f - v_p) * interface.normal) * interface.ds
        for law in self._laws:
            if hasattr(law, "friction"):
                form += (law.friction(context) * u) * v_f * law.interface(context).ds
        return form
