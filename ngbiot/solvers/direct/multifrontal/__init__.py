"""A direct solver in NumPy, whose solves are products of dense matrices."""
