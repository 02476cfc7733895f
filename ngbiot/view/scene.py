"""What a viewer shows: copies of all fields, on a copy of the mesh that moves with the solid.

Netgen has one vector function for both arrows and deformation, and colours its arrows by the
scalar's scale. So the deformation is put into the copy's vertices, and the arrows into its edges.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import ngsolve
import numpy as np

from ngbiot.measures.source import Quantity
from ngbiot.measures.state import State
from ngbiot.mesh import edit
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot.mesh.cells import Elements, add_elements
from ngbiot.mesh.curvature import bend, measure
from ngbiot.model.points import sample_points
from ngbiot.view.guides import Guides
from ngbiot.view.motion import Motion


@dataclass(frozen=True)
class Frame:
    """The numbers of one picture. A range is that of the norm, and then of each component."""

    caption: str
    points: np.ndarray
    values: dict[str, np.ndarray]
    ranges: dict[str, np.ndarray]


class Scene:
    def __init__(self, state: State, factor: float | None) -> None:
        self._source = source = state._source
        topology = source.layout.topology
        self.quantities = {quantity.name: quantity for quantity in source.everything()}
        self._flow, self._displacement = map(self._vector, ("velocity", "displacement"))
        self._factor, self._largest = factor, 0.0
        arrays = to_arrays(state.mesh)
        self._vertices = vertices = arrays["points"]
        self.guides = Guides(topology, vertices)
        self.size = np.ptp(vertices, axis=0)
        self._motion = None
        if self._displacement is not None and factor != 0:
            self._motion = Motion(topology, self._displacement, vertices)

        self.mesh = mesh = from_arrays({**arrays, "curve_order": np.array(1)})
        still = np.zeros((len(self.guides.anchors), mesh.dim))
        extra = self.guides.points(vertices, still, still + 1)
        lift = 2e-3 * self.size.max()  # in 2D, to lie before the colours
        mesh.ngmesh.AddPoints(np.pad(extra, ((0, 0), (0, 3 - mesh.dim)), constant_values=lift))
        if mesh.dim == 2:
            index = edit.add_boundary(mesh.ngmesh, "guides")
        else:
            index = mesh.ngmesh.AddRegion("guides", dim=1) - 1
        lines = len(vertices) + self.guides.segments
        add_elements(mesh.ngmesh, Elements(1, lines, np.full(len(lines), index)))
        edit.refresh(mesh)
        bend(mesh, measure(state.mesh))

        self.regions: dict[str, ngsolve.Region] = {}
        self.functions: dict[str, ngsolve.GridFunction] = {}
        self._samples: dict[frozenset[int], np.ndarray] = {}
        for name, quantity in self.quantities.items():
            own = topology.volume(quantity.materials)
            self.regions[name] = region = ngsolve.Region(mesh, ngsolve.VOL, own.Mask())
            space = ngsolve.L2(mesh, order=source.order, definedon=region, autoupdate=False)
            space = space ** math.prod(quantity.dims) if quantity.dims else space
            self.functions[name] = ngsolve.GridFunction(space, autoupdate=False)
            if quantity.materials not in self._samples:
                self._samples[quantity.materials] = sample_points(own)

    def frame(self, state: State) -> Frame:
        """Changes nothing that a viewer may be drawing."""
        source, guides = self._source, self.guides
        values, ranges = {}, {}
        shifts = flow = np.zeros((len(guides.anchors), self.mesh.dim))
        vertices, caption = self._vertices, f"t = {state.t:.5g}"
        with state._present():
            for name, quantity in self.quantities.items():
                function = source.copy(quantity)
                values[name] = np.array(function.vec.FV().NumPy())
                samples = function(self._samples[quantity.materials])
                table = np.column_stack([np.linalg.norm(samples, axis=1), samples])
                ranges[name] = np.array([table.min(axis=0), table.max(axis=0)]).T
            if self._flow is not None and len(flow):
                flow = self._flow.value(guides.anchors)
            if self._motion is not None:
                factor = self.notice(state)
                moved, shifts = (factor * each for each in self._motion.at(guides.anchors))
                vertices = vertices + moved
                caption += f", displacement × {factor:g}"
        points = np.concatenate([vertices, guides.points(vertices, shifts, flow)])
        return Frame(caption, points, values, ranges)

    def apply(self, frame: Frame) -> None:
        self.mesh.ngmesh.Coordinates()[:] = frame.points
        for name, values in frame.values.items():
            self.functions[name].vec.FV().NumPy()[:] = values

    def notice(self, state: State) -> float:
        """The factor on the displacement: a round one that suits the largest seen so far."""
        if self._factor is not None or self._displacement is None:
            return self._factor or 0.0
        with state._present():
            samples = self._displacement.value(self._samples[self._displacement.materials])
        self._largest = max(self._largest, float(np.linalg.norm(samples, axis=1).max()))
        visible = min(0.05 * self.size.max(), 0.1 * self.size.min())
        if not 1e-12 * visible < self._largest < visible:
            return 1.0
        power = 10.0 ** math.floor(math.log10(visible / self._largest))
        return power * max(k for k in (1, 2, 5) if k == 1 or k * power * self._largest <= visible)

    def _vector(self, name: str) -> Quantity | None:
        quantity = self.quantities.get(name)
        return quantity if quantity and quantity.dims == (self._source.layout.mesh.dim,) else None
