"""States, and the numbers that are taken from them."""
