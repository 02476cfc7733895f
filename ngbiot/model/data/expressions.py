"""Reading the tree of a coefficient function: what it depends on, and how."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot import clock
from ngbiot.kinds import Expression, Integral, Summand

# Node types that are linear in all of their children together, or in each child on its own.
_SUMS = re.compile(
    r"GenericPlus|GenericMinus|GenericIdentity|::(Real|Imag)CF|::(Scale|Vectorial|Component"
    r"|SubTensor|Transpose|Symmetric|Skew|Trace|Reshape|Compiled|BoundaryFromVolume|Other"
    r"|GridFunction)Coefficient"
)
_PRODUCTS = re.compile(
    r"GenericMult|Mult(ScalVec|VecVec|MatVec|MatMat)Coefficient|CrossProductCoefficient"
)
_NONLINEAR = re.compile(r"cl_UnaryOpCF|GenericPow|GenericATan2|NormCoefficient|MultVecVecSame")
# Functions of their children alone, whose degree in them is not worked out.
_OTHERS = re.compile(r"::(Inverse|Determinant|Cofactor|Eig|Einsum)Coefficient")
_CONSTANTS = re.compile(r"::(Constant|Zero|Identity|UnitVector)CoefficientFunction")
_GEOMETRY = re.compile(
    r"NormalVector|TangentialVector|MeshSize|Weingarten|JacobianMatrix|ReferenceCoordinate"
)

# The names that mark the core's own grid functions: those that never change, and those into which
# the numbers of a state are copied.
FIXED, STATE = "ngbiot fixed", "ngbiot state"
# The kinds of leaf that may hold anything, the time included.
HIDDEN = frozenset({"opaque", "image"})


class Node:
    """One operation. Whatever is not positively known has the leaf "opaque"."""

    def __init__(
        self, cf: Expression, kind: str, children: Sequence[Node] = (), name: str = ""
    ) -> None:
        self.cf, self.kind, self.children, self.name = cf, kind, children, name
        own = set() if children or kind == "constant" else {kind}
        if kind == "by region":
            own = {"geometry"}
        elif kind in ("opaque", "placeholder"):
            own = {"opaque"}
        elif "BoundaryFromVolume" in name or "::OtherCoefficient" in name:
            own = {"neighbour"}
        # The kinds of leaves below, constants apart.
        self.leaves: frozenset[str] = frozenset(own).union(*(child.leaves for child in children))
        # The degrees in the trial functions that occur; 2 stands for anything nonlinear.
        self.trial_degrees: frozenset[int] = self._degrees()
        self.is_zero: bool = self._is_zero()
        self.has_cut: bool = self.is_cut or any(child.has_cut for child in children)
        self.is_real: bool = not cf.is_complex and all(child.is_real for child in children)

    @property
    def varies(self) -> bool:
        """Whether the value can change during a run: with time, or by the user's hand."""
        return not self.leaves.isdisjoint(("time", "parameter", "grid function", *HIDDEN))

    @property
    def is_uniform(self) -> bool:
        """Whether the value is the same everywhere."""
        return self.leaves <= {"time", "parameter"}

    @property
    def compiles(self) -> bool:
        """NGSolve's `Compile` fails on complex parts, and prints warnings on others."""
        return self.is_real and self.leaves.isdisjoint(("neighbour", "opaque"))

    @property
    def is_step(self) -> bool:
        """Whether the value may jump where that of the first child does not."""
        is_stairs = "BSpline" in self.name and bool(self.children) and self.spline()[0] == 1
        return (
            self.kind == "choice" or is_stairs or bool(re.search("Generic(Floor|Ceil)", self.name))
        )

    @property
    def is_cut(self) -> bool:
        """Whether the value may jump from one place to the next, inside a cell."""
        return self.kind == "image" or (
            bool(self.children) and not self.children[0].is_uniform and self.is_step
        )

    def spline(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The order, the knots and the values of a BSpline."""
        numbers = self.archived()
        numbers.take("u1", 9)
        return int(numbers.take("<i4")[0]), numbers.array("<f8"), numbers.array("<f8")

    def archived(self) -> Archived:
        return Archived(self.cf.data["data"], 8 + len(self.name))

    def _is_zero(self) -> bool:
        if self.kind == "constant":
            return "::Zero" in self.name or str(self.cf).strip() == "ConstantCF, val = 0"
        zeros = [child.is_zero for child in self.children]
        return (self.kind == "sum" and all(zeros)) or (self.kind == "product" and any(zeros))

    def _degrees(self) -> frozenset[int]:
        if "trial" not in self.leaves:
            return frozenset({0})
        below = [child.trial_degrees for child in self.children]
        if self.kind == "product":
            return frozenset(min(a + b, 2) for a in below[0] for b in below[-1])
        if self.kind == "quotient":
            return below[0] if below[1] == {0} else frozenset({2})
        if self.kind == "nonlinear" or (self.kind == "choice" and below[0] != {0}):
            return frozenset({2})
        if re.search("GenericPlus|GenericMinus", self.name):
            return frozenset().union(*below)
        return frozenset().union(*(each for each in below if each != {0})) or frozenset({1})


class Archived:
    """The numbers that NGSolve stores with a node, to be read in their order."""

    def __init__(self, raw: bytes, start: int) -> None:
        self._raw, self._at = raw, start

    def take(self, kind: str, count: int = 1) -> np.ndarray:
        values = np.frombuffer(self._raw, kind, count, self._at)
        self._at += values.nbytes
        return values

    def array(self, kind: str) -> np.ndarray:
        """An array that follows its length."""
        return self.take(kind, int(self.take("<u8")[0]))


class Reader:
    """Turns coefficient functions into trees of nodes, sharing the nodes that they share."""

    def __init__(self) -> None:
        self._seen: dict[int, Node] = {}

    def __call__(self, root: Expression) -> Node:
        # No recursion: a series of a thousand terms is a tree of that depth.
        stack: list[tuple[Expression, tuple[str, list[Expression]] | None]] = [(root, None)]
        while stack:
            cf, opened = stack.pop()
            if id(cf) in self._seen:
                continue
            if opened is not None:
                name, children = opened[0], [self._seen[id(child)] for child in opened[1]]
                self._seen[id(cf)] = Node(cf, _kind(name, bool(children)), children, name)
            elif isinstance(found := _open(cf), Node):
                self._seen[id(cf)] = found
            else:
                stack += [(cf, found), *((child, None) for child in found[1])]
        return self._seen[id(root)]


def _open(cf: Expression) -> Node | tuple[str, list[Expression]]:
    """A leaf, or the name of an operation and its operands."""
    if isinstance(cf, ngsolve.Parameter | ngsolve.ParameterC):
        return Node(cf, "time" if cf is clock.t else "parameter")
    if isinstance(cf, ngsolve.GridFunction):
        own = [mark for mark in (FIXED, STATE) if cf.name.startswith(mark)]
        return Node(cf, own[0] if own else "grid function")
    if isinstance(cf, ngsolve.comp.ProxyFunction):
        return Node(cf, "trial" if "trial-function" in str(cf) else "test")
    try:
        data = cf.data
    except Exception as error:  # NGSolve shows only the types that it can archive.
        if _GEOMETRY.search(str(error)):
            return Node(cf, "geometry")
        data = {"data": b"", "childs": []}
    raw = data["data"]
    name = raw[8 : 8 + int.from_bytes(raw[4:8], "little")].decode(errors="replace")
    children = [child for child in data["childs"] if isinstance(child, CF)]
    if not children and _kind(name, False) == "opaque":
        text = str(cf)
        proxies = [Node(cf, kind) for kind in ("trial", "test") if f"{kind}-function" in text]
        return Node(cf, "opaque", proxies, name)
    return name, children


def _kind(name: str, has_children: bool) -> str:
    if not has_children:
        if _CONSTANTS.search(name):
            return "constant"
        if "::CoordCoefficient" in name:
            return "position"
        if "::VoxelCoefficient" in name:
            return "image"  # NGSolve does not show its `trafocf`.
        return "geometry" if _GEOMETRY.search(name) or "DomainWise" in name else "opaque"
    for kind, pattern in (
        ("by region", "DomainWise"),
        ("sum", _SUMS),
        ("product", _PRODUCTS),
        ("quotient", "GenericDiv"),
        ("choice", "IfPos"),
        ("nonlinear", _NONLINEAR),
        ("other", _OTHERS),
        ("placeholder", "Placeholder"),
    ):
        if re.search(pattern, name):
            return kind
    return "opaque"


def walk(roots: Iterable[Node], enter: Callable[[Node], object] = bool) -> Iterator[Node]:
    """Each node once, parents first. It goes below only those for which `enter` holds."""
    stack, seen = list(roots)[::-1], set()
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            if enter(node):
                stack += node.children[::-1]


class NotRebuilt(Exception):
    """NGSolve cannot rebuild every operation with other operands."""


def rewritten(root: Node, rule: Callable[[Node], Expression | None]) -> Expression:
    """The function with the outermost nodes replaced for which the rule has a replacement."""
    new: dict[Node, Expression] = {}

    def enter(node: Node) -> bool:
        if (replacement := rule(node)) is None and node.kind == "by region":
            # NGSolve crashes on rebuilding one that has no value in some region.
            old = dict(branches(node))
            changed = {index: rewritten(branch, rule) for index, branch in old.items()}
            same = all(changed[index] is branch.cf for index, branch in old.items())
            replacement = node.cf if same else piecewise(changed)
        if replacement is not None:
            new[node] = replacement
        return replacement is None

    for _ in walk([root], enter):
        pass
    if all(node.cf is value for node, value in new.items()):
        return root.cf
    try:
        return new[root] if root in new else root.cf.Replace({n.cf: v for n, v in new.items()})
    except Exception as error:
        raise NotRebuilt from error


def branches(node: Node) -> Iterator[tuple[int, Node]]:
    """The indices at which a choice by region has a value, and that value."""
    listed = node.cf.data["childs"]
    return zip((i for i, each in enumerate(listed) if each is not None), node.children, strict=True)


def piecewise(pieces: Mapping[int, Expression], *, everywhere: bool = False) -> Expression:
    """One function from pieces by material or boundary index; zero elsewhere.

    `everywhere` allows a function that is the same on all pieces to hold elsewhere too.
    """
    first = next(iter(pieces.values()))
    if everywhere and all(cf is first for cf in pieces.values()):
        return first
    combined = CF([pieces.get(index) for index in range(max(pieces) + 1)])
    return combined.Reshape(tuple(first.dims)) if len(first.dims) > 1 else combined


def summands(integrals: Iterable[Integral]) -> list[Summand]:
    """The single integrals of some sums, each with its `coef` and its measure, `symbol`."""
    return [total[i] for total in integrals for i in range(len(total))]


def is_on_surface(summand: Summand) -> bool:
    return str(CF(1) * summand.symbol).split()[-1] != "VOL"


def is_on_skeleton(summand: Summand, trial: Expression, test: Expression) -> bool:
    """NGSolve tells only by the integrator that it makes, here for two scalar proxies."""
    return str((trial * test * summand.symbol)[0].MakeBFI()) != "Symbolic BFI"


def is_timed(node: Node) -> bool:
    """Whether it may depend on the time."""
    return "time" in node.leaves or not node.leaves.isdisjoint(HIDDEN)
