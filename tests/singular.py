"""Diffusion problems with closed forms, solved by a plugin that the core knows nothing of."""

import ngsolve
import numpy as np
from netgen import occ
from ngsolve import CF, IfPos, atan2, cos, pi, sin, sqrt, x, y

import ngbiot


class Poisson:
    def __init__(self, regions, conductivity, exact, source=0, order=2):
        self.regions, self.conductivity, self.exact = regions, conductivity, exact
        self.source, self.field = source, ngbiot.Field("heat", regions, order=order)

    @ngbiot.hookimpl
    def ngbiot_fields(self):
        return [self.field]

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        u, v, dx = context.trial(self.field), context.test(self.field), context.dx(self.regions)
        k, f = (context.coefficient(c, self.regions) for c in (self.conductivity, self.source))
        yield ngbiot.Term("conduction", "stiffness", k * ngsolve.grad(u) * ngsolve.grad(v) * dx)
        yield ngbiot.Term("source", "load", f * v * dx)

    @ngbiot.hookimpl
    def ngbiot_constraints(self, context):
        yield ngbiot.Constraint(self.field, context.boundary(self.regions), self.exact)

    def error(self, state):
        """The true relative error of the gradient. Its rule crowds toward the corners of a cell."""
        mesh = state.mesh
        exact = CF(tuple(self.exact.Diff(each) for each in (x, y, ngsolve.z)[: mesh.dim]))
        miss = ngsolve.grad(state[self.field]) - exact
        dx = ngsolve.dx(intrules={ngsolve.TRIG: RULE}, bonus_intorder=8)
        squares = (ngsolve.Integrate(each * each * dx, mesh) for each in (miss, exact))
        return (next(squares) / next(squares)) ** 0.5


def crowded_rule():
    nodes, weights = np.polynomial.legendre.leggauss(12)
    nodes, weights, corners = (nodes + 1) / 2, weights / 2, np.eye(3, 2)
    radii, sizes = nodes**5, 5 * nodes**9 * weights
    points, shares = [], []
    for own, other in ((i, j) for i in range(3) for j in range(3) if i != j):
        ends = (corners[own] + corners[other]) / 2, corners.mean(axis=0)
        for s, weight in zip(nodes, weights, strict=True):
            arm = (1 - s) * ends[0] + s * ends[1] - corners[own]
            points += [tuple(corners[own] + radius * arm) for radius in radii]
            shares += list(weight * sizes / 6)
    return ngsolve.IntegrationRule(points, shares)


RULE = crowded_rule()
RADIUS = sqrt(x * x + y * y)


def square(left, bottom):
    return occ.MoveTo(left, bottom).Rectangle(1, 1).Face()


def corner(order=2):
    """An L, whose re-entrant corner has the solution r^(2/3)."""
    shape = occ.MoveTo(-1, -1).Rectangle(2, 2).Face() - square(0, -1)
    angle = atan2(-x - y, y - x) + 3 * pi / 4
    exact = RADIUS ** (2 / 3) * sin(2 / 3 * angle)
    return ngbiot.mesh.from_shapes({"l": shape}, maxh=0.5), Poisson("l", 1, exact, order=order)


def checkerboard(by_name=True, order=2):
    """Kellogg's (1975), with r^0.1 and the constants of Morin, Nochetto and Siebert (2000)."""
    power, ratio, rho, sigma = 0.1, 161.4476387975881, pi / 4, -14.92256510455152
    angle = atan2(-y, -x) + pi
    parts = [
        np.cos((pi / 2 - sigma) * power) * cos((angle - pi / 2 + rho) * power),
        np.cos(rho * power) * cos((angle - pi + sigma) * power),
        np.cos(sigma * power) * cos((angle - pi - rho) * power),
        np.cos((pi / 2 - rho) * power) * cos((angle - 3 * pi / 2 - sigma) * power),
    ]
    first = parts[0].Replace({angle: atan2(y, x)})
    last = parts[3].Replace({angle: atan2(y, x) + 2 * pi})
    exact = RADIUS**power * IfPos(x, IfPos(y, first, last), IfPos(y, parts[1], parts[2]))
    shapes = {"a": square(0, 0), "b": square(-1, 0), "c": square(-1, -1), "d": square(0, -1)}
    mesh = ngbiot.mesh.from_shapes(shapes, maxh=0.5)
    if by_name:
        values = {"a": ratio, "b": 1, "c": ratio, "d": 1}
        return mesh, Poisson(list(shapes), values, exact, order=order)
    mesh = ngbiot.mesh.with_names(mesh, regions={"all": list(shapes)})
    one = ngbiot.mesh.assemble.assemble(
        np.array(mesh.ngmesh.Coordinates()),
        ngbiot.mesh.assemble.Listing(ngbiot.mesh.cells.elements_of(mesh.ngmesh, 2).vertices),
    )
    return one, Poisson("domain", IfPos(x * y, ratio, 1), exact, order=order)
