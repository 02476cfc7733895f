"""The hooks, and the plugin manager that each simulation has for itself."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import pluggy

from ngbiot.errors import NgbiotError, SetupError, did_you_mean, quoted
from ngbiot.model import items
from ngbiot.model.context import Context, StateContext
from ngbiot.model.solver import Solver

hookimpl = pluggy.HookimplMarker("ngbiot")
_hookspec = pluggy.HookspecMarker("ngbiot")


class Hooks:
    """Each hook returns or yields any number of items."""

    @_hookspec
    def ngbiot_fields(self) -> None:
        """The plugin's unknowns."""

    @_hookspec
    def ngbiot_terms(self, context: Context) -> None:
        """Its part of `d(C U)/dt + N dU/dt + M U + G(U) = F`."""

    @_hookspec
    def ngbiot_constraints(self, context: Context) -> None:
        """Its essential conditions."""

    @_hookspec
    def ngbiot_checks(self, context: Context) -> None:
        """What the core needs to know in order to tell a wrong model."""

    @_hookspec
    def ngbiot_initial_values(self, context: StateContext) -> None:
        """Initial values that follow from others."""

    @_hookspec
    def ngbiot_outputs(self, context: StateContext) -> None:
        """Quantities derived from a state."""

    @_hookspec
    def ngbiot_solvers(self) -> None:
        """Linear solvers."""


_RETURNS: dict[str, tuple[type, ...]] = {
    "ngbiot_fields": (items.Field,),
    "ngbiot_terms": (items.Term, items.PointLoad, items.RimPenalty),
    "ngbiot_constraints": (items.Constraint, items.Tie),
    "ngbiot_checks": (items.Claim, items.NaturalCondition, items.Diffusion),
    "ngbiot_initial_values": (items.InitialValue,),
    "ngbiot_outputs": (items.Output, items.Total, items.Outflow),
    "ngbiot_solvers": (Solver,),
}


def describe(plugin: object) -> str:
    """How messages name a plugin: by its own short `repr`, or else by its class."""
    text = repr(plugin)
    return text if len(text) <= 120 and " at 0x" not in text else type(plugin).__name__


@contextmanager
def blaming(plugin: object) -> Iterator[None]:
    """Put the plugin's name on whatever goes wrong inside."""
    try:
        yield
    except SetupError as error:
        error.args = (f"{describe(plugin)}: {error}",)
        raise
    except NgbiotError:
        raise
    except Exception as error:
        raise SetupError(f"{describe(plugin)}: {type(error).__name__}: {error}") from error


class Plugins:
    """The active plugins of one simulation."""

    def __init__(self, plugins: Iterable[object]) -> None:
        if isinstance(plugins, str) or not isinstance(plugins, Iterable):
            raise SetupError(f"Give the plugins as a list, not as {describe(plugins)}.")
        self.instances = tuple(plugins)
        self._manager = pluggy.PluginManager("ngbiot")
        self._manager.add_hookspecs(Hooks)
        # pluggy refuses plugins that compare equal, so it gets a stand-in for each.
        self._stand_ins: list[object] = []
        for number, plugin in enumerate(self.instances):
            with blaming(plugin):
                if any(plugin is other for other in self.instances[:number]):
                    raise SetupError("it is twice in the list of plugins. Remove one.")
                stand_in = _StandIn(**_implementations(plugin))
                self._manager.register(stand_in, name=f"{number}: {describe(plugin)}")
                self._stand_ins.append(stand_in)

    def collect(self, hook: str, **arguments: object) -> list[tuple[object, Any]]:
        """The items that a hook gives, each after the plugin that gave it."""
        found: list[tuple[object, Any]] = []
        for plugin, stand_in in zip(self.instances, self._stand_ins, strict=True):
            if hasattr(stand_in, hook):
                others = [other for other in self._stand_ins if other is not stand_in]
                with blaming(plugin):
                    # pluggy drops a None, which is what a forgotten `return` gives.
                    results = self._manager.subset_hook_caller(hook, others)(**arguments) or [None]
                    found += [(plugin, item) for item in _checked(hook, results[0])]
        return found


class _StandIn(SimpleNamespace):
    __eq__ = object.__eq__
    __hash__ = object.__hash__  # type: ignore[assignment]


def _implementations(plugin: object) -> dict[str, Any]:
    if isinstance(plugin, type):
        raise SetupError(f"this is a class. Put an instance in the list: {plugin.__name__}(...).")
    found = {}
    for name in dir(plugin):
        member = inspect.getattr_static(plugin, name, None)
        member = getattr(member, "__func__", member)
        is_function = inspect.isfunction(member)
        options = getattr(member, "ngbiot_impl", None) if is_function else None
        if options is not None or _is_meant_as_hook(name, member):
            _check_hook(name, options, is_function)
            found[name] = getattr(plugin, name)
    if not found:
        raise SetupError(
            "this is no plugin. A plugin has methods marked with @ngbiot.hookimpl: "
            f"{quoted(_RETURNS)}."
        )
    return found


def _is_meant_as_hook(name: str, member: object) -> bool:
    """Whether an unmarked attribute has the name of a hook, or is a method with nearly that."""
    if name in _RETURNS:
        return member is not None
    close = not name.startswith("_") and difflib.get_close_matches(name, _RETURNS, cutoff=0.85)
    return inspect.isroutine(member) and (name.startswith("ngbiot_") or bool(close))


def _check_hook(name: str, options: dict[str, Any] | None, is_function: bool) -> None:
    if name not in _RETURNS:
        raise SetupError(
            f'there is no hook "{name}".{did_you_mean(name, _RETURNS)} '
            f"The hooks are {quoted(_RETURNS)}."
        )
    if not is_function:
        raise SetupError(f"the hook {name} must be a plain method, marked with @ngbiot.hookimpl.")
    if options is None:
        raise SetupError(f"the hook {name} is not marked. Put @ngbiot.hookimpl above it.")
    if used := [option for option in ("specname", "wrapper", "hookwrapper") if options[option]]:
        raise SetupError(f"the hook {name} cannot take {used[0]}=. Use a plain @ngbiot.hookimpl.")


def _checked(hook: str, result: object) -> list[Any]:
    kinds = _RETURNS[hook]
    many = isinstance(result, list | tuple | Iterator)
    found = list(result) if many else [result]  # type: ignore[call-overload]
    for item in found:
        if not isinstance(item, kinds):
            expected = " or ".join(f"ngbiot.{kind.__name__}" for kind in kinds)
            given = "None. For no items, return []" if result is None else type(item).__name__
            raise SetupError(f"{hook} must return or yield items of {expected}, not {given}.")
    return found
