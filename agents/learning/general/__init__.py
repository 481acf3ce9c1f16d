"""Training one agent for any cell."""
