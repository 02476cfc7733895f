"""Triangles or tetrahedra that lie in the cells of a mesh, and so keep its curved shape."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import ngsolve
import numpy as np
from scipy import sparse

from ngbiot.errors import SetupError
from ngbiot.mesh import curvature
from ngbiot.mesh.archive import from_arrays, to_arrays, with_curvature
from ngbiot.mesh.cells import KINDS, elements_of, find_rows, netgen_view
from ngbiot.mesh.facets import determinant
from ngbiot.mesh.folds import check_not_inverted
from ngbiot.mesh.lineage import hand_down
from ngbiot.mesh.names import FAMILY
from ngbiot.mesh.topology import Topology

_BATCH = 50_000


@dataclass(frozen=True)
class Children:
    """Simplices as rows of nodes. Each turns as the element `root` does, in which it lies."""

    nodes: np.ndarray
    root: np.ndarray

    def take(self, rows: np.ndarray) -> Children:
        return Children(self.nodes[rows], self.root[rows])

    @staticmethod
    def joined(parts: list[Children]) -> Children:
        """In the order of the roots, which keeps the elements of one index together."""
        root = np.concatenate([part.root for part in parts])
        whole = Children(np.concatenate([part.nodes for part in parts]), root)
        return whole.take(np.argsort(root, kind="stable"))

    def parts(self, size: int) -> np.ndarray:
        """For each simplex, the rising nodes of its edges (`size` 2) or its triangles (3)."""
        return np.sort(self.nodes[:, list(combinations(range(self.nodes.shape[1]), size))], axis=2)


@dataclass(frozen=True)
class Subdivision:
    """A row of `weights` gives a node from the vertices of `mesh`, which are the first nodes."""

    mesh: ngsolve.Mesh
    weights: sparse.csr_array
    cells: Children
    sides: Children

    @staticmethod
    def of(mesh: ngsolve.Mesh) -> Subdivision:
        """The undivided mesh, which must have passed `checked`."""
        rows = (elements_of(mesh.ngmesh, mesh.dim - each).vertices for each in (0, 1))
        cells, sides = (Children(each, np.arange(len(each))) for each in rows)
        return Subdivision(mesh, sparse.eye_array(mesh.nv, format="csr"), cells, sides)

    @property
    def points(self) -> np.ndarray:
        """Where the nodes would lie if the cells were straight."""
        return np.asarray(self.weights @ np.array(self.mesh.ngmesh.Coordinates())[: self.mesh.nv])

    def with_nodes(self, between: np.ndarray, shares: np.ndarray) -> Subdivision:
        """With a further node for each row: a weighted sum of some that it has."""
        starts = between.shape[1] * np.arange(len(between) + 1)
        entries = np.broadcast_to(shares, between.shape).ravel(), between.ravel(), starts
        new = sparse.csr_array(entries, shape=(len(between), self.weights.shape[0])) @ self.weights
        return replace(self, weights=sparse.vstack([self.weights, new], format="csr"))

    def split(self, simplices: np.ndarray) -> Subdivision:
        """With a node in the middle of these edges or faces or cells, made in the given order."""
        if not len(simplices):
            return self
        first, size = self.weights.shape[0], simplices.shape[1]

        def divided(children: Children) -> Children:
            done = []
            while len(children.root) and size <= children.nodes.shape[1]:
                own = children.parts(size)
                numbers = find_rows(simplices, own.reshape(-1, size)).reshape(own.shape[:2])
                chosen = np.where(numbers < 0, len(simplices), numbers).min(axis=1)
                is_hit = chosen < len(simplices)
                done.append(children.take(~is_hit))
                hit, chosen = children.take(is_hit), chosen[is_hit, None]
                parts = [
                    np.where(hit.nodes == simplices[chosen, corner], first + chosen, hit.nodes)
                    for corner in range(size)
                ]
                children = Children(np.concatenate(parts), np.tile(hit.root, size))
            return Children.joined([*done, children])

        larger = self.with_nodes(simplices, np.array(1 / size))
        return replace(larger, cells=divided(self.cells), sides=divided(self.sides))

    def shape(self, order: int) -> tuple[np.ndarray, curvature.Curvature | None]:
        """The true places of the nodes, and the curvature of the cells to some order."""
        mesh, points = self.mesh, self.points
        if curvature.curve_order(mesh) == 1:
            return points, None
        kind, roots = KINDS[mesh.dim, mesh.dim + 1], elements_of(mesh.ngmesh, mesh.dim).vertices
        layout, at = curvature.Layout.of(kind, order), curvature.positions_in(mesh, kind)
        bent = self.cells.take(netgen_view(mesh.ngmesh, mesh.dim)["curved"][self.cells.root] != 0)
        batches = []
        for rows in np.array_split(np.arange(len(bent.root)), 1 + len(bent.root) // _BATCH):
            if len((own := bent.take(rows)).root):
                nodes, corners = np.broadcast_arrays(own.nodes[..., None], roots[own.root, None])
                places = self.weights[nodes.ravel(), corners.ravel()].reshape(nodes.shape)
                is_new = own.nodes >= mesh.nv
                points[own.nodes[is_new]] = at(own.root, places)[is_new]
                batches.append((own, places))

        def samples() -> Iterator[curvature.Sample]:
            for own, places in batches:
                yield kind, layout, own.nodes, at(own.root, layout.weights(kind) @ places)

        return points, curvature.from_nodes(points, samples(), 1e-14)

    def build(self, who: str) -> ngsolve.Mesh:
        """The mesh of the children, with all names. Regions and boundaries keep their indices."""
        points, curved = self.shape(curvature.curve_order(self.mesh))
        arrays = to_arrays(self.mesh, brief=True)
        arrays = {key: each for key, each in arrays.items() if key not in ("edges", "faces")}
        arrays.update(
            points=points,
            cells=self.cells.nodes,
            cell_index=arrays["cell_index"][self.cells.root],
            facets=self.sides.nodes,
            facet_index=arrays["facet_index"][self.sides.root],
        )
        mesh = from_arrays(with_curvature(arrays, curved))
        try:
            check_not_inverted(mesh)
        except SetupError as error:
            cause = str(error).split(" is degenerate")[0]
            raise SetupError(
                f"{who}: {cause} would be degenerate, as the cell in which it lies folds over "
                "itself at its rim. Make the mesh with smaller cells where the boundary bends, or "
                "with straight ones (order 1)."
            ) from None
        vars(mesh)[FAMILY] = family(self.mesh)
        hand_down(self.mesh, mesh, self.cells.root)
        return mesh


def volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Those of straight simplices, with a sign, times 2 or 6."""
    return determinant([(points[other] - points[cells[:, 0]]).T for other in cells.T[1:]])


def checked(mesh: ngsolve.Mesh, who: str) -> Topology:
    """The topology of a mesh that can be divided."""
    topology = Topology(mesh)
    if elements_of(mesh.ngmesh, mesh.dim).vertices.shape[1] > mesh.dim + 1:
        raise SetupError(
            f"{who}: the mesh has cells that are not {('triangles', 'tetrahedra')[mesh.dim - 2]}. "
            "Make it again with those alone, or grade it in the program that made it."
        )
    if mesh.deformation is not None:
        raise SetupError(f"{who}: the mesh is deformed. Call mesh.UnsetDeformation() first.")
    if len(mesh.GetPeriodicNodePairs(ngsolve.VERTEX)):
        raise SetupError(f"{who}: the mesh's periodic pairs would be lost. Grade it in Netgen.")
    return topology


def fingerprint(mesh: ngsolve.Mesh) -> tuple[int, int, int]:
    points = np.ascontiguousarray(mesh.ngmesh.Coordinates())
    return mesh.ne, mesh.GetCurveOrder(), zlib.crc32(points.tobytes())


def family(mesh: ngsolve.Mesh) -> object:
    """A mark that a mesh shares with all that were made by dividing its cells."""
    return vars(mesh).get(FAMILY) or fingerprint(mesh)
