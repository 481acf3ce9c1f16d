"""PPO, with each flow of each frame as a sample."""
