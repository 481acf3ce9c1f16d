"""Training: PPO and SAC with a credit for each flow, imitation, and a run's folder."""
