"""The teachers of the general agent: `lyapunov`, and shipped agents in cells where they beat it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.agent import Agent
from agents.learning.general.rule import LyapunovBids
from agents.network import Actor
from agents.start import starting_actions
from ofdma_env import BID_FEATURES, Scenario, evaluate
from ofdma_env.core.arrays import Singles
from ofdma_env.core.seeds import SELECTION_SEED
from ofdma_env.sim.actions.bids import BACKOFF
from ofdma_env.sim.interface import Interface

PRESETS = ("mixed", "bursty")  # whose agents learned to bid, and left the link alone
LEAST_LEAD = 1.5  # in standard errors. A teacher that won by luck would only confuse the student


class Teacher(NamedTuple):
    """A policy with the student's interface."""

    bids: Callable[[torch.Tensor], torch.Tensor]
    interface: Interface

    @torch.no_grad()
    def actions(self, observations: torch.Tensor) -> torch.Tensor:
        """Return `[batch, entry, flow]`. The starting rule fills any entries after the bid."""
        names = self.interface.features
        flows = observations.reshape(len(observations), -1, len(names))
        actions = starting_actions(self.interface, flows)
        actions[:, :BACKOFF] = self.bids(flows[..., : len(BID_FEATURES)])
        actions[:, BACKOFF:] *= flows[:, None, :, names.index("inexact")]
        return actions

    def predict(self, obs: Singles, *_: Any, **__: Any) -> tuple[Singles, None]:
        """Return the flat actions for a batch of observations."""
        return self.actions(torch.tensor(obs)).flatten(1).clamp(-1, 1).numpy(), None


def bids_of(network: Actor, flows: torch.Tensor) -> torch.Tensor:
    """Return the bids of an agent that has no back-off, as a teacher gives them."""
    return network.forward(flows.flatten(1)).reshape(len(flows), BACKOFF, -1)


def best_teacher(cell: Scenario, interface: Interface, episodes: int) -> Teacher:
    """Return the one with the most reward on the same few episodes of a cell."""
    frames, rule = cell.episode_frames * 2 // 3, Teacher(LyapunovBids(cell), interface)
    steady = any(flow.qos.min_rate_bps and not flow.full_buffer for flow in cell.flows)
    # The agents follow the channel's trend, which misleads if it is late, and heed no queue's rate.
    if cell.reports or episodes < 2 or steady:
        return rule

    def rewards(teacher: Teacher) -> np.ndarray:
        plan = {"episodes": episodes, "frames": frames, "warmup": frames // 2}
        return np.array(evaluate(teacher, cell, seed=SELECTION_SEED, **plan).episode_rewards)  # type: ignore[arg-type]

    best, most, usual = rule, 0.0, rewards(rule)
    for preset in PRESETS:
        teacher = Teacher(partial(bids_of, Agent.shipped(preset).network), interface)
        leads = rewards(teacher) - usual
        if leads.mean() > max(most, LEAST_LEAD * leads.std(ddof=1) / np.sqrt(episodes)):
            best, most = teacher, leads.mean()
    return best
