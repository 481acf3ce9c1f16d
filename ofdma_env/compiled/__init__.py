"""What compiled code stands on: decorators and their cache, SIMD lanes and random streams."""
