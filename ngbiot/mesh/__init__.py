"""Meshes with named regions and boundaries: built from shapes, or read from files."""

from ngbiot.mesh.build.builders import channel, fracture, tube
from ngbiot.mesh.build.shapes import from_shapes
from ngbiot.mesh.build.stack import layers
from ngbiot.mesh.data import cell_data
from ngbiot.mesh.formats.reading import read_mesh
from ngbiot.mesh.naming import with_names
from ngbiot.mesh.refine.joining import join
from ngbiot.mesh.refine.layers import with_layers
from ngbiot.mesh.summary import describe

__all__ = [
    "cell_data",
    "channel",
    "describe",
    "fracture",
    "from_shapes",
    "join",
    "layers",
    "read_mesh",
    "tube",
    "with_layers",
    "with_names",
]
