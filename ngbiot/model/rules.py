"""What a model must obey before anything is assembled."""

from __future__ import annotations

import warnings
from itertools import combinations
from numbers import Real
from typing import Any

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Summand, Value
from ngbiot.mesh.cells import elements_of
from ngbiot.model.data.coefficients import Coefficient
from ngbiot.model.data.expressions import Node, is_on_skeleton, is_on_surface, summands
from ngbiot.model.data.sides import is_discontinuous, stray
from ngbiot.model.hooks import blaming, describe
from ngbiot.model.installed import laws_for
from ngbiot.model.items import AXES, ROLES, Constraint, Field, Term, Tie
from ngbiot.model.model import Model
from ngbiot.model.points import centres
from ngbiot.model.surfaces import Surface


def check(model: Model) -> None:
    _check_terms(model)
    _check_interfaces(model)
    _check_conditions(model)
    _check_periodic(model)
    for plugin, tie in model.ties:
        with blaming(plugin):
            _check_tie(model, tie)


def _check_terms(model: Model) -> None:
    """Each term is what its kind says, and a plugin uses each name once for each kind."""
    names = set()
    for plugin, term in model.terms:
        with blaming(plugin):
            if (key := (id(plugin), term.name, term.kind)) in names:
                raise SetupError(f'two {term.kind} terms are called "{term.name}". Rename one.')
            names.add(key)
            for summand in summands([term.integral]):
                if summand.coef.dim != 1:
                    raise SetupError(f'the term "{term.name}" is a vector. It must be a scalar.')
                _check_kind(term, model.read(summand.coef))
                if is_on_surface(summand):
                    _check_on_surface(model, term, summand)


def _check_kind(term: Term, node: Node) -> None:
    if node.kind == "constant" and "Zero" in node.name:
        return
    problem, bilinear = None, term.kind in ("content", "rate", "stiffness")
    if "test" not in node.leaves:
        problem = "has no test function. Multiply by context.test(field)"
    elif term.kind == "load" and "trial" in node.leaves:
        problem = 'has a trial function. Make that part a "stiffness" term'
    elif "trial" not in node.leaves:
        if term.kind not in ("load", "content"):
            problem = 'has no trial function. Make it a "load" term, with the opposite sign'
    elif bilinear and 2 in node.trial_degrees:
        problem = "is not linear in the trial functions. " + (
            'Make it a "nonlinear" term'
            if term.kind == "stiffness"
            else 'Give that function a field of its own, tied to it by a "nonlinear" term'
        )
    elif bilinear and 0 in node.trial_degrees:
        problem = "has a part with no trial function. Move that part into " + (
            "a content term of its own" if term.kind == "content" else 'a "load" term'
        )
    if problem:
        raise SetupError(f'the {term.kind} term "{term.name}" {problem}.')


def _check_on_surface(model: Model, term: Term, summand: Summand) -> None:
    """NGSolve would silently take what lives only in cells as zero."""
    if is_on_skeleton(summand, *model.scalars):
        return
    node, layout, context = model.read(summand.coef), model.layout, model.context
    integral = summand.coef * summand.symbol
    proxies = {id(p) for trial in (True, False) for p in integral.GetProxies(trial=trial)}
    inside = [
        str(field)
        for field in layout.fields
        if proxies & {id(context.trial(field)), id(context.test(field))}
        and is_discontinuous(layout.parts[field][0].space)
    ]
    if inside or stray(node):
        raise SetupError(
            f'the term "{term.name}" is on a surface, but {inside[0] if inside else "its data"} '
            "lives on cells. Take that with the surface's from_inside or from_outside."
        )


def _check_periodic(model: Model) -> None:
    """Warn if boundaries that the mesh identifies are left free."""
    mesh = model.topology.mesh
    pairs = np.array([pair for pair, _ in mesh.GetPeriodicNodePairs(ngsolve.VERTEX)], dtype=int)
    if not pairs.size or any(issubclass(f.space, ngsolve.Periodic) for f in model.layout.fields):
        return
    facets = elements_of(mesh.ngmesh, mesh.dim - 1)
    tied = np.isin(facets.vertices, [-1, *pairs.ravel()]).all(axis=1)
    patches = set(facets.index[tied].tolist()) - set(facets.index[~tied].tolist())
    for field in model.layout.fields:
        free = patches & model.context.boundary(field.region)._patches
        for _, item in model.constraints + model.natural:
            free -= item.surface._patches if item.field is field else set()
        free = free.difference(*(patches for patches, _, _ in model.held(field)))
        if free and takes_conditions(model, field):
            names = quoted(model.topology.patches[index].name for index in sorted(free))
            warnings.warn(
                f"The mesh is periodic across {names}, but ngbiot does not tie {field} there: "
                "those boundaries are sealed and free of traction. Add the plugin Periodic, or "
                "give them conditions such as those of a symmetry plane.",
                stacklevel=4,
            )
            return


def _check_interfaces(model: Model) -> None:
    """Wherever two sets of equations meet, each role has exactly one law."""
    names, layout = model.topology.region_names, model.layout
    for index, patch in model.topology.patches.items():
        if patch.outer is None:
            continue
        sides = [
            [
                model.owners[field]
                for field, materials in layout.materials.items()
                if here in materials
                and there not in materials
                and field.space is not ngsolve.NumberSpace
                and field.boundary is None
            ]
            for here, there in ((patch.inner, patch.outer), (patch.outer, patch.inner))
        ]
        place = f'"{patch.name}", between "{names[patch.inner]}" and "{names[patch.outer]}",'
        for role in ROLES:
            laws = [
                plugin
                for plugin, claim in model.claims
                if claim.role == role and index in claim.interface._patches
            ]
            if len(laws) > 1:
                raise SetupError(
                    f"The interface {place} has two {role} laws: {describe(laws[0])} and "
                    f"{describe(laws[1])}. Remove one, or give each its own part."
                )
            if not laws and all(sides):
                raise SetupError(f"The interface {place} has no {role} law. {_advice(role, sides)}")


def _advice(role: str, sides: list[list[object]]) -> str:
    one, two = sides[0][0], sides[1][0]
    if type(one) is type(two):
        return (
            f"{describe(one)} and {describe(two)} meet there. Use one {type(one).__name__} with a "
            "list of both regions, and dicts by region for its coefficients."
            + (f" Or join them by {laws}." if (laws := laws_for(role, sides)) else "")
        )
    pair = f"{describe(one)} and {describe(two)}"
    if laws := laws_for(role, sides):
        return f"Add one for {pair}. Installed: {laws}."
    return (
        f"No installed law joins {pair}. Describe both regions by one of the two, with dicts by "
        "region for its coefficients, or write a law that makes an ngbiot.Claim there."
    )


def _check_conditions(model: Model) -> None:
    """No condition overrides another."""
    for plugin, constraint in model.constraints:
        with blaming(plugin):
            _check_constraint(model, constraint)
    for (one, a), (two, b) in combinations(model.constraints, 2):
        shared = a.surface._patches & b.surface._patches
        if a.field is b.field and shared and _overlap(model, a, b, shared) and not _agree(a, b):
            _conflict(model, one, two, a.field, shared, "fix")
    for plugin, load in model.natural:
        for index in load.surface._patches:
            held = [
                (other, c)
                for other, c in model.constraints
                if c.field is load.field and index in c.surface._patches and other is not plugin
            ]
            if held and _covered(model, load.component, [c.component for _, c in held], index):
                _conflict(model, plugin, held[0][0], load.field, frozenset({index}), "act on")
    conditions: list[tuple[object, Any]] = [*model.constraints, *model.natural]
    for law, claim in model.claims:
        for plugin, condition in conditions:
            shared = condition.surface._patches & claim.interface._patches
            is_law = any(plugin is other for other, _ in model.claims)
            if shared and not is_law and condition.field in claim.governs:
                _conflict(model, plugin, law, condition.field, shared, "act on")


def _check_constraint(model: Model, constraint: Constraint) -> None:
    field, dim = constraint.field, model.topology.dim
    if not isinstance(constraint.surface, Surface):
        raise SetupError("a constraint needs a surface from context.boundary or context.interface.")
    if field.space not in (ngsolve.H1, ngsolve.VectorH1):
        raise SetupError(f"{field} cannot be fixed: only fields in H1 or VectorH1 can.")
    if constraint.component is not None and not model.layout.is_vector(field):
        raise SetupError(f"{field} is a scalar, so it has no components. Leave component out.")
    if constraint.component in AXES[dim:]:
        raise SetupError(f'a 2D mesh has no component "z". Choose from {quoted(AXES[:2] + ROLES)}.')
    for each in (field, constraint.follows):
        if each is not None:
            touched = model.layout.patches(model.layout.materials[model.context._own(each)])
            if not constraint.surface._patches <= touched:
                raise SetupError(
                    f"the region of {each} does not touch all of {constraint.surface}."
                )


def _check_tie(model: Model, tie: Tie) -> None:
    layout, is_number = model.layout, tie.to.space is ngsolve.NumberSpace
    for field, surface in ((tie.field, tie.surface), (tie.to, tie.other_surface)):
        model.context._own(field)
        if field is tie.to and is_number and tie.field is not tie.to:
            continue
        if not issubclass(field.space, ngsolve.H1 | ngsolve.VectorH1) or field.flags:
            raise SetupError(f"{field} cannot be tied: only fields in H1 or VectorH1 can.")
        if not surface._patches <= layout.reach(field):
            raise SetupError(f"{field} does not reach all of {surface}.")
    is_vector, to_vector = map(layout.is_vector, (tie.field, tie.to))
    if tie.component in AXES[model.topology.dim :] or (tie.component and not is_vector):
        raise SetupError(f'{tie.field} has no component "{tie.component}".')
    if to_vector != is_vector and (to_vector or tie.component in (None, "tangential")):
        raise SetupError(
            f"{tie.field} and {tie.to} differ in shape. Tie one component to a scalar."
        )
    if tie.field is tie.to and tie.surface._patches & tie.other_surface._patches:
        raise SetupError(f"{tie.field} would be tied to itself. Give two different boundaries.")

    def fixing(field: Field, surface: Surface) -> list[object]:
        """The plugins that leave a tie no freedom on some patch."""
        for index in surface._patches:
            own = [(p, c) for p, c in model.constraints if c.field is field]
            own = [(p, c) for p, c in own if index in c.surface._patches]
            component = tie.component if layout.is_vector(field) else None
            if own and _covered(model, component, [c.component for _, c in own], index):
                return [plugin for plugin, _ in own]
        return []

    # Both sides of an interface may well be fixed, as where a bonded layer is drained.
    is_periodic = tie.source is not None and fixing(tie.to, tie.other_surface)
    if (tie.one_way or is_periodic) and (others := fixing(tie.field, tie.surface)):
        raise SetupError(
            f"{describe(others[0])} fixes {tie.field} on {tie.surface}, which would override the "
            "tie. Remove one."
        )


def directions(model: Model, component: str | None, index: int) -> np.ndarray:
    """The projector onto a component, on each facet of a patch."""
    dim = model.topology.dim
    normals = ngsolve.specialcf.normal(dim)(centres(model.topology.surface({index})))
    across = normals[:, :, None] * normals[:, None, :]
    if component in ROLES:
        return across if component == "normal" else np.eye(dim) - across
    return np.broadcast_to(
        np.diag([float(component in (None, a)) for a in AXES[:dim]]), across.shape
    )


def _overlap(model: Model, a: Constraint, b: Constraint, patches: frozenset[int]) -> bool:
    """Whether two constraints hold a common direction on all of some patch."""
    for index in patches:
        both = directions(model, a.component, index) + directions(model, b.component, index)
        if (np.linalg.eigvalsh(both)[:, -1] > 2 - 1e-9).all():
            return True
    return False


def _covered(model: Model, component: str | None, held: list[str | None], index: int) -> bool:
    """Whether constraints leave a component no freedom on a patch."""
    values, vectors = np.linalg.eigh(sum(directions(model, each, index) for each in held))
    free = vectors * (values < 1e-9)[:, None, :]
    return bool(abs(directions(model, component, index) @ free).max() < 1e-6)


def _agree(a: Constraint, b: Constraint) -> bool:
    """Whether two constraints say the same where they overlap."""
    if a.follows is not b.follows:
        return False
    first, second = _numbers(a.value), _numbers(b.value)
    if first is None or second is None:
        return a.component == b.component and _plain(a.value) is _plain(b.value)
    return not any(first + second) or (a.component == b.component and first == second)


def _plain(value: Value) -> Value:
    return value.value if isinstance(value, Coefficient) else value


def _numbers(value: Value) -> list[Real] | None:
    value = _plain(value)
    parts = list(value) if isinstance(value, tuple | list | np.ndarray) else [value]
    return parts if all(isinstance(part, Real) for part in parts) else None


def is_zero(value: Value) -> bool:
    """Whether a constraint's value is the number zero, or a tuple of zeros."""
    numbers = _numbers(value)
    return numbers is not None and not any(numbers)


def _conflict(
    model: Model, one: object, two: object, field: Field, patches: frozenset[int], verb: str
) -> None:
    where = quoted(model.topology.patches[index].name for index in sorted(patches))
    raise SetupError(
        f"{describe(one)} and {describe(two)} conflict: both {verb} {field} on {where}. "
        "Remove one, or restrict them to different boundaries or components."
    )


def takes_conditions(model: Model, field: Field) -> bool:
    """Whether it is a vector or diffuses. A pressure that is only a multiplier takes none."""
    if field.space is not ngsolve.H1 or field.jumps:
        return field.space is ngsolve.VectorH1
    gradient = ngsolve.grad(model.context.test(field))
    return any(
        proxy is gradient for _, term in model.terms for proxy in term.integral.GetProxies(False)
    )
