"""Draws a mesh from each builder, as shown in docs/meshes.md. It needs matplotlib.

python examples/mesh_gallery.py [FOLDER]
"""

import sys
from pathlib import Path

import ngsolve
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from netgen import occ
from PIL import Image

from ngbiot.mesh import channel, fracture, from_shapes, layers, tube

COLOURS = {"fluid": "#9ecae9", "porous": "#e6c08a"}
VIEW = np.array([[0.8, 0, 0.6], [0.18, 0.95, -0.24], [-0.57, 0.3, 0.76]])  # right, up, toward us


def pond():
    ground = occ.MoveTo(-2, -1.5).Rectangle(4, 1.5).Face()
    water = occ.Circle((0, 0.6), 1.3).Face() * ground
    return from_shapes({"porous": ground, "fluid": water}, maxh=0.4, refine={"interface": 0.08})


MESHES = {
    "layers": lambda: layers(
        {"fluid": 0.4, "porous": 0.6}, width=2, maxh=0.2, refine={"interface": 0.005}
    ),
    "channel": lambda: channel(
        length=4, height=1, inclusions=[(1.2, 0, 0.5), (2.7, 0.55, 0.2)], refine={"interface": 0.04}
    ),
    "tube": lambda: tube(length=4, radius=1, thickness=0.3),
    "fracture": lambda: fracture(width=2, height=1, length=1.2, aperture=0.15),
    "from_shapes": pond,
}


def outlines(mesh):
    """The curved outline and the region of each triangle that can be seen, the farthest first."""
    corners, steps = np.array([(1, 0), (0, 1), (0, 0), (1, 0)]), np.linspace(0, 3, 13)
    rim = list(zip(*(np.interp(steps, range(4), axis) for axis in corners.T), strict=True))
    rule = ngsolve.IntegrationRule(rim, [0] * len(rim))
    where = mesh.MapToAllElements(rule, ngsolve.VOL if mesh.dim == 2 else ngsolve.BND)
    points = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(where).reshape(-1, len(rim), 3)
    is_fluid = mesh.MaterialCF({"fluid": 1}, default=0)
    if mesh.dim == 3:
        points, is_fluid = points @ VIEW.T, ngsolve.BoundaryFromVolumeCF(is_fluid)
    regions = np.where(is_fluid(where)[:: len(rim), 0], "fluid", "porous")
    order = np.argsort(points[:, :, 2].mean(axis=1))
    return points[order], regions[order]


def draw(mesh, path):
    points, regions = outlines(mesh)
    normals = np.cross(points[:, 4] - points[:, 0], points[:, 8] - points[:, 0])
    light = 0.75 + 0.25 * np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1)
    colours = np.array([to_rgb(COLOURS[region]) for region in regions]) * light[:, None]
    figure = Figure(figsize=(5.2, 2.4))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal")
    axes.add_collection(
        PolyCollection(points[:, :, :2], facecolors=colours, edgecolors="#333", linewidths=0.3)
    )
    axes.margins(0.01)
    axes.axis("off")
    figure.savefig(path, dpi=100, bbox_inches="tight", pad_inches=0.02)
    Image.open(path).convert("RGB").quantize(32).save(path)  # a third of the size


def main(folder="results"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, build in MESHES.items():
        path = Path(folder, f"mesh_{name}.png")
        draw(build(), path)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
