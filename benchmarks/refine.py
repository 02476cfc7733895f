"""The time to slice thin layers into a mesh, and to join two.

    python benchmarks/refine.py

Each is given in seconds, and over the time that Netgen took for the mesh in the same run.
"""

import time

from netgen import occ

import ngbiot


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def report(name, before, after, seconds, meshing):
    print(f"{name}: {before:,} to {after:,} cells, {seconds:.1f} s, ratio {seconds / meshing:.2f}")


ball, box = occ.Sphere((0, 0, 0), 0.5), occ.Box((-0.6,) * 3, (0.6,) * 3)
solid, meshing = timed(lambda: ngbiot.mesh.from_shapes({"solid": ball}, maxh=0.027))
layered, seconds = timed(lambda: ngbiot.mesh.with_layers(solid, "solid_boundary", "solid", 3e-4))
report("with_layers", solid.ne, layered.ne, seconds, meshing)

fluid, more = timed(lambda: ngbiot.mesh.from_shapes({"fluid": box - ball}, maxh=0.047))
joined, seconds = timed(lambda: ngbiot.mesh.join(fluid, solid))
report("join", fluid.ne + solid.ne, joined.ne, seconds, meshing + more)
