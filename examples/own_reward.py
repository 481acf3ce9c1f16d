"""A reward of your own.

ofdma compare --policies pf,mlwdf --reward examples.own_reward:fair_and_punctual
"""

from typing import Any

import gymnasium as gym
import numpy as np


def fair_and_punctual(outcome: dict[str, np.ndarray]) -> Any:
    """The mean log of throughput in Mb/s, less 1 for each flow that lost bits in this frame."""
    fairness = np.log(outcome["throughput_bps"] / 1e6 + 0.01).mean(axis=-1)
    return fairness - (outcome["dropped_bits"] > 0).sum(axis=-1)


if __name__ == "__main__":
    envs = gym.make_vec("ofdma_env:OFDMA-v0", num_envs=8, reward=fair_and_punctual)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    rewards = [envs.step(envs.action_space.sample())[1] for _ in range(200)]
    print(f"random weights: {np.mean(rewards):.2f}")
