"""Time and memory of `read_mesh` on a box of tetrahedra, at two sizes, in each format.

The nodes and cells are shuffled, so that the reader gains nothing from their order. Each file is
read in a process of its own. The time is CPU time; the memory is the peak of that whole process.
It needs Linux, and exits with 1 if a read takes over 30 s or 2 GB for each million tetrahedra, or
if the time for each cell doubles between the two sizes.

    python benchmarks/read_mesh.py [--cells 1e6] [--formats msh41 vtu]
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import meshio
import ngsolve
import numpy as np

from ngbiot.mesh import layers, read_mesh

SUFFIXES = {
    "msh41": ".msh",
    "msh22": ".msh",
    "vol": ".vol",
    "xdmf": ".xdmf",
    "vtu": ".vtu",
    "abaqus": ".inp",
    "medit": ".mesh",
}


def write_msh41(path: Path, points: np.ndarray, cells: np.ndarray, tags: np.ndarray) -> None:
    with path.open("w") as file:
        file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 0 2\n")
        file.write("1 0 0.5 0 1 1 1 1 1 0\n2 0 0 0 1 0.5 1 1 2 0\n$EndEntities\n")
        file.write(f"$Nodes\n1 {len(points)} 1 {len(points)}\n3 1 0 {len(points)}\n")
        np.savetxt(file, np.arange(1, len(points) + 1), "%d")
        np.savetxt(file, points, "%.16g")
        file.write(f"$EndNodes\n$Elements\n2 {len(cells)} 1 {len(cells)}\n")
        for tag in (1, 2):
            rows = np.flatnonzero(tags == tag)
            file.write(f"3 {tag} 4 {len(rows)}\n")
            np.savetxt(file, np.column_stack([rows, cells[rows]]) + 1, "%d")
        file.write("$EndElements\n")


def write(path: Path, form: str, mesh: ngsolve.Mesh) -> None:
    if form == "vol":
        mesh.ngmesh.Save(str(path))
        return
    rng = np.random.default_rng(0)
    elements = rng.permutation(mesh.ngmesh.Elements3D().NumPy())
    order = rng.permutation(mesh.nv)
    points, tags = mesh.ngmesh.Coordinates()[order], elements["index"].copy()
    cells = np.argsort(order)[elements["nodes"] - 1]
    if form == "msh41":
        write_msh41(path, points, cells, tags)
    elif form == "abaqus":
        sets = {f"region{tag}": [np.flatnonzero(tags == tag)] for tag in (1, 2)}
        meshio.Mesh(points, [("tetra", cells)], cell_sets=sets).write(path)
    elif form == "msh22":
        data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
        meshio.Mesh(points, [("tetra", cells)], cell_data=data).write(path, "gmsh22", binary=False)
    else:
        meshio.Mesh(points, [("tetra", cells)], cell_data={"medit:ref": [tags]}).write(path)


def read(path: str) -> None:
    start = time.process_time()
    mesh = read_mesh(path)
    seconds = time.process_time() - start
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    np.testing.assert_allclose(ngsolve.Integrate(1, mesh, region_wise=True, order=0), [0.5, 0.5])
    print(seconds, int(peak) * 1024 / 1e9)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=float, default=1e6, help="at least so many at the top size")
    parser.add_argument("--formats", nargs="+", choices=SUFFIXES, default=list(SUFFIXES))
    parser.add_argument("--read", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        read(arguments.read)
        return 0

    per_side = 4 * int(np.ceil((arguments.cells / 6) ** (1 / 3) / 4))
    meshes = [
        layers({"fluid": 0.5, "porous": 0.5}, depth=1, maxh=1 / count, structured=True)
        for count in (per_side // 2, per_side)
    ]
    small, large = (mesh.ne for mesh in meshes)
    print(f"| Format | {small} cells | {large} cells | Ratio of time per cell | Peak memory |")
    print("| --- | --- | --- | --- | --- |")
    passed, millions = True, max(large / 1e6, 1)
    for form in arguments.formats:
        results = []
        for mesh in meshes:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "box" + SUFFIXES[form])
                write(path, form, mesh)
                output = subprocess.check_output([sys.executable, __file__, "--read", path])
            results.append([float(word) for word in output.split()[-2:]])
        (short, _), (long, memory) = results
        ratio = long / large / (short / small)
        print(
            f"| {form} | {short:.2f} s | {long:.1f} s | {ratio:.2f} | {memory:.2f} GB |", flush=True
        )
        passed &= long < 30 * millions and memory < 2 * millions and ratio < 2
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
