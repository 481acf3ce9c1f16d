"""QoS meters, the reward, and an episode's statistics."""
