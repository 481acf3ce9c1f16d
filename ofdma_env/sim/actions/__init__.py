"""The kinds of action. `base.py` says what one supplies, and finds the one that a keyword names."""
