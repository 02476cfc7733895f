"""Meshes from shapes and dimensions."""
