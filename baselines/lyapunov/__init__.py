"""Drift plus penalty on the reward's own meters."""
