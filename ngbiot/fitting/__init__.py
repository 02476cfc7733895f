"""Meshes that fit the solution of a model."""
