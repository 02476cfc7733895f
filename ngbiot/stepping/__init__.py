"""Time integration: the BDF formulas and the choice of steps."""
