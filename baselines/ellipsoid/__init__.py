"""The dual-optimal allocation of power and subcarriers of Liu, Schmeink and Mathar (2009)."""
