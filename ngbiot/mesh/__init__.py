"""Meshes with named regions and boundaries: built from shapes, or read from files."""

from ngbiot.mesh.naming import with_names
from ngbiot.mesh.reading import read_mesh
from ngbiot.mesh.stack import layers

__all__ = ["layers", "read_mesh", "with_names"]
