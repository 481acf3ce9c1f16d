"""Policies from other libraries: how they were trained, and how to score them the same way."""
