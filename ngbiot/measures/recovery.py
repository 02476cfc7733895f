"""What a field lacks of being one polynomial of the next degree on two neighbouring cells.

This is a patch recovery (Zienkiewicz and Zhu) on the smallest patches. A mean of the gradients
would not do: with even degrees, their jumps vanish although the error does not.
"""

from __future__ import annotations

from itertools import count, product

import ngsolve
import numpy as np
from ngsolve import CF

from ngbiot.kinds import Expression
from ngbiot.mesh.cells import elements_of
from ngbiot.mesh.curvature import curve_order
from ngbiot.model.data.carrying import SHAPES

_NUMBERS = 2_000_000
# A neighbour whose centre is further, in the spreads of the larger cell, lies around a bend.
_FAR = 6.0


class Recovery:
    """For a field of some order on a region, measured in its gradient or in its value.

    Arrays are by cell of the region, and by point. Cells with fewer points repeat their first.
    """

    def __init__(self, region: ngsolve.Region, order: int, in_gradient: bool) -> None:
        mesh, dim = region.mesh, region.mesh.dim
        self._dim, self._in_gradient, self._order = dim, in_gradient, order
        rules = {s: _positive_rule(s, 2 * (order + 1 - in_gradient)) for s in SHAPES[dim].values()}
        listed = mesh.MapToAllElements(rules, region)
        self.cells, starts, counts = np.unique(listed["nr"], return_index=True, return_counts=True)
        steps = np.arange(counts.max())
        self._points = listed[starts[:, None] + steps * (steps < counts[:, None])]
        sizes = (elements_of(mesh.ngmesh, dim).vertices[self.cells] >= 0).sum(axis=1)
        weights = np.zeros(self._points.shape)
        for size in np.unique(sizes):
            own = rules[SHAPES[dim][size]].weights
            weights[sizes == size, : len(own)] = own
        weights *= abs(self.at(ngsolve.Det(ngsolve.specialcf.JacobianMatrix(dim)))[..., 0])
        self.volumes, self._roots = weights.sum(axis=1), np.sqrt(weights)

        # Polynomials are in the coordinates that the cells would have if they were straight.
        position = CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dim])
        self._true = self._straight = self.at(position)
        self._slopes, self.extent = None, float(np.ptp(self._true, axis=(0, 1)).max())
        if curve_order(mesh) > 1:
            space = ngsolve.VectorH1(mesh, order=1, autoupdate=False)
            straight = ngsolve.GridFunction(space, autoupdate=False)
            straight.vec.FV().NumPy()[:] = np.array(mesh.ngmesh.Coordinates())[: mesh.nv].T.ravel()
            self._straight = self.at(straight)
            self._slopes = self.at(ngsolve.Grad(straight)).reshape(*weights.shape, dim, dim)
        shares = (weights / self.volumes[:, None])[..., None]
        self._centres = (shares * self._straight).sum(axis=1)
        arms = np.sqrt(shares) * (self._straight - self._centres[:, None])
        _, spreads, axes = np.linalg.svd(arms, full_matrices=False)
        self._frames, self.spreads = axes / spreads[..., None], spreads

    def at(self, value: Expression) -> np.ndarray:
        return np.asarray(value(self._points.ravel()).reshape(*self._points.shape, -1))

    def samples(self, field: Expression) -> np.ndarray:
        """By cell, row and component. The sum of their squares is that of the field's norm."""
        if not self._in_gradient:
            return np.asarray(self._roots[..., None] * self.at(field))
        gradient = self._roots[..., None] * self.at(ngsolve.grad(field))
        by_axis = gradient.reshape(*self._roots.shape, field.dim, self._dim).swapaxes(2, 3)
        return np.asarray(by_axis.reshape(len(self.cells), -1, field.dim))

    def usable(self, pairs: np.ndarray) -> np.ndarray:
        """Of some pairs, a column each, those that lie in line; the larger cell first."""
        one, two = np.where(self.volumes[pairs[0]] < self.volumes[pairs[1]], pairs[::-1], pairs)
        offsets = self._frames[one] @ (self._centres[two] - self._centres[one])[..., None]
        return np.array([one, two])[:, np.linalg.norm(offsets, axis=(1, 2)) < _FAR]

    def misfits(self, samples: np.ndarray, groups: np.ndarray, degree: int) -> np.ndarray:
        """For each cell in each column of `groups`, the squares that a fit to the group leaves."""
        powers = np.array(
            [p for p in product(range(degree + 1), repeat=self._dim) if sum(p) <= degree]
        )
        powers = powers[int(self._in_gradient) :]
        found = np.zeros(groups.shape)
        width = len(groups) * samples.shape[1] * (len(powers) + samples.shape[2])
        for start in range(0, groups.shape[1], step := 1 + _NUMBERS // width):
            cells = groups[:, start : start + step].T
            # Small cells count as much as large ones.
            scales = np.repeat(self.volumes[cells] ** -0.5, samples.shape[1], axis=1)[..., None]
            left = scales * samples[cells].reshape(len(cells), -1, samples.shape[2])
            if len(powers):
                basis = scales * self._basis(cells, powers)
                products = basis.swapaxes(1, 2) @ basis
                diagonal = np.einsum("nii->ni", products)
                diagonal *= 1 + 1e-13
                diagonal += 1e-300
                left -= basis @ np.linalg.solve(products, basis.swapaxes(1, 2) @ left)
            squares = ((left / scales) ** 2).reshape(*cells.shape, -1).sum(axis=2)
            found[:, start : start + step] = squares.T
        return found

    def _basis(self, cells: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """By group, row and function. On curved cells the true coordinates are among them."""
        dim, frames = self._dim, self._frames[cells[:, 0]]
        shape = len(cells), -1, dim
        places = self._straight[cells].reshape(shape) - self._centres[cells[:, :1]]
        local = np.moveaxis(places @ frames.swapaxes(1, 2), 2, 0)
        table = np.ones((powers.max() + 1, *local.shape))
        for power in range(1, len(table)):
            table[power] = table[power - 1] * local
        roots = self._roots[cells].reshape(len(cells), -1, 1)

        def monomials(exponents: np.ndarray) -> np.ndarray:
            first, *others = (table[exponents[:, axis].clip(min=0), axis] for axis in range(dim))
            for other in others:
                first *= other
            return np.moveaxis(first, 0, 2)

        if not self._in_gradient:
            bulges = [(self._true[cells] - self._straight[cells]).reshape(shape)]
            parts = [monomials(powers), *bulges * (self._slopes is not None)]
            return np.asarray(roots * np.concatenate(parts, axis=2))
        unit = np.eye(dim, dtype=int)
        slopes = np.stack([powers[:, a] * monomials(powers - unit[a]) for a in range(dim)], axis=2)
        basis = frames.swapaxes(1, 2)[:, None] @ slopes
        if self._slopes is not None:
            bends = self._slopes[cells].reshape(*shape, dim).swapaxes(2, 3)
            bulges = [np.where(abs(bends - unit) > 1e-8, bends - unit, 0)]
            basis = np.concatenate([bends @ basis, *bulges], axis=3)
        return np.asarray((roots[..., None] * basis).reshape(len(cells), -1, basis.shape[3]))


def _positive_rule(shape: ngsolve.ET, order: int) -> ngsolve.IntegrationRule:
    rules = (ngsolve.IntegrationRule(shape, each) for each in count(max(order, 3)))
    return next(rule for rule in rules if min(rule.weights) > 0)
