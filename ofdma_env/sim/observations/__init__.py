"""The two kinds of observation. Both are made from the CSI, never from the true channel."""
