"""The read-only view of a simulation that hooks get: no time step, no history, no dof numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import ngsolve
from ngsolve import CF

from ngbiot import clock
from ngbiot.errors import SetupError, quoted
from ngbiot.kinds import Expression, Measure, Value
from ngbiot.model.data.expressions import FIXED
from ngbiot.model.data.placing import Data
from ngbiot.model.items import Field, Names, name_list
from ngbiot.model.layout import Layout, joined
from ngbiot.model.surfaces import Interface, Surface


class _Geometry:
    """Regions, surfaces and data: what every context offers."""

    t = clock.t

    def __init__(self, layout: Layout, data: Data, plugins: Sequence[object]) -> None:
        self._layout = layout
        self._topology = layout.topology
        self._data = data
        self._plugins = tuple(plugins)

    @property
    def dim(self) -> int:
        """2 or 3. An axisymmetric model has 3: the radius, the axis and the hoop direction."""
        return self._data.dim

    @property
    def axisymmetric(self) -> bool:
        """Few plugins need to know: the core gives every integral its factor 2 pi x."""
        return self._topology.axisymmetric

    @property
    def plugins(self) -> tuple[object, ...]:
        """All plugins of the simulation."""
        return self._plugins

    def dx(
        self,
        region: Names,
        *,
        extra_order: int = 0,
        skeleton: bool = False,
        element_boundary: bool = False,
    ) -> Measure:
        """The measure on a region's cells. Nonlinear terms may need `extra_order` quadrature.

        With `skeleton` it is that on the facets between those cells, and with `element_boundary`
        that on the boundary of each. There `.Other()` gives the neighbour's value.
        """
        return ngsolve.dx(
            definedon=self._topology.volume(self._materials(region)),
            bonus_intorder=self._data.extra_order + extra_order,
            skeleton=skeleton,
            element_boundary=element_boundary,
        )

    def bulge(self, order: int) -> Expression | None:
        """The position minus its interpolant of some order; None if that is exact.

        On curved cells, a field of low order cannot be linear in space. This is what it lacks.
        """
        found = self._data.bulge(order)
        return None if found is None else self._data.as_field(found)

    def constant(self, function: ngsolve.GridFunction) -> Expression:
        """A copy of a function that the plugin has worked out. The core knows that it stays."""
        copy = ngsolve.GridFunction(function.space, FIXED, autoupdate=False)
        copy.vec.data = function.vec
        return copy

    def coefficient(self, value: Value, region: Names) -> CF:
        """Checked data on a region, from an `ngbiot.Coefficient` or a plain value."""
        return self._data.on_cells(value, self._materials(region))

    def boundary(self, region: Names, names: Names | None = None) -> Surface:
        """The named boundaries of a region, or all that bounds it, interfaces included."""
        materials = self._materials(region)
        if names is not None:
            patches = self._topology.boundaries(name_list(names), "boundary", touching=materials)
        else:
            patches = frozenset(
                index
                for index, patch in self._topology.patches.items()
                if (patch.inner in materials) != (patch.outer in materials)
            )
        return Surface(self._data, patches, materials)

    def interface(self, first: Names, second: Names, part: Names | None = None) -> Interface:
        """The facets between two regions, or the named part of them."""
        one, two = self._materials(first), self._materials(second)
        pair = f"{quoted(name_list(first))} and {quoted(name_list(second))}"
        if one & two:
            raise SetupError(f"{pair} overlap. An interface lies between two different regions.")
        patches = self._layout.patches(one) & self._layout.patches(two)
        if not patches:
            raise SetupError(f"{pair} do not touch, so there is no interface between them.")
        if part is None:
            return Interface(self._data, patches, one, two)
        chosen: frozenset[int] = frozenset()
        for name in name_list(part):
            found = self._topology.boundaries(name, "part") & patches
            if not found:
                whole = Interface(self._data, patches, one, two)
                raise SetupError(
                    f'"{name}" is not between {pair}. That interface consists of {whole}.'
                )
            chosen |= found
        return Interface(self._data, chosen, one, two)

    def _materials(self, region: Names) -> frozenset[int]:
        return self._topology.regions(name_list(region), "region")

    def _own(self, field: Field) -> Field:
        if not isinstance(field, Field):
            raise SetupError(f"expected a field, such as fluid.velocity, not {field!r}.")
        if field not in self._layout.dofs:
            raise SetupError(
                f"the field {field} belongs to a plugin that is not in this simulation. "
                "Add that plugin to the list."
            )
        return field


class Context(_Geometry):
    """For hooks that state the equations."""

    def __init__(
        self,
        layout: Layout,
        data: Data,
        plugins: Sequence[object],
        space: ngsolve.FESpace | None = None,
    ) -> None:
        super().__init__(layout, data, plugins)
        self._space = layout.space if space is None else space

    def trial(self, field: Field) -> CF:
        """The field as an unknown."""
        return self._data.as_field(self._proxies[0][self._own(field)])

    def test(self, field: Field) -> CF:
        """The test function of the field's equation."""
        return self._data.as_field(self._proxies[1][self._own(field)])

    @cached_property
    def _parts(self) -> tuple[list[CF], list[CF]]:
        """The trial and the test function of each space in the product."""
        trials, tests = self._space.TnT()
        return list(trials), list(tests)

    @cached_property
    def _proxies(self) -> list[dict[Field, CF]]:
        layout, found = self._layout, []
        for proxies in self._parts:
            remaining = iter(proxies)
            found.append(
                {f: joined([next(remaining) for _ in layout.parts[f]]) for f in layout.fields}
            )
        return found


class StateContext(_Geometry):
    """For hooks that derive something from a state."""

    def __init__(
        self,
        layout: Layout,
        data: Data,
        plugins: Sequence[object],
        value: Callable[[Field], CF],
        rate: Callable[[Field], CF],
    ) -> None:
        super().__init__(layout, data, plugins)
        self._value, self._rate = value, rate

    def value(self, field: Field) -> CF:
        """The field in the state."""
        return self._data.as_field(self._value(self._own(field)))

    def rate(self, field: Field) -> CF:
        """Its time derivative, as the scheme approximates it; zero in a steady or initial state."""
        return self._data.as_field(self._rate(self._own(field)))
