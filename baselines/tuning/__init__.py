"""Search each scheme's settings with the same budget, and keep what was found."""
