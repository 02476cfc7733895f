"""A monolithic multigrid cycle that knows no physics. docs/multigrid.md describes the method."""
