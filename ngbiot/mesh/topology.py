"""What the solver needs to know of a mesh: its names, and what lies beside each boundary."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.errors import SetupError, did_you_mean, quoted
from ngbiot.kinds import Codimension
from ngbiot.mesh import edit
from ngbiot.mesh.arguments import check_is_mesh
from ngbiot.mesh.cells import Elements, elements_of, netgen_view, place, row_keys
from ngbiot.mesh.contact import CHECKED, check_contact
from ngbiot.mesh.curvature import measure
from ngbiot.mesh.facets import Facets
from ngbiot.mesh.folds import checked_leniently
from ngbiot.mesh.names import groups_of, keys_of, look_up, name_table, region
from ngbiot.mesh.naming import with_names


@dataclass(frozen=True)
class Patch:
    """One boundary index of the mesh.

    `specialcf.normal` points out of the material `inner` and into `outer`. On the outer boundary
    `outer` is None, and `sign` is -1 if the normal points into `inner` instead.
    """

    name: str
    inner: int
    outer: int | None
    sign: int


class Topology:
    """Checks a mesh, and finds the materials beside each boundary index from the cells.

    Afterwards every outer facet and every facet between two materials has one boundary element,
    and the elements of one index all have the same `Patch`. A mesh that lacks this is mended in
    place. Only if it lists an element twice, or its curved cells lack curved boundary elements, is
    `mesh` a mended copy.

    An `axisymmetric` mesh is turned about x = 0. Every integral must then be `weighted`.
    """

    def __init__(self, mesh: ngsolve.Mesh, axisymmetric: bool = False) -> None:
        check_is_mesh(mesh)
        self.axisymmetric = axisymmetric
        self.mesh, self.dim = mesh, int(mesh.dim)
        self.region_names: tuple[str, ...] = tuple(mesh.GetMaterials())
        points = np.array(mesh.ngmesh.Coordinates())
        cells, given = elements_of(mesh.ngmesh, self.dim), elements_of(mesh.ngmesh, self.dim - 1)
        _check_numbers(mesh, points, cells, given)
        turned = checked_leniently(mesh)
        try:
            facets = Facets(points, cells, given, turned)
        except SetupError:
            if not _repeats(cells):
                raise
            facets = None
        if facets is None or _repeats(given) or _lacks_curved_facets(mesh, facets):
            vars(self).update(vars(Topology(with_names(mesh), axisymmetric)))
            return
        if (facets.found < 0).any():
            stray = given.take(np.flatnonzero(facets.found < 0)[:1])
            raise SetupError(
                f'The boundary "{mesh.GetBoundaries()[stray.index[0]]}" has an element at '
                f"{place(stray.centres(points)[0])} that is no side of any cell. Is a region "
                f"missing? The mesh has: {quoted(self.region_names)}."
            )
        if not vars(mesh).get(CHECKED):
            check_contact(facets, self.region_names)
        #: A distance that is a little more than the rounding of the coordinates.
        self.rounding = 16 * float(np.spacing(abs(points).max()))
        #: In each column, two cells that share a facet.
        self.neighbours = np.array([facets.inner, facets.outer], np.int32)[:, facets.outer >= 0]
        self.patches: dict[int, Patch] = self._mend(facets, given)
        self._materials = frozenset(np.flatnonzero(np.bincount(cells.index)).tolist())

    def weighted(self, integrand: ngsolve.CF) -> ngsolve.CF:
        return 2 * np.pi * ngsolve.x * integrand if self.axisymmetric else integrand

    def _mend(self, facets: Facets, given: Elements) -> dict[int, Patch]:
        mesh, missing = self.mesh, facets.unlisted()
        if self.dim == 2:
            edit.complete_descriptors(mesh)
        index, found, agrees = given.index, facets.found, facets.agrees
        if len(missing):
            edit.add_facets(mesh, facets, missing)
            given = elements_of(mesh.ngmesh, self.dim - 1)
            facets = Facets(facets.points, facets.cells, given, facets.turned)
            index, found, agrees = given.index, facets.found, facets.agrees
        inner, outer = facets.materials(found)
        swap = ~agrees & (outer >= 0)
        inner, outer = np.where(swap, outer, inner), np.where(swap, inner, outer)
        rows = np.stack([index, inner, outer, agrees | swap]).T
        _, first, which = np.unique(row_keys(rows), return_index=True, return_inverse=True)
        sides: dict[int, tuple[int, int | None, int]] = {}
        changed = bool(len(missing))
        for number, (own, behind, before, outward) in enumerate(rows[first].tolist()):
            if own in sides:
                own, changed = edit.split_off(mesh, np.flatnonzero(which == number), own), True
                edit.set_sides(mesh.ngmesh, own, *(behind, before)[:: 1 if outward else -1])
            sides[own] = (behind, None if before < 0 else before, 1 if outward else -1)
        if changed:
            edit.refresh(mesh)
        names = mesh.GetBoundaries()
        return {own: Patch(names[own], *sides[own]) for own in sorted(sides)}

    def regions(self, names: object, who: str) -> frozenset[int]:
        """The material indices of a name, a number, or a list of them."""
        return frozenset().union(
            *(self._find(ngsolve.VOL, key, who) for key in keys_of(names, who))
        )

    def boundaries(
        self, names: object, who: str, touching: frozenset[int] | None = None
    ) -> frozenset[int]:
        """The boundary indices of a name, a number, or a list of them.

        With `touching`, only those beside these materials; each name must have some.
        """
        keys = keys_of(names, who)
        return frozenset().union(*(self._find(ngsolve.BND, key, who, touching) for key in keys))

    def volume(self, indices: Iterable[int]) -> ngsolve.Region:
        return region(self.mesh, ngsolve.VOL, indices)

    def surface(self, indices: Iterable[int]) -> ngsolve.Region:
        return region(self.mesh, ngsolve.BND, indices)

    def names(self, vb: Codimension) -> dict[str, frozenset[int]]:
        """Every name of a region (`VOL`) or boundary (`BND`) that has elements, and its indices."""
        present = self._present(vb)
        table = name_table(self.mesh, vb)
        return {name: held & present for name, held in table.items() if held & present}

    def _present(self, vb: Codimension) -> frozenset[int]:
        return self._materials if vb == ngsolve.VOL else frozenset(self.patches)

    def _find(
        self, vb: Codimension, key: str | int, who: str, touching: frozenset[int] | None = None
    ) -> frozenset[int]:
        table, allowed = self.names(vb), self._present(vb)
        found = look_up(key, table, groups_of(self.mesh, vb).numbers) & allowed
        if touching is not None:
            allowed = frozenset(i for i, p in self.patches.items() if {p.inner, p.outer} & touching)
        if found & allowed:
            return found & allowed

        valid = sorted(name for name, held in table.items() if held & allowed)
        kind, other = ("region", "boundary") if vb == ngsolve.VOL else ("boundary", "region")
        lead = "The mesh has"
        if touching is not None:
            owners = dict.fromkeys(self.region_names[i] for i in sorted(touching))
            lead = f"{quoted(owners)} {'touches' if len(owners) == 1 else 'touch'}"
        if found:
            problem = f'the boundary "{key}" does not touch {quoted(owners)}.'
        elif key in self.names(ngsolve.BND if vb == ngsolve.VOL else ngsolve.VOL):
            problem = f'no {kind} "{key}": that is a {other}.'
        elif "|" in str(key):
            problem = f'no {kind} "{key}". Names are matched literally: give several as a list.'
        else:
            problem = f'no {kind} "{key}".{did_you_mean(key, valid)}'
        raise SetupError(f"{who}: {problem} {lead}: {quoted(valid)}.")


def _repeats(elements: Elements) -> bool:
    return len(np.unique(row_keys(np.sort(elements.vertices, axis=1)))) < len(elements)


def _lacks_curved_facets(mesh: ngsolve.Mesh, facets: Facets) -> bool:
    """Whether cells with mid-side nodes have sides that NGSolve would take as straight."""
    if len(facets.points) == mesh.nv or not netgen_view(mesh.ngmesh, mesh.dim)["curved"].any():
        return False
    middle_nodes = netgen_view(mesh.ngmesh, mesh.dim - 1)["nodes"][:, mesh.dim :]
    straight = len(facets.unlisted()) or not middle_nodes.any(axis=1).all()
    return bool(straight) and measure(mesh) is not None


def _check_numbers(
    mesh: ngsolve.Mesh, points: np.ndarray, cells: Elements, given: Elements
) -> None:
    if not np.isfinite(points).all():
        raise SetupError("The mesh has nodes whose coordinates are not finite.")
    for elements, names in ((cells, mesh.GetMaterials()), (given, mesh.GetBoundaries())):
        if len(elements) and not 0 <= elements.index.min() <= elements.index.max() < len(names):
            raise SetupError(
                "The mesh has elements whose index is no region or boundary. "
                "Take each index from the Netgen mesh's AddRegion."
            )
