"""A policy together with all that stood between it and the environment in training."""

import inspect
import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_env.core.errors import InputError
from ofdma_env.core.files import home_expanded, reading
from ofdma_env.sim.simulator import of_cell

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]


class Stacking(NamedTuple):
    """What stable-baselines3's `VecFrameStack` was given."""

    frames: int
    channels_order: Any = None

    def start(self, cells: int, space: Any) -> Any:
        """Return an empty stack."""
        from stable_baselines3.common.vec_env import StackedObservations  # loads torch

        return StackedObservations(cells, self.frames, space, self.channels_order)


@dataclass
class Prepared:
    """A policy that takes observations as `wrappers` leave them, and applies its own `steps`."""

    policy: Any
    interface: dict[str, Any]
    wrappers: Sequence[Wrapper] = ()
    steps: Sequence[Any] = ()
    """Each a `Stacking`, or a `VecNormalize`, whose statistics are only read."""
    unbatched: bool = False
    _stacked_spaces: dict[int, Any] = field(default_factory=dict)

    def space_after(self, space: Any) -> Any:
        """Take the space of the wrapped environment, and return that which the policy then sees."""
        for place, step in enumerate(self.steps):
            if isinstance(step, Stacking):
                self._stacked_spaces[place] = space
                space = step.start(1, space).stacked_observation_space
            elif step.observation_space != space:
                raise InputError(
                    f"normalize= is for {step.observation_space}, and the observations are {space}"
                )
        return space

    def predict(
        self,
        obs: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **masks: Any,
    ) -> tuple[Any, Any]:
        """Return the actions of a batch whose episodes all began when the state was None."""
        stacks, inner = ({}, None) if state is None else state
        cells = len(episode_start)
        for place, step in enumerate(self.steps):
            if not isinstance(step, Stacking):
                obs = step.normalize_obs(obs)
            elif place in stacks:
                obs = stacks[place].update(obs, np.zeros(cells, bool), [{}] * cells)[0]
            else:
                stacks[place] = step.start(cells, self._stacked_spaces[place])
                obs = stacks[place].reset(obs)
        if self.unbatched:
            obs, episode_start, masks = of_cell(obs, 0), episode_start[0], of_cell(masks, 0)
        actions, inner = self.policy.predict(
            obs, state=inner, episode_start=episode_start, deterministic=deterministic, **masks
        )
        return np.asarray(actions)[None] if self.unbatched else actions, (stacks, inner)


def one_at_a_time(policy: Any) -> Prepared:
    """Return a policy that was written for one observation as one for a batch of one.

    Episodes then run in turn, so the policy may keep its own state.
    """
    return replace(policy if isinstance(policy, Prepared) else Prepared(policy, {}), unbatched=True)


def takes_masks(policy: Any) -> bool:
    """Tell whether a policy's `predict` has the argument `action_masks`, as MaskablePPO's does."""
    while isinstance(policy, Prepared):
        policy = policy.policy
    try:
        return "action_masks" in inspect.signature(policy.predict).parameters
    except ValueError:  # a built-in function that does not tell
        return False


def read_wrappers(wrappers: Any) -> list[Wrapper]:
    """Return a user's one wrapper, or several, as a list."""
    listed = [wrappers] if callable(wrappers) else wrappers
    if not (isinstance(listed, list | tuple) and all(map(callable, listed))):
        raise InputError("wrappers must be a function of an environment, or a list of such")
    return list(listed)


def read_normaliser(source: Any) -> list[Any]:
    """Return the step for `normalize`: a `VecNormalize`, its file, or False for none."""
    if source is False:
        return []
    if isinstance(source, str | os.PathLike):
        path = home_expanded(source)
        with reading("statistics", path):
            content = path.read_bytes()
        try:
            source = pickle.loads(content)
        except Exception as error:  # a damaged pickle raises errors of every kind
            raise InputError(f"{path} is no file of VecNormalize.save: {error}") from None
    if not hasattr(source, "normalize_obs"):
        raise InputError("normalize must be a VecNormalize, the file that it saved, or False")
    return [source] if source.norm_obs else []
