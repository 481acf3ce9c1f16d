"""Gymnasium's `EnvSpec`: the time limit that comes in one, and a spec that can be saved as JSON."""

import inspect
import json
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from ofdma_env.core.table import plain
from ofdma_env.scenario import Scenario, preset_names
from ofdma_env.traces.tables.arrays import FrozenArray

MOST_VALUES = 100_000  # of an array in a spec, which every wrapper copies


def limit_of_make() -> int | None:
    """Return the `max_episode_steps` of the `gym.make` that is calling this constructor, if any.

    Gymnasium gives it only to a `TimeLimit` around the environment, which could neither lengthen an
    episode nor add its summary. A wrapper in the spec is no way out: `make_vec` refuses those.
    """
    frame = inspect.currentframe()
    frame = frame and frame.f_back
    while frame and frame.f_code.co_name == "__init__":
        frame = frame.f_back
    if frame is None or frame.f_code is not gym.make.__code__:
        return None
    given = frame.f_locals["max_episode_steps"]
    limit: int | None = frame.f_locals["env_spec"].max_episode_steps if given is None else given
    return None if limit == -1 else limit


def savable(spec: EnvSpec, scenario: Scenario) -> EnvSpec:
    """Return the spec with plain keywords, and the scenario itself in the place of its file."""
    keywords = {
        k: v.value if isinstance(v, AutoresetMode) else plain(v) for k, v in spec.kwargs.items()
    }
    source = keywords.get("scenario", "mixed")
    if not (isinstance(source, str) and source.lower() in preset_names()):
        keywords["scenario"] = _tables(scenario)
    return replace(spec, kwargs=keywords)


def _tables(scenario: Scenario) -> Any:
    """Return the scenario as plain tables, or as it is if it holds a large or complex array."""

    def listed(array: FrozenArray) -> Any:
        values = array.require_values()
        if values.size > MOST_VALUES or np.iscomplexobj(values):
            raise OverflowError
        return values.tolist()

    try:
        return json.loads(json.dumps(scenario.model_dump(exclude_none=True), default=listed))
    except OverflowError:
        return scenario
