"""Drift plus penalty on the reward's own meters: the strongest rule that ships."""
