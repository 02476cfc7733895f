"""Pickling and copying expressions that NGSolve would refuse, or would silently change."""

from __future__ import annotations

import copy
import copyreg
import io
import pickle
from collections.abc import Callable, Sequence

import ngsolve
import numpy as np
from ngsolve import specialcf

from ngbiot.errors import SetupError
from ngbiot.kinds import Expression, Value
from ngbiot.model.data.expressions import Node
from ngbiot.model.data.images import Image

# The classes whose objects never change, or are known by their identity.
_SHARED = ("Field", "State", "Simulation")
# CPython's flag of a class that a program has defined.
_HEAP_TYPE = 1 << 9


def dumps(value: object, aside: Callable[[object], bool]) -> tuple[bytes, list[object]]:
    """A pickle without the objects for which `aside` holds, and those objects."""
    file, kept = io.BytesIO(), []

    class Pickler(pickle.Pickler):
        def persistent_id(self, each: object) -> int | None:
            if not aside(each):
                return None
            kept.append(each)
            return len(kept) - 1

    Pickler(file).dump(value)
    return file.getvalue(), kept


def loads(data: bytes, kept: Sequence[object]) -> Value:
    """What `dumps` was given in this program. Nothing that is read from a file comes here."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return kept[number]

    return Unpickler(io.BytesIO(data)).load()


class Portable:
    """A value that pickles, although it holds the normal or the mesh size. It returns as itself."""

    def __init__(self, name: str, value: Value, nodes: Sequence[Node]) -> None:
        self._name, self._value, self._nodes = name, value, nodes

    def __reduce__(self) -> tuple[object, ...]:
        if any(node.kind == "image" and Image(node).is_mapped() for node in self._nodes):
            raise SetupError(
                f"{self._name} holds a VoxelCoefficient with a trafocf, which NGSolve drops in "
                "pickling. Send the array to the other process, and build the plugin there."
            )
        if any(node.kind == "placeholder" for node in self._nodes):
            raise SetupError(
                f"NGSolve cannot pickle the PlaceholderCF in {self._name}. Use a Parameter or a "
                "GridFunction, or build the plugin in the process that uses it."
            )
        special = {id(n.cf): _Special(n.cf) for n in self._nodes if n.kind == "geometry"}
        # The outer pickle takes what other plugins or the script may share.
        shared = ngsolve.Parameter | ngsolve.ParameterC | ngsolve.GridFunction | ngsolve.FESpace
        try:
            data, kept = dumps(self._value, lambda x: id(x) in special or isinstance(x, shared))
        except Exception as error:
            raise SetupError(
                f"NGSolve cannot pickle {self._name} ({error}). Build the plugin in the process "
                "that uses it."
            ) from None
        return loads, (data, [special.get(id(each), each) for each in kept])


class _Special:
    def __init__(self, cf: Expression) -> None:
        self._text = str(cf)

    def __reduce__(self) -> tuple[object, ...]:
        _special(self._text)
        return _special, (self._text,)


def _special(text: str) -> Expression:
    makers = specialcf.normal, specialcf.tangential, specialcf.JacobianMatrix, specialcf.xref
    for each in (specialcf.mesh_size, *(make(dim) for make in makers for dim in (2, 3))):
        if str(each) == text:
            return each
    raise SetupError(f"NGSolve cannot pickle {text.strip()}. Build the plugin where it is used.")


def frozen(value: Value, depth: int = 8, seen: dict[int, Value] | None = None) -> Value:
    """A copy of the containers and plain objects in a value. NGSolve's objects are shared."""
    seen = {} if seen is None else seen
    if id(value) in seen or not depth:
        return seen.get(id(value), value)
    kind = type(value)
    if kind is np.ndarray:
        return value.copy()
    if kind in (list, tuple, set):
        return kind(frozen(each, depth - 1, seen) for each in value)
    if isinstance(value, dict):
        seen[id(value)] = duplicate = copy.copy(value)
        duplicate.update({key: frozen(each, depth - 1, seen) for key, each in value.items()})
        return duplicate
    if not is_plain(value):
        return value
    seen[id(value)] = duplicate = object.__new__(kind)
    slots = [name for name in copyreg._slotnames(kind) if hasattr(value, name)]  # type: ignore[attr-defined]
    for name in slots:
        object.__setattr__(duplicate, name, frozen(getattr(value, name), depth - 1, seen))
    if hasattr(value, "__dict__"):
        vars(duplicate).update({k: frozen(v, depth - 1, seen) for k, v in vars(value).items()})
    return duplicate


def is_plain(value: object) -> bool:
    """Whether an object is no more than its attributes, and `frozen` copies it."""
    kind = type(value)
    is_special = kind is object or hasattr(kind, "__del__") or kind.__name__ in _SHARED
    is_python = all(each is object or each.__flags__ & _HEAP_TYPE for each in kind.__mro__)
    has_state = hasattr(value, "__dict__") or hasattr(kind, "__slots__")
    return is_python and has_state and kind.__new__ is object.__new__ and not is_special
