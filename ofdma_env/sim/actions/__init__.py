"""The kinds of action: the space of each, and the kernel that turns it into a grant."""
