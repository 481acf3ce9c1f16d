"""The simulator: its state, the stages of one frame, actions, observations and the batch."""
