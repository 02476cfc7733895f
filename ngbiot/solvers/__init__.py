"""Solving the equations of one time level."""
