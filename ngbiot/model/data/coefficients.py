"""Users' data: checked, and turned into coefficient functions."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Value
from ngbiot.mesh.topology import Topology
from ngbiot.model.data.copying import Portable
from ngbiot.model.data.expressions import Node, Reader, walk
from ngbiot.model.data.lifting import lifted
from ngbiot.model.points import sample_points

# The kinds of node that NGSolve does not copy or pickle whole.
_UNCOPIED = ("geometry", "image", "opaque", "placeholder")
UNNAMED = "the value"


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A user's value, with the name, shape and range that it must have.

    The value is a number, a tuple, a coefficient function, or a dict of those by region. The shape
    is "scalar", "vector" or "tensor": a scalar, a diagonal or a symmetric matrix, whose
    eigenvalues the range then bounds. Numbers are checked at once, and functions on the mesh.
    """

    name: str
    value: Value
    _: KW_ONLY
    shape: str = "scalar"
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        if self.shape not in ("scalar", "vector", "tensor"):
            raise SetupError(f'{self.name}: shape must be "scalar", "vector" or "tensor".')
        for piece in self._pieces():
            if isinstance(piece, Real):
                self._check(np.array([[float(piece)]]))
            else:
                self._convert(piece)

    @property
    def number(self) -> float | None:
        """The value, if it is one number everywhere."""
        pieces = self._pieces()
        if all(isinstance(piece, Real) for piece in pieces) and len(set(pieces)) == 1:
            return float(pieces[0])
        return None

    def __getstate__(self) -> dict[str, object]:
        nodes = self._nodes()
        plain = all(node.kind not in _UNCOPIED for node in nodes)
        return {
            **vars(self),
            "value": self.value if plain else Portable(self.name, self.value, nodes),
        }

    def __deepcopy__(self, memo: dict[int, object]) -> Coefficient:
        """What NGSolve cannot copy whole is shared."""
        nodes = self._nodes()
        memo.update({id(n.cf): n.cf for n in nodes if n.kind in _UNCOPIED})
        duplicate = object.__new__(type(self))
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate

    def _nodes(self) -> list[Node]:
        return list(walk(map(Reader(), map(self._convert, self._pieces()))))

    def _pieces(self) -> list[Any]:
        return list(self.value.values()) if isinstance(self.value, Mapping) else [self.value]

    def _convert(self, value: Value) -> CF:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, CF) and not value.is_complex:
            return value
        if isinstance(value, Real):
            if not math.isfinite(value):
                raise SetupError(f"{self.name} must be finite, not {value}.")
            return CF(float(value))
        if isinstance(value, Sequence) and not isinstance(value, str) and value:
            parts = [self._convert(part) for part in value]
            if len({part.dim for part in parts}) == 1:
                if parts[0].dim == 1:
                    return CF(tuple(parts))
                return CF(tuple(parts), dims=(len(parts), parts[0].dim))
        raise SetupError(
            f"{self.name} must be a real number, a tuple or an NGSolve coefficient function, not "
            f"{value!r}. Write a function of position and time with ngsolve.x, y, z and ngbiot.t."
        )

    def _shaped(self, value: Value, dim: int) -> CF:
        if self.shape == "vector" and isinstance(value, Real) and value == 0:
            value = (0,) * dim
        cf = self._convert(value)
        dims = tuple(cf.dims) if cf.dim > 1 else ()
        if self.shape == "tensor" and dims == (dim,):
            entries = (cf[i] if i == j else 0 for i in range(dim) for j in range(dim))
            return CF(tuple(entries), dims=(dim, dim))
        if self.shape == "tensor" and (dim, dims) == (2, (3, 3)):
            return CF((cf[0, 0], cf[0, 1], cf[1, 0], cf[1, 1]), dims=(2, 2))
        shapes: dict[str, tuple[list[tuple[int, ...]], str]] = {
            "scalar": ([()], "a scalar"),
            "vector": ([(dim,)], f"a vector with {dim} components on this {dim}D mesh"),
            "tensor": (
                [(), (dim, dim)],
                f"a scalar, {dim} diagonal entries or a {dim} x {dim} matrix",
            ),
        }
        allowed, wanted = shapes[self.shape]
        if dims not in allowed:
            found = " x ".join(map(str, dims)) or "1"
            raise SetupError(f"{self.name} must be {wanted}, but it has {found} component(s).")
        return cf[0] if cf.dim == 1 and len(cf.dims) else cf

    def _revolved(self, value: Value) -> CF:
        """`_shaped` for a body of revolution, from two components or three."""
        dims = tuple((cf := self._convert(value)).dims)
        if 3 not in dims:
            return lifted(self._shaped(value, 2))
        if self.shape == "vector" and self.name != UNNAMED:
            parts = Reader()(cf).children
            if len(parts) != 3 or not parts[2].is_zero:
                raise SetupError(
                    f"{self.name} must have a radial and an axial component only: nothing turns "
                    "about the axis."
                )
        if self.shape == "tensor" and self.name != UNNAMED and _couples_hoop(value):
            raise SetupError(
                f"{self.name} couples the hoop direction to the others, but nothing turns about "
                "the axis. Set those entries to zero."
            )
        return self._shaped(value, 3)

    def _check(self, values: np.ndarray, where: np.ndarray | None = None) -> None:
        """Raise unless each row of `values`, found at that row of `where`, is in range."""

        def refuse(bad: np.ndarray, rule: str, shown: np.ndarray) -> None:
            if bad.any():
                row = int(np.argmax(bad.reshape(len(bad), -1).any(axis=1)))
                place = "" if where is None else f" at {_short(where[row])}"
                verb = "has the eigenvalues" if shown is eigenvalues else "is"
                raise SetupError(
                    f"{self.name} must be {rule}, but it {verb} {_short(shown[row])}{place}."
                )

        eigenvalues = None
        refuse(~np.isfinite(values), "finite", values)
        if self.shape == "tensor" and values.shape[1] > 1:
            dim = math.isqrt(values.shape[1])
            matrices = values.reshape(-1, dim, dim)
            size = abs(values).max(axis=1)[:, None, None]
            refuse(abs(matrices - matrices.swapaxes(1, 2)) > 1e-9 * size, "symmetric", values)
            values = eigenvalues = np.linalg.eigvalsh(matrices)
        if self.above is not None:
            positive = "positive" if eigenvalues is None else "positive definite"
            refuse(
                values <= self.above, f"above {self.above:g}" if self.above else positive, values
            )
        if self.at_least is not None:
            slack = 0 if eigenvalues is None else 1e-12 * abs(values).max(axis=1, keepdims=True)
            refuse(values < self.at_least - slack, f"at least {self.at_least:g}", values)
        if self.at_most is not None:
            refuse(values > self.at_most, f"at most {self.at_most:g}", values)


def _couples_hoop(value: Value) -> bool:
    """Whether it is a 3 x 3 table with a number beside the diagonal in its last column."""
    rows = value[:2] if isinstance(value, Sequence | np.ndarray) else ()
    beside = (row[2] for row in rows if isinstance(row, Sequence | np.ndarray) and len(row) == 3)
    return any(isinstance(each, Real) and each != 0 for each in beside)


def _short(numbers: np.ndarray) -> str:
    text = ", ".join(f"{number:.6g}" for number in numbers)
    return text if len(numbers) == 1 else f"({text})"


def as_coefficient(value: Value, shape: str = "scalar", name: str = UNNAMED) -> Coefficient:
    return value if isinstance(value, Coefficient) else Coefficient(name, value, shape=shape)


def is_bounded(coefficient: Coefficient) -> bool:
    """Whether it has a range, as material data has and loads have not."""
    return (coefficient.above, coefficient.at_least, coefficient.at_most) != (None, None, None)


def by_material(
    coefficient: Coefficient, topology: Topology, materials: frozenset[int], dim: int = 0
) -> dict[int, CF]:
    """The coefficient function on each of some materials, all of one shape in `dim` dimensions."""
    dim = dim or topology.dim

    def shaped(value: Value) -> CF:
        return (
            coefficient._revolved(value) if dim > topology.dim else coefficient._shaped(value, dim)
        )

    if not isinstance(coefficient.value, Mapping):
        return dict.fromkeys(materials, shaped(coefficient.value))
    found: dict[int, CF] = {}
    for key, value in coefficient.value.items():
        cf = shaped(value)
        for index in topology.regions(key, coefficient.name) & materials:
            if index in found:
                raise SetupError(
                    f'{coefficient.name} has two values for "{topology.region_names[index]}". '
                    "Use keys that do not overlap."
                )
            found[index] = cf
    if missing := materials - set(found):
        names = quoted(topology.region_names[index] for index in sorted(missing))
        raise SetupError(f"{coefficient.name} has no value for {names}. Add it to the dict.")
    if len({cf.dim for cf in found.values()}) > 1:
        return {i: cf * ngsolve.Id(dim) if cf.dim == 1 else cf for i, cf in found.items()}
    return found


def check_on(coefficient: Coefficient, cf: CF, region: ngsolve.Region, *, uniform: bool) -> None:
    """Raise unless the function is in the coefficient's range all over a region."""
    points = sample_points(region, single=uniform)
    if len(points):
        values = np.asarray(cf(points)).reshape(len(points), -1)
        position = CF((ngsolve.x, ngsolve.y, ngsolve.z)[: region.mesh.dim])
        coefficient._check(values, None if uniform else position(points))
