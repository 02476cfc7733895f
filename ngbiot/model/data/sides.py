"""An expression of the cells, as it is on a facet when one comes from a given cell.

On a facet NGSolve takes a function in L2 as zero and a gradient as its tangential part, and data
that jumps just there has the value of either side.
"""

from __future__ import annotations

from collections.abc import Sequence

import ngsolve
from ngsolve import CF, IfPos, specialcf

from ngbiot.errors import SetupError
from ngbiot.kinds import Codimension, Expression
from ngbiot.mesh.topology import Topology
from ngbiot.model.data.expressions import (
    Node,
    NotRebuilt,
    Reader,
    branches,
    piecewise,
    rewritten,
    walk,
)
from ngbiot.model.data.images import Image
from ngbiot.model.points import home_of

_POSITION = (ngsolve.x, ngsolve.y, ngsolve.z)
# Material data that jumps is read this share of a cell's thickness inside it. That is nearer than
# the cell's own quadrature points, and further than a facet strays from a curved surface.
_DEPTH = 0.05
_PLAIN = frozenset({"time", "parameter", "position"})
_CONTINUOUS = (ngsolve.H1, ngsolve.VectorH1, ngsolve.NumberSpace)


def from_cells(value: Node, topology: Topology, material: int) -> Expression:
    """Material data, or any function on the cells, just inside a material."""
    dim = topology.dim
    root = value if (own := _in_material(value, material)) is value.cf else Reader()(own)
    if root.leaves <= _PLAIN and not root.has_cut:
        return root.cf
    normal = specialcf.normal(dim)  # Out of the cell, where `_through_cell` evaluates it.
    across = ngsolve.Inv(specialcf.JacobianMatrix(dim)) * normal
    inward = -1 / ngsolve.Norm(across) * normal
    try:
        inside = _shifted(root, _DEPTH * inward, topology, material)
    except (NotRebuilt, RecursionError):
        inside = _found_at(root.cf, 1e-6 * inward, topology, material) if root.has_cut else root.cf
    return _through_cell(inside, material)


def on_facets(root: Node, topology: Topology, sides: Sequence[int]) -> Expression:
    """Data on a boundary itself. Parts that live on cells come from the first side that has them.

    It stays exactly on an outer boundary, since users select one by conditions on the position.
    Between two materials, a jump is read from the first, by a step as small as rounding.
    """
    if root.leaves <= _PLAIN and not (len(sides) > 1 and root.has_cut):
        return root.cf
    step = -topology.rounding * specialcf.normal(topology.dim)

    def rule(node: Node) -> Expression | None:
        if "BoundaryFromVolume" in node.name or (node.leaves <= _PLAIN and not node.has_cut):
            return node.cf
        if _lives_on_cells(node):
            side = next((each for each in sides if _is_defined(node, topology, each)), None)
            if side is None:
                return node.cf
            if node.kind == "by region":
                return on_facets(dict(branches(node))[side], topology, [side])
            return from_cells(node, topology, side)
        if len(sides) > 1 and node.is_cut and node.children[0].leaves <= _PLAIN:
            moved = _through_cell(_moved(node.children[0], step, topology, sides[0]), sides[0])
            return _with_argument(node, moved, [rewritten(c, rule) for c in node.children[1:]])
        return None

    try:
        return rewritten(root, rule)
    except (NotRebuilt, RecursionError):
        return from_cells(root, topology, sides[0])


def stray(root: Node) -> Node | None:
    """A part of an expression that has no right value on facets, if there is one."""
    nodes = walk([root], lambda n: "BoundaryFromVolume" not in n.name and n.leaves - _PLAIN)
    return next((node for node in nodes if _is_zero_on_facets(node)), None)


def codimension(node: Node) -> Codimension | None:
    """Whether a choice by region goes by materials or by boundaries. A plain list does not say."""
    numbers = node.archived()
    numbers.take("<u8")
    says = numbers.take("u1")[0]
    return ngsolve.comp.VorB(int(numbers.take("<i4")[0])) if says else None


def function_of(node: Node) -> ngsolve.GridFunction | None:
    """The grid function that a node is, or of which it is a derivative."""
    own = node.children[0].cf if "::GridFunctionCoefficient" in node.name else node.cf
    return own if isinstance(own, ngsolve.GridFunction) else None


def check_current(root: Node, name: str) -> None:
    """NGSolve takes a function as zero once its mesh has been refined without it."""
    for function in filter(lambda each: each is not None, map(function_of, walk([root]))):
        assert function is not None
        mesh, size = function.space.mesh, ngsolve.Norm(function)
        if (
            mesh.levels > 1
            and function.vec.FV().NumPy().any()
            and not any(ngsolve.Integrate(size, mesh, kind) for kind in (ngsolve.VOL, ngsolve.BND))
        ):
            raise SetupError(
                f"{name} holds a function from before its mesh was refined in place, and NGSolve "
                "has lost its values. Make it again, or take it from its state again."
            )


def _is_zero_on_facets(node: Node) -> bool:
    if node.kind == "by region":
        return bool(codimension(node) == ngsolve.VOL)
    function = function_of(node)
    return function is not None and is_discontinuous(function.space)


def is_discontinuous(space: ngsolve.FESpace) -> bool:
    """Whether all unknowns lie inside cells."""
    if isinstance(space, ngsolve.comp.ProductSpace):
        return all(map(is_discontinuous, space.components))
    return (
        not isinstance(space, _CONTINUOUS)
        and not space.GetDofs(space.mesh.Boundaries(".*")).NumSet()
    )


def _lives_on_cells(node: Node) -> bool:
    function = function_of(node)
    if function is None:
        return node.kind == "image" or _is_zero_on_facets(node)
    if function is node.cf:
        space = function.space
        on_facets = "Facet" in type(space).__name__ or "Surface" in type(space).__name__
        return not (on_facets or isinstance(space, _CONTINUOUS))
    # A derivative has an operator for cells and one for facets. `Trace()` leaves the second.
    raw = node.cf.data["data"]
    return b"DiffOpId" not in raw and bool(raw.count(b"::DiffOp") > raw.count(b"Boundary"))


def _is_defined(node: Node, topology: Topology, material: int) -> bool:
    if node.kind == "by region":
        return material in dict(branches(node))
    function = function_of(node)
    if function is None or function.space.mesh is not topology.mesh:
        return True
    return bool(home_of(function.space).Mask()[material])


def _in_material(root: Node, material: int) -> Expression:
    """The function with its choices by region made for one material."""

    def rule(node: Node) -> Expression | None:
        if "geometry" not in node.leaves or "BoundaryFromVolume" in node.name:
            return node.cf
        if node.kind != "by region":
            return None
        branch = dict(branches(node)).get(material)
        return 0 * node.cf if branch is None else rewritten(branch, rule)

    try:
        return rewritten(root, rule)
    except (NotRebuilt, RecursionError):
        return root.cf


def _through_cell(value: Expression, material: int) -> Expression:
    # NGSolve takes the first neighbour on which the function is defined.
    found = ngsolve.BoundaryFromVolumeCF(piecewise({material: value}))
    return found.Reshape(tuple(value.dims)) if len(value.dims) > 1 else found


def _shifted(root: Node, step: Expression, topology: Topology, material: int) -> Expression:
    """The function with each jump decided a step away. What is smooth stays where it is."""

    def rule(node: Node) -> Expression | None:
        if node.kind == "image":
            return _image(node, step, topology, material)
        if (function := function_of(node)) is not None and function.space.mesh is not topology.mesh:
            is_smooth = function is node.cf and isinstance(function.space, _CONTINUOUS)
            return node.cf if is_smooth else _found_at(node.cf, step, topology, material)
        if not node.is_cut:
            return node.cf if "BoundaryFromVolume" in node.name else None
        moved = _moved(node.children[0], step, topology, material)
        return _with_argument(node, moved, [rewritten(each, rule) for each in node.children[1:]])

    return rewritten(root, rule)


def _with_argument(step: Node, argument: Expression, rest: list[Expression]) -> Expression:
    if step.kind == "choice":
        return IfPos(argument, *rest)
    if "BSpline" in step.name:
        return step.cf.Replace({step.children[0].cf: argument})
    return (ngsolve.floor if "Floor" in step.name else ngsolve.ceil)(argument)


def _moved(root: Node, step: Expression, topology: Topology, material: int) -> Expression:
    """The whole function a step away."""

    def rule(node: Node) -> Expression | None:
        if node.kind == "position":
            axis = _axis(node)
            return node.cf + step[axis] if axis < topology.dim else node.cf
        if node.kind == "image":
            return _image(node, step, topology, material)
        if node.kind == "grid function" and type(node.cf.space) is ngsolve.H1:
            return node.cf + ngsolve.grad(node.cf) * step
        return node.cf if function_of(node) is not None else None

    return rewritten(root, rule)


def _axis(node: Node) -> int:
    return [str(each) for each in _POSITION].index(str(node.cf))


def _image(node: Node, step: Expression, topology: Topology, material: int) -> Expression:
    image = Image(node)
    if image.is_mapped():
        return _found_at(node.cf, step, topology, material)
    position = CF(_POSITION[: topology.dim])
    return image.at(position if image.is_linear else position + step)


def _found_at(value: Expression, step: Expression, topology: Topology, material: int) -> Expression:
    """The function a step away, by a search for that point. It works for anything, but is slow."""
    dim = topology.dim
    topology.mesh(*[0.0] * dim)  # This builds the search tree, which threads must not.
    there = CF((*(_POSITION[i] + step[i] for i in range(dim)), *[0] * (3 - dim)))
    mapping = ngsolve.fem.CoordinateTrafo(there, topology.volume({material}))
    if value.dim == 1:
        return value(mapping)
    entries = value.Reshape((value.dim,))
    return CF(tuple(entries[i](mapping) for i in range(value.dim)), dims=tuple(value.dims))
