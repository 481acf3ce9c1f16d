"""The link models. `base.py` says what one supplies, and finds the one that a scenario names."""
