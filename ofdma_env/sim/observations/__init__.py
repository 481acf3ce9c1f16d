"""The two kinds of observation. Both are made from the estimate, never from the true channel."""
