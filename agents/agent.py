"""A trained scheduler, and its file."""

import copy
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch

from agents.network import Actor
from agents.recipe import Recipe
from agents.storage import Stamp, damaged, load_tensors, save_tensors, stamp
from ofdma_env import InputError, Scenario
from ofdma_env.core.arrays import Singles
from ofdma_env.core.files import home_expanded, make_writable
from ofdma_env.scenario.files import require_suite
from ofdma_env.sim.feature_names import feature_names
from ofdma_env.sim.interface import Interface

FILE_NAME = "agent.safetensors"

_SHIPPED = Path(__file__).parent / "presets"


class Score(NamedTuple):
    """An evaluation on the selection episodes, after so many steps of training."""

    steps: int
    reward: float
    cost: float
    qos_met: float


class _Description(Stamp):
    scenario: Scenario
    interface: Interface
    recipe: Recipe
    scores: list[Score]


@dataclass(frozen=True)
class Agent:
    """A policy with stable-baselines3's `predict`. It runs on any number of flows and resources."""

    network: Actor
    scenario: Scenario
    """What it was trained on."""
    interface: Interface
    """The action and the observation that it needs."""
    recipe: Recipe
    scores: Sequence[Score] = ()
    """The learning curve of its run."""

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Return the action for one observation or a batch. It has no state and adds no noise."""
        if np.ndim(obs) not in (1, 2) or np.shape(obs)[-1] % len(feature_names(self.interface)):
            raise InputError(
                f"this agent needs observation='features', action={self.interface.action!r}"
            )
        with torch.inference_mode():
            features = torch.from_numpy(np.array(obs, np.float32, ndmin=2))
            actions = self.network(features).clamp(-1, 1).numpy()
        return (actions if np.ndim(obs) == 2 else actions[0]), None

    @property
    def learning_curve(self) -> list[tuple[int, float]]:
        """The steps and the reward of each of its `scores`."""
        return [(score.steps, score.reward) for score in self.scores]

    def untrained(self) -> "Agent":
        """Return the agent before training: the rule that it starts from, with no correction."""
        network = copy.deepcopy(self.network)
        for parameter in network.head.parameters():
            torch.nn.init.zeros_(parameter)
        return replace(self, network=network, scores=())

    def digest(self) -> str:
        """Return a text that differs between any two agents that may act differently."""
        weights = safetensors.torch.save(self.network.state_dict())
        return hashlib.sha256(repr(self.interface).encode() + weights).hexdigest()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the agent into a folder, and return its file."""
        path = home_expanded(folder) / FILE_NAME
        if path.exists() and not overwrite:
            raise InputError(f"{folder} already holds an agent")
        make_writable(path.parent)
        own = {key: value for key, value in vars(self).items() if key != "network"}
        save_tensors(path, "agent", _Description(**vars(stamp()) | own), self.network.state_dict())
        return path

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Agent":
        """Return the agent in a run's folder, or in the file itself."""
        path = home_expanded(source)
        path = path / FILE_NAME if path.is_dir() else path
        description, weights = load_tensors(path, "agent", _Description)
        network = Actor(description.interface, description.recipe.width)
        try:
            network.load_by_feature(weights, description.features)
        except (RuntimeError, KeyError, IndexError, ValueError):
            raise damaged(path, "agent") from None
        own = description.scenario, description.interface, description.recipe, description.scores
        return cls(network, *own)

    @classmethod
    def shipped(cls, preset: str = "mixed") -> "Agent":
        """Return the agent that ships for a preset of the suite."""
        return cls.load(_SHIPPED / f"{require_suite(preset)}.safetensors")
