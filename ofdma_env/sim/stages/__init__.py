"""The stages of a frame. Each module lists those that a scenario needs, in their order."""
