"""The dual allocator of Choi, Jeon and Jeong (2009)."""
