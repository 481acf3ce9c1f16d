"""The shipped agents as teachers of one that has all their features and entries of the action."""

from typing import Any, NamedTuple

import torch

from agents.agent import Agent
from agents.learning.variants import general_presets
from agents.network import Actor
from agents.start import starting_actions
from ofdma_env import Scenario, evaluate
from ofdma_env.core.arrays import Singles
from ofdma_env.core.seeds import SELECTION_SEED
from ofdma_env.sim.actions.bids import BACKOFF, QUOTA
from ofdma_env.sim.actions.weights import LOG_WEIGHT_RANGE
from ofdma_env.sim.interface import Interface


class Teacher(NamedTuple):
    """A policy that acts as an agent does, through the student's interface."""

    network: Actor
    interface: Interface

    @torch.no_grad()
    def actions(self, observations: torch.Tensor) -> torch.Tensor:
        """Return `[batch, entry, flow]`. The starting rule fills the entries that it lacks."""
        names = self.interface.features
        flows = observations.reshape(len(observations), -1, len(names))
        known = [names.index(name) for name in self.network.interface.features]
        own = self.network(flows[..., known].flatten(1)).reshape(len(flows), -1, flows.shape[1])
        actions = starting_actions(self.interface, flows)
        actions[:, : own.shape[1]] = own
        actions[:, BACKOFF:] *= flows[:, None, :, names.index("inexact")]
        # No preset of the suite has a queue with a minimum rate, so the agents take no heed of one.
        debt = flows[..., names.index("debt")] * (1 - flows[..., names.index("full_buffer")])
        actions[:, QUOTA] = actions[:, QUOTA].maximum(1 + (debt**2).log() / LOG_WEIGHT_RANGE)
        return actions

    def predict(self, obs: Singles, *_: Any, **__: Any) -> tuple[Singles, None]:
        """Return the flat actions for a batch of observations."""
        return self.actions(torch.tensor(obs)).flatten(1).clamp(-1, 1).numpy(), None


def shipped_teachers(interface: Interface) -> list[Teacher]:
    """Return the agent of each single-cell preset, and the rule that they started from."""
    agents = [*map(Agent.shipped, general_presets()), Agent.shipped().untrained()]
    return [Teacher(agent.network, interface) for agent in agents]


def best_teacher(teachers: list[Teacher], cell: Scenario, episodes: int) -> Teacher:
    """Return the one with the most reward on the same few episodes of a cell."""
    frames = cell.episode_frames * 2 // 3

    def reward(teacher: Teacher) -> float:
        return evaluate(
            teacher, cell, episodes=episodes, seed=SELECTION_SEED, frames=frames, warmup=frames // 2
        ).reward

    return max(teachers, key=reward)
