"""Stand-ins on facets for what trial and test functions are in the cells beside them.

NGSolve has no normal derivative of an unknown on a boundary element. So each such value gets a
space on the facets, which assembly ties to the unknowns of the cells.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ngsolve
from ngsolve import CF

from ngbiot.kinds import Expression


@dataclass(frozen=True, eq=False)
class Trace:
    """A trial or test function, or a derivative of one, from the material beside each patch."""

    proxy: Expression
    is_test: bool
    sides: Mapping[int, int]


class Traces:
    """The hooks run twice if they ask for any: to learn which, and then with their stand-ins.

    `proxies` are the trial and the test functions of the stand-ins' spaces, one for each component.
    """

    def __init__(self, proxies: Sequence[Sequence[Expression]] | None = None) -> None:
        self.wanted: list[Trace] = []
        self._proxies = proxies

    def stand_in(self, proxy: Expression, is_test: bool, sides: Mapping[int, int]) -> Expression:
        known = (
            n for n, old in enumerate(self.wanted) if old.proxy is proxy and old.sides == sides
        )
        if (number := next(known, len(self.wanted))) == len(self.wanted):
            self.wanted.append(Trace(proxy, is_test, sides))
        if self._proxies is None:
            return proxy
        start = sum(each.proxy.dim for each in self.wanted[:number])
        parts = [each.Trace() for each in self._proxies[is_test][start : start + proxy.dim]]
        return parts[0] if proxy.dim == 1 else CF(tuple(parts), dims=tuple(proxy.dims))


def facet_space(surface: ngsolve.Region, order: int) -> ngsolve.FESpace:
    """Polynomials on each facet of a surface."""
    everywhere = ngsolve.FacetFESpace(surface.mesh, order=order, autoupdate=False)
    return ngsolve.Compress(everywhere, everywhere.GetDofs(surface))
