"""An idealised brain over one heartbeat, after Causemann. SI units.

Blood swells the tissue. That drives fluid out of the skull down the spinal canal, and draws some
through the aqueduct into the widening ventricle. The plane x = 0 is a mirror, so half of the
head is solved.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from netgen import occ
from ngsolve import CF, IntegrationRule, pi, sin, y, z

import ngbiot
from ngbiot import t
from ngbiot_physics import (
    BeaversJosephSaffman,
    Biot,
    Fixed,
    GradDiv,
    NormalFlux,
    Stokes,
)

FLUID = ["outer", "aqueduct", "ventricle"]
TO_ML = 2e6  # from m³ in the half to ml in the whole


def head(maxh=0.02, at_ventricle=0.004):
    """Each shape takes the place of those before it."""

    def with_stem(radius, stem):
        return occ.Sphere((0, 0, 0), radius) + occ.Cylinder((0, 0, -0.145), occ.Z, stem, 0.08)

    brain, along = with_stem(0.07, 0.017), np.array([0, 1, -1]) / 2**0.5
    start = tuple((0, 0.03, -0.03) - 0.03 * along)
    shapes = {
        "outer": with_stem(0.08, 0.025),
        "tissue": brain,
        "aqueduct": occ.Cylinder(start, occ.Dir(*along), 0.004, 0.06) * brain,
        "ventricle": occ.Sphere((0, 0, 0), 0.02),
    }
    for region, shape in shapes.items():
        shapes[region] = half = shape * occ.Box((0, -1, -1), (1, 1, 1))
        for face in half.faces:
            if abs(face.center[0]) < 1e-9:
                face.name = "mirror"
            elif face.center[2] < -0.1449:
                face.name = "end"
    refine = {"tissue_ventricle_interface": at_ventricle}
    return ngbiot.mesh.from_shapes(shapes, maxh=maxh, refine=refine, growth=1.6)


def brain(mesh):
    fluid = Stokes(FLUID, viscosity=7e-4, density=1e3)
    tissue = Biot(
        "tissue",
        young=2000,
        poisson=0.479,
        permeability=1e-14,
        viscosity=7e-4,
        storage=1e-7,
        source=0.01 * sin(2 * pi * t),
    )
    plugins = [
        fluid,
        tissue,
        NormalFlux(fluid, tissue),
        BeaversJosephSaffman(fluid, tissue, gamma=1),
        GradDiv(fluid, 10),
        Fixed(fluid.velocity, "outer_boundary"),
        Fixed(fluid.velocity, "mirror", component="x"),
        Fixed(tissue.displacement, "mirror", component="x"),
        Fixed(tissue.displacement, "end"),
    ]
    return ngbiot.Simulation(mesh, plugins)


def on_mirror(state):
    """Small triangles that fill the mirror plane, in cm, and the speed at their corners in mm/s."""
    nodes = np.array([(i, j) for i in range(5) for j in range(5 - i)]) / 4
    rule = IntegrationRule(list(map(tuple, nodes)), [0] * len(nodes))
    points = state.mesh.MapToAllElements(rule, state.mesh.Boundaries("mirror"))
    firsts = np.arange(0, len(points), len(nodes))
    triangles = np.add.outer(firsts, Triangulation(*nodes.T).triangles).reshape(-1, 3)
    plane = Triangulation(*100 * CF((y, z))(points).T, triangles)
    return plane, 1e3 * np.linalg.norm(state["velocity"](points), axis=1)


def draw(state, flows, path):
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    panels = figure.subplot_mosaic([["cut", "spinal canal"], ["cut", "aqueduct"]])
    plane, speed = on_mirror(state)
    image = panels["cut"].tripcolor(plane, speed.clip(0.1), shading="gouraud", norm="log")
    panels["cut"].set_aspect("equal")
    figure.colorbar(image, label="speed of fluid and tissue (mm/s)")
    panels["cut"].set(xlabel="y (cm)", ylabel="z (cm)", title=f"Mirror plane at t = {state.t:g} s")
    for name in ("spinal canal", "aqueduct"):
        panels[name].plot(flows["t"], flows[name])
        panels[name].set(ylabel=f"{name} (ml/s)")
        panels[name].grid()
    panels["spinal canal"].set(title="Outward flow")
    panels["aqueduct"].set(xlabel="t (s)")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main():
    """The flows over time, in ml/s."""
    rows = []
    # The tissue drains only through a skin of 0.2 mm. A high growth keeps the layers few.
    mesh = ngbiot.mesh.with_layers(head(), "interface", "tissue", thickness=2e-4, growth=8)
    states = list(brain(mesh).steps(dt=0.025, until=1))
    for state in states:
        balance = state.balance()
        row = {
            "spinal canal": state.flow_rate("end", "outer"),
            "aqueduct": state.flow_rate("aqueduct_ventricle_interface", "ventricle"),
            "ventricle wall": state.flow_rate("tissue_ventricle_interface", "ventricle"),
            "source": balance.source,
            "imbalance": balance.residual,
        }
        rows.append({"t": state.t} | {name: TO_ML * flow for name, flow in row.items()})
    flows = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in list(flows)[1:]:
        print(f"Peak {name}: {abs(flows[name]).max():.4g} ml/s")
    draw(states[13], flows, Path("results/brain/heartbeat.png"))
    return flows


if __name__ in ("__main__", "brain.py"):  # Netgen names a script after its file.
    main()
