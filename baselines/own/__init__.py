"""A user's own rule, on the terms of a baseline: with settings, state and compiled speed."""
