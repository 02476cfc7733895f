"""Finer copies of a mesh: thin layers, local refinement, and the joining of separate meshes."""
