"""Compare schedulers from Python."""
