"""A network of cells: its layout, each user's gains, handover, interference and X2."""
