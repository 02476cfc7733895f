"""Models whose equations leave something open."""
