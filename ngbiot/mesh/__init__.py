"""Meshes with named regions and boundaries: built from shapes, or read from files."""

from ngbiot.mesh.stack import layers

__all__ = ["layers"]
