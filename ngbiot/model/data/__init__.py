"""Users' data: reading its expressions, checking it, and placing it on cells and surfaces."""
