"""Schemes that coordinate the cells of a network, each on top of `lyapunov` at even power."""
