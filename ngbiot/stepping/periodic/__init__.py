"""The cycle into which a run with periodic data settles."""
