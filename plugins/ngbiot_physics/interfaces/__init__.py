"""Laws between a fluid and a porous medium."""
