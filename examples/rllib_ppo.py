"""RLlib's PPO, on the environment by its id.

python examples/rllib_ppo.py
ofdma compare --policies pf,mlwdf,examples/rllib_ppo.py:Trained
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module import RLModule
from ray.tune.registry import register_env

FOLDER = Path("rllib-module").absolute()


class Trained:
    """The saved module as a policy. It gives the Gaussian's means, and then its log deviations."""

    def __init__(self) -> None:
        self.module = RLModule.from_checkpoint(FOLDER)

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the means."""
        with torch.no_grad():
            outputs = self.module.forward_inference({"obs": torch.from_numpy(obs)})
        return outputs["action_dist_inputs"].chunk(2, dim=-1)[0].numpy(), state


if __name__ == "__main__":
    ray.init(include_dashboard=False, _node_ip_address="127.0.0.1")
    register_env("ofdma", lambda _: gym.make("ofdma_env:OFDMA-Mixed-v0", max_episode_steps=500))
    config = PPOConfig().environment("ofdma").env_runners(num_env_runners=0).debugging(seed=1000)
    config.training(gamma=0.9, lr=3e-4, num_epochs=4, train_batch_size_per_learner=2000)
    algorithm = config.build_algo()
    for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
        algorithm.train()
    algorithm.get_module().save_to_path(FOLDER)
    algorithm.stop()
