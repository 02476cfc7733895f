"""Whether a model depends on the order in which a mesh lists the nodes of its facets."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import ngsolve
import numpy as np

from ngbiot import clock
from ngbiot.errors import SetupError
from ngbiot.mesh.archive import from_arrays, to_arrays
from ngbiot.mesh.topology import Topology
from ngbiot.simulation import Simulation
from ngbiot.solvers.pencil import Pencil

_STEPS = 2


def check_orientation(
    mesh: ngsolve.Mesh,
    plugins: Iterable[object],
    initial: Any = None,
    *,
    dt: float,
    tolerance: float = 1e-6,
) -> float:
    """Check that a few steps give the same result when every facet of the mesh is turned over.

    This finds terms that use `specialcf.normal` or `specialcf.tangential` in place of a surface's
    `normal`. The loads or `initial` must set the model going.

    Returns:
        The largest difference in a field, relative to that field's size.
    """
    __tracebackhide__ = True
    plugins, mesh = list(plugins), Topology(mesh).mesh
    states = []
    for each in (mesh, _turned_over(mesh)):
        simulation = Simulation(each, plugins, initial)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The step .* is so small")
            states.append(simulation.run(dt, simulation.initial.t + _STEPS * dt))
    one, two = (state._snapshot.values for state in states)
    if not (one.any() or two.any()):
        raise SetupError("check_orientation: nothing happens. Add a load, or initial values.")
    # A field that should be zero holds only the rounding errors of the others.
    noise = _noise(simulation, two, 1 / dt)
    worst = 0.0
    for number, (field, dofs) in enumerate(states[0]._source.layout.dofs.items()):
        size = max(abs(one[dofs]).max(), abs(two[dofs]).max(), noise[number], 1e-300)
        difference = float(abs(one[dofs] - two[dofs]).max() / size)
        if not difference <= tolerance:
            raise AssertionError(
                f"{field} changes by {difference:.1e} of its size when the facets are turned over. "
                "Take normals from context.interface(...).normal or context.boundary(...).normal."
            )
        worst = max(worst, difference)
    return worst


def _noise(simulation: Simulation, values: np.ndarray, c: float) -> np.ndarray:
    """For each field, a size at which it hardly shows in any equation."""
    system = simulation._system
    with clock.at(simulation.initial.t):
        pencil = Pencil(*system.matrices(), system.partition)
    means = pencil.block_means(pencil.row_sums(c))
    with np.errstate(all="ignore"):
        visible = np.where(
            means > 0,
            (means @ pencil.magnitudes(system.partition.part(values)))[:, None] / means,
            np.inf,
        )
    return np.nan_to_num(1e-3 * visible.min(axis=0), posinf=0)


def _turned_over(mesh: ngsolve.Mesh) -> ngsolve.Mesh:
    arrays = to_arrays(mesh)
    facets = arrays["facets"].copy()
    facets[:, :2] = arrays["facets"][:, 1::-1]
    if facets.shape[1] == 4:
        quadrilaterals = facets[:, 3] >= 0
        facets[quadrilaterals, 2:] = arrays["facets"][quadrilaterals, :1:-1]
    return from_arrays({**arrays, "facets": facets, "facet_sides": arrays["facet_sides"][:, ::-1]})
