"""A trained scheduler, and its file."""

import copy
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.torch
import torch

from agents.acting import acting_stages, actions_for
from agents.layers import is_compilable
from agents.network import Actor
from agents.recipe import Recipe
from agents.storage import Header, damaged, load_tensors, new_header, pack_tensors
from ofdma_env import InputError, Scenario
from ofdma_env.core.arrays import Singles
from ofdma_env.core.files import home_expanded, make_writable, write_atomically
from ofdma_env.scenario import ScenarioLike
from ofdma_env.scenario.files import CONTROL, SUITE, WITH_AGENTS, require_suite
from ofdma_env.sim.closed_loop import StagedPolicy, StagesFor
from ofdma_env.sim.interface import Interface

AGENT_FILE = "agent.safetensors"

SHIPPED = Path(__file__).parent / "presets"
"""Holds each agent that ships, and beside it the recipe that trained it as a TOML file."""


class Score(NamedTuple):
    """An evaluation on the selection episodes, after so many steps of training."""

    steps: int
    reward: float
    cost: float
    qos_met: float


class _Description(Header):
    scenario: Scenario
    interface: Interface
    recipe: Recipe
    scores: list[Score]


@dataclass(frozen=True)
class Agent(StagedPolicy):
    """A trained policy with stable-baselines3's `predict`, for any number of flows and resources.

    Get one from `train`, `Agent.load`, `Agent.shipped` or `Agent.general`.

    Examples:
        ```python
        from agents import Agent
        from ofdma_env import evaluate

        result = evaluate(Agent.shipped("mixed"), "mixed", episodes=4, frames=500)
        ```
    """

    network: Actor
    """The network that maps features to actions, which all flows share."""
    scenario: Scenario
    """What it was trained on."""
    interface: Interface
    """The action and the observation that it needs."""
    recipe: Recipe
    """The settings of its training."""
    scores: Sequence[Score] = ()
    """The learning curve of its run."""

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Return the action for one observation or a batch.

        Args:
            obs: flat features, `[flows x features]` or `[env, flows x features]`, from an
                environment with the agent's `interface`.
            state: ignored, since the agent has none.
            episode_start: ignored.
            deterministic: ignored, since the agent adds no noise.

        Returns:
            The action `[entries x flows]` between -1 and 1, with the env as a first axis for a
            batch; and None for the state.

        Raises:
            InputError: if the observation has another shape.
        """
        if np.ndim(obs) not in (1, 2) or np.shape(obs)[-1] % len(self.interface.features):
            raise InputError(
                f"this agent needs observation='features', action={self.interface.action!r}"
            )
        features = np.array(obs, np.float32, order="C", ndmin=2)
        fits = features.size and features.shape[1] % len(self.network.interface.features) == 0
        if self._is_compiled and fits and 0 <= features.min() <= features.max() <= 1:
            actions = actions_for(self.network, features)
        else:
            with torch.inference_mode():
                actions = self.network(torch.from_numpy(features)).clamp(-1, 1).numpy()
        return (actions if np.ndim(obs) == 2 else actions[0]), None

    @property
    def _is_compiled(self) -> bool:
        return type(self.network) is Actor and is_compilable(self.network)

    def _acting(self, interface: Interface) -> StagesFor | None:
        pair = self.network.interface, interface
        own, given = ((one.action, one.features, one.entries) for one in pair)
        as_it_came = type(self).predict is Agent.predict and self._is_compiled
        return partial(acting_stages, self.network) if as_it_came and own == given else None

    @property
    def learning_curve(self) -> list[tuple[int, float]]:
        """The steps and the reward of each of its `scores`."""
        return [(score.steps, score.reward) for score in self.scores]

    def untrained(self) -> "Agent":
        """Return the agent before training: the rule that it starts from, or else actions of 0.

        Returns:
            A copy whose last layer is 0, and which has no scores.
        """
        network = copy.deepcopy(self.network)
        for parameter in network.head.parameters():
            torch.nn.init.zeros_(parameter)
        return replace(self, network=network, scores=())

    def digest(self) -> str:
        """Return a text that differs between any two agents that may act differently.

        Returns:
            The SHA-256 of the interface, the network's form and the weights, in hexadecimal.
        """
        weights = safetensors.torch.save(self.network.state_dict())
        form = (
            self.interface,
            self.recipe.activation,
            self.recipe.from_scratch,
            self.recipe.by_quotas,
        )
        return hashlib.sha256(repr(form).encode() + weights).hexdigest()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the agent into a folder, as safetensors, which run no code when they are loaded.

        Args:
            folder: it is made if need be.
            overwrite: whether to replace an agent that is already there.

        Returns:
            The path of the file, `agent.safetensors` in that folder.

        Raises:
            InputError: if the folder already holds an agent, or cannot be written to.
        """
        path = home_expanded(folder) / AGENT_FILE
        if path.exists() and not overwrite:
            raise InputError(f"{folder} already holds an agent")
        make_writable(path.parent)
        write_atomically(path, pack_agent(self))
        return path

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Agent":
        """Read a saved agent.

        Args:
            source: a run's folder, or the file itself.

        Returns:
            The agent, with its scenario, interface, recipe and scores.

        Raises:
            InputError: if the file is missing, damaged, or of a newer format.
        """
        path = home_expanded(source)
        path = path / AGENT_FILE if path.is_dir() else path
        description, weights = load_tensors(path, "agent", _Description)
        network = Actor.of(description.interface, description.recipe)
        try:
            network.load_by_feature(weights, description.features)
        except (RuntimeError, KeyError, IndexError, ValueError):
            raise damaged(path, "agent") from None
        own = description.scenario, description.interface, description.recipe, description.scores
        return cls(network, *own)

    @classmethod
    def shipped(cls, preset: str = "mixed", *, from_scratch: bool = False) -> "Agent":
        """Return the agent that ships for a preset.

        Args:
            preset: "mixed", "xr", "stale-csi", "bursty", "overload", "large", "nr" or "network";
                or "slicing" or "energy", whose only agents are from scratch; or "lte", whose only
                agent is not.
            from_scratch: return the one that had no rule to start from.

        Returns:
            The agent that was trained on it.

        Raises:
            InputError: for any other name.
        """
        require_suite(preset, SUITE + CONTROL if from_scratch else WITH_AGENTS)
        folder = SHIPPED / "scratch" if from_scratch and preset in SUITE else SHIPPED
        return cls.load(folder / f"{preset}.safetensors")

    @classmethod
    def general(cls, scenario: ScenarioLike = "mixed") -> "Agent":
        """Return the agent that ships for any scenario, which was trained across randomised cells.

        Args:
            scenario: where it is to run. In a network it keeps even power, as the baselines do.

        Returns:
            The agent.
        """
        agent = cls.load(SHIPPED / "general.safetensors")
        alone = Scenario.load(scenario).num_cells == 1
        return replace(agent, interface=replace(agent.interface, water_filling=alone))


def pack_agent(agent: Agent) -> bytes:
    """Return the contents of an agent's file."""
    own = {key: value for key, value in vars(agent).items() if key != "network"}
    own["features"] = agent.interface.features
    return pack_tensors(
        "agent", _Description(**vars(new_header()) | own), agent.network.state_dict()
    )
