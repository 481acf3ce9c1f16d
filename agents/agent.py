"""A trained scheduler, and its file.

The file is in the safetensors format, so loading one runs no code. It holds the network's weights
and, as JSON under the metadata key "agent", the `_Description` below.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from pydantic import BaseModel, ValidationError
from safetensors import SafetensorError, safe_open

from agents.network import Actor
from agents.recipe import Recipe
from ofdma_env import FEATURES, InputError, Scenario
from ofdma_env.arrays import Singles
from ofdma_env.files import home_expanded, write_atomically
from ofdma_env.interface import Interface
from ofdma_env.versions import versions

FORMAT_VERSION = 1
FILE_NAME = "agent.safetensors"


class _Version(BaseModel):
    format_version: int


class _Description(_Version):
    scenario: Scenario
    interface: Interface
    features: tuple[str, ...]
    recipe: Recipe
    versions: dict[str, str]


@dataclass(frozen=True)
class Agent:
    """A policy with stable-baselines3's `predict`. It runs on any number of flows and resources."""

    network: Actor
    scenario: Scenario
    """What it was trained on."""
    interface: Interface
    """The action and the observation that it needs."""
    recipe: Recipe

    def predict(
        self, obs: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Return the action for one observation or a batch. It has no state and adds no noise."""
        if np.ndim(obs) not in (1, 2) or np.shape(obs)[-1] % len(FEATURES):
            raise InputError("an agent needs the vector of observation='features'")
        with torch.inference_mode():
            features = torch.from_numpy(np.array(obs, np.float32, ndmin=2))
            actions = self.network(features).clamp(-1, 1).numpy()
        return (actions if np.ndim(obs) == 2 else actions[0]), None

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the agent into a folder that does not hold one yet, and return its file."""
        path = home_expanded(folder) / FILE_NAME
        if path.exists():
            raise InputError(f"{folder} already holds an agent")
        description = _Description(
            format_version=FORMAT_VERSION,
            scenario=self.scenario,
            interface=self.interface,
            features=FEATURES,
            recipe=self.recipe,
            versions=versions(),
        )
        metadata = {"agent": description.model_dump_json()}
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, safetensors.torch.save(self.network.state_dict(), metadata))
        return path

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Agent":
        """Return the agent in a run's folder, or in the file itself."""
        path = home_expanded(source)
        path = path / FILE_NAME if path.is_dir() else path
        if not path.is_file():
            raise InputError(f"no agent at {path}")
        try:
            with safe_open(path, "pt") as file:
                description = _read_description(file.metadata()["agent"], path)
                weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            network = Actor(description.recipe.width, description.interface.backoff)
            network.load_state_dict(weights)
        except OSError as error:
            raise InputError(f"cannot read the agent {path}: {error}") from None
        except (SafetensorError, ValidationError, KeyError, TypeError, RuntimeError):
            raise InputError(f"{path} is damaged, or is not a saved agent") from None
        return cls(network, description.scenario, description.interface, description.recipe)


def _read_description(text: str, path: Path) -> _Description:
    found = _Version.model_validate_json(text).format_version
    if found > FORMAT_VERSION:
        raise InputError(f"{path} has format version {found}; upgrade ofdma-env to load it")
    description = _Description.model_validate_json(text)
    if description.features != FEATURES:
        raise InputError(f"{path} was trained on other features than this environment gives")
    return description
