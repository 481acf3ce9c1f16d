"""DQN picks the flow to favour.

    python examples/dqn.py
    ofdma compare --policies pf,mlwdf,dqn.zip

"MlpPolicy" runs too, but must learn about each flow apart. Here all flows share one small network.
"""

import sys

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from agents import SB3VecEnv
from ofdma_env import FEATURES


class FlowValues(nn.Module):
    """The value of the cell's state, plus what favouring each flow adds. Favouring none adds 0."""

    def __init__(self) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(len(FEATURES), 32), nn.ReLU())
        self.head = nn.Sequential(nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 2))

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        """Return `[cell, choice]`."""
        own = self.encode(4 * obs.reshape(len(obs), -1, len(FEATURES)) - 2)
        both = torch.cat([own, own.mean(1, keepdim=True).expand_as(own)], dim=2)
        values, gains = self.head(both).unbind(2)
        state: torch.Tensor = values.mean(1, keepdim=True)
        return state + nn.functional.pad(0.1 * gains, (0, 1))


class SharedPolicy(DQNPolicy):
    """DQN's policy around that network."""

    def make_q_net(self) -> QNetwork:
        """Return a new network."""
        network = super().make_q_net()
        network.q_net = nn.Sequential(FlowValues())
        return network


if __name__ == "__main__":
    cells = SB3VecEnv(32, "mixed", action="discrete", stagger=True, max_episode_steps=500)
    model = DQN(
        SharedPolicy,
        VecNormalize(cells, norm_obs=False, gamma=0.95),
        learning_rate=lambda remaining: 2e-3 * remaining,
        buffer_size=200_000,
        batch_size=256,
        gamma=0.95,
        train_freq=2,
        target_update_interval=4000,
        exploration_fraction=0.3,
        exploration_final_eps=0.3,
        seed=1000,
    )
    model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 800_000).save("dqn.zip")
