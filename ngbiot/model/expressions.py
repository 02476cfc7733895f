"""Reading the tree of a coefficient function: what it depends on, and how."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import ngsolve
from ngsolve import CF

from ngbiot.kinds import Expression, Integral

# Node types that are linear in all of their children together, or in each child on its own.
_SUMS = re.compile(
    r"GenericPlus|GenericMinus|GenericIdentity|::(Scale|Vectorial|Component|SubTensor|Transpose"
    r"|Symmetric|Skew|Trace|Reshape|DomainWise|Compiled|BoundaryFromVolume)Coefficient"
)
_PRODUCTS = re.compile(
    r"GenericMult|Mult(ScalVec|VecVec|MatVec|MatMat)Coefficient|CrossProductCoefficient"
)
_NONLINEAR = re.compile(r"cl_UnaryOpCF|GenericPow|GenericATan2|NormCoefficient|MultVecVecSame")
_CONSTANTS = re.compile(r"::(Constant|Zero|Identity|UnitVector)CoefficientFunction")
_GEOMETRY = re.compile(r"NormalVector|TangentialVector|MeshSize|Weingarten|JacobianMatrix")


class Node:
    """One operation. `kind` is "opaque" where NGSolve does not show what lies below."""

    def __init__(
        self, cf: Expression, kind: str, children: Sequence[Node] = (), name: str = ""
    ) -> None:
        self.cf, self.kind, self.children, self.name = cf, kind, children, name
        own = set() if children or kind == "constant" else {kind}
        if kind == "by region":
            own = {"geometry"}
        elif "BoundaryFromVolume" in name:
            own = {"neighbour"}
        # The kinds of leaves below, constants apart.
        self.leaves: frozenset[str] = frozenset(own).union(*(child.leaves for child in children))
        # The degrees in the trial functions that occur; 2 stands for anything nonlinear.
        self.trial_degrees: frozenset[int] = self._degrees()
        self.is_zero: bool = self._is_zero()

    @property
    def varies(self) -> bool:
        """Whether the value can change during a run: with time, or by the user's hand."""
        return bool(self.leaves & {"parameter", "grid function", "opaque"})

    @property
    def is_uniform(self) -> bool:
        """Whether the value is the same everywhere."""
        return self.leaves <= {"parameter"}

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
    if isinstance(cf, ngsolve.Parameter):
        return Node(cf, "parameter")
    if isinstance(cf, ngsolve.GridFunction):
        return Node(cf, "grid function")
    if isinstance(cf, ngsolve.comp.ProxyFunction):
        return Node(cf, "trial" if "trial-function" in str(cf) else "test")
    try:
        data = cf.data
    except Exception as error:  # NGSolve shows only the types that it can archive.
        if _GEOMETRY.search(str(error)):
            return Node(cf, "geometry")
        text = str(cf)
        proxies = [Node(cf, kind) for kind in ("trial", "test") if f"{kind}-function" in text]
        return Node(cf, "other", [Node(cf, "opaque"), *proxies])
    raw = data["data"]
    name = raw[8 : 8 + int.from_bytes(raw[4:8], "little")].decode(errors="replace")
    return name, [child for child in data["childs"] if isinstance(child, CF)]


def _kind(name: str, has_children: bool) -> str:
    if not has_children:
        if _CONSTANTS.search(name):
            return "constant"
        if re.search("Coord|Voxel", name):
            return "position"
        return "geometry" if _GEOMETRY.search(name) or "DomainWise" in name else "opaque"
    if "DomainWise" in name:
        return "by region"
    if _SUMS.search(name):
        return "sum"
    if _PRODUCTS.search(name):
        return "product"
    if "GenericDiv" in name:
        return "quotient"
    if "IfPos" in name:
        return "choice"
    return "nonlinear" if _NONLINEAR.search(name) else "other"


def in_material(cf: Expression, material: int) -> Expression:
    """The function with its outermost choices by region made for one material."""
    chosen, stack, seen = {}, [Reader()(cf)], set()
    while stack:
        if (node := stack.pop()) not in seen and "geometry" in node.leaves:
            seen.add(node)
            if node.kind == "by region":
                branch = next(iter(node.cf.data["childs"][material:]), None)
                chosen[node.cf] = 0 * node.cf if branch is None else in_material(branch, material)
            elif "BoundaryFromVolume" not in node.name:
                stack += node.children
    try:
        return cf.Replace(chosen) if chosen else cf
    except Exception:  # Not every operation can be rebuilt.
        return cf


def integrands(integrals: Iterable[Integral]) -> list[Expression]:
    """The coefficient functions under some sums of integrals."""
    return [total[i].coef for total in integrals for i in range(len(total))]
