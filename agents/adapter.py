"""The native batch as a stable-baselines3 `VecEnv`."""

import time
from collections.abc import Iterable, Sequence
from typing import Any, Never

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from ofdma_env import InputError, OFDMAVectorEnv
from ofdma_env.core.errors import require_count
from ofdma_env.qos.outcomes import FLOW_INFO
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.sim.interface import Action, Interface, Observation, keywords_among, refuse_keywords
from ofdma_env.sim.own_reward import RewardFunction
from ofdma_env.sim.simulator import of_cell

_OF_ONE_ENV = {
    "observation_space": "single_observation_space",
    "action_space": "single_action_space",
}
_FIXED = {*vars(Interface()), *Scenario.model_fields, "max_episode_steps", "grant_log", "threads"}


class SB3VecEnv(VecEnv):
    """`OFDMAVectorEnv` as a stable-baselines3 `VecEnv`, in the place of `make_vec_env`.

    Each env's info holds its `cost`, and any `slice_cost` and `energy`. At the end of an episode it
    also holds the true `terminal_observation`, `TimeLimit.truncated`, the `summary`, and
    `Monitor`'s `episode`.

    Args:
        num_envs: the number of envs. A network gives a row for each of its cells, so the
            attribute `num_envs` is then this times the cells.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        stagger: cut the first episodes to random lengths, so that they do not all end together.
        flow_info: add each flow's bits to every info, which is slower.
        action: as for `OFDMAEnv`.
        observation: as for `OFDMAEnv`.
        water_filling: as for `OFDMAEnv`.
        backoff: as for `OFDMAEnv`.
        olla: as for `OFDMAEnv`.
        olla_target: as for `OFDMAEnv`.
        extra_features: as for `OFDMAEnv`.
        power_subbands: as for `OFDMAEnv`.
        hold_frames: as for `OFDMAEnv`.
        relative_weights: as for `OFDMAEnv`.
        marginal_features: as for `OFDMAEnv`.
        precautions: as for `OFDMAEnv`.
        sharing: as for `OFDMAEnv`.
        scheduler: as for `OFDMAEnv`.
        threads: how many share the envs. Results do not depend on it.
        reward: as for `OFDMAVectorEnv`.
        render_mode: as for `OFDMAVectorEnv`.
        max_episode_steps: as for `OFDMAEnv`.
        grant_log: as for `OFDMAEnv`.
        **misspelt: any other keyword is refused, and the nearest right one is named.

    Examples:
        ```python
        from agents import SB3VecEnv
        from stable_baselines3 import PPO

        model = PPO("MlpPolicy", SB3VecEnv(8, "mixed"), n_steps=64).learn(2048)
        ```
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = "mixed",
        *,
        stagger: bool = False,
        flow_info: bool = False,
        action: Action = "weights",
        observation: Observation = "features",
        water_filling: bool = False,
        backoff: bool = False,
        olla: bool | None = None,
        olla_target: float | None = None,
        extra_features: Sequence[str] | None = None,
        power_subbands: int = 0,
        hold_frames: int | None = None,
        relative_weights: bool = False,
        marginal_features: bool = False,
        precautions: bool = False,
        sharing: str | None = None,
        scheduler: Any = None,
        threads: int = 1,
        reward: RewardFunction | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        grant_log: bool = False,
        **misspelt: Never,
    ) -> None:
        refuse_keywords(misspelt)
        self.batch = OFDMAVectorEnv(
            num_envs,
            scenario,
            autoreset_mode="same-step",
            threads=threads,
            **keywords_among(locals()),
            reward=reward,
            render_mode=render_mode,
            max_episode_steps=max_episode_steps,
            grant_log=grant_log,
        )
        self.info: dict[str, Any] = {}  # of the last step, for all envs at once
        self._built_in = set(dir(self.batch)) - {"scenario"}
        self._stagger, self._flow_info = stagger, flow_info
        self._returns = np.zeros(self.batch.num_envs)
        self._lengths, self._started = np.zeros(self.batch.num_envs, int), time.monotonic()
        super().__init__(
            self.batch.num_envs, self.batch.single_observation_space, self.batch.single_action_space
        )

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give env i the seed `seed + i` for the next reset.

        Args:
            seed: 0 or more; with None, one is drawn.

        Returns:
            The seed of each env.
        """
        seeds = super().seed(None if seed is None else require_count("seed", seed, least=0))
        cells = self.batch.scenario.num_cells
        self._seeds = [seeds[row // cells] for row in range(self.num_envs)]
        return self._seeds

    def seed_cells(self, seeds: Iterable[int]) -> None:
        """Give each env its own seed for the next reset.

        Args:
            seeds: one for each env. Envs with equal seeds get the same channel and arrivals.
        """
        self._seeds = list(seeds)

    def reset(self) -> VecEnvObs:
        """Start an episode in every env, with what `seed` and `set_options` have set.

        Returns:
            The observations, with the env as their first axis.

        Raises:
            InputError: if the envs have different options, or a `reset_mask`.
        """
        given, *others = self._options
        self._reset_options()
        if any(other != given for other in others) or "reset_mask" in given:
            raise InputError("the cells are one environment, and must all have the same options")
        options = {"stagger": self._stagger} | given
        obs: VecEnvObs = self.batch.reset(seed=self._seeds, options=options)[0]
        self._reset_seeds()
        self._stagger = False
        self._lengths[:] = self._returns[:] = 0
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`.

        Args:
            actions: with the env as their first axis.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every env, and restart those whose episode ends.

        Returns:
            The observations, the float32 rewards `[env]`, the flags `[env]` of the episodes that
            ended, and an info for each env.
        """
        obs, rewards, _, ended, info = self.batch.step(self._actions)
        self.info = info
        self._lengths += 1
        self._returns += rewards
        infos: list[dict[str, Any]] = [{"cost": cost} for cost in info["cost"].tolist()]
        for key in info.keys() & {"slice_cost", "energy"}:
            for own, value in zip(infos, info[key], strict=True):
                own[key] = value
        if self._flow_info:
            for env, own in enumerate(infos):
                own.update({key: info[key][env] for key in FLOW_INFO if key in info})
        for own, grant in zip(infos, info.get("grant", ()), strict=False):
            own["grant"] = grant
        for env in np.flatnonzero(ended).tolist():
            infos[env].update(self._ending(info, env))
        self._lengths[ended] = self._returns[ended] = 0
        return obs, rewards.astype(np.float32), ended, infos

    def _ending(self, info: dict[str, Any], env: int) -> dict[str, Any]:
        summaries = info["final_info"]["summary"]
        summary = of_cell({k: v for k, v in summaries.items() if not k.startswith("_")}, env)
        length, elapsed = int(self._lengths[env]), time.monotonic() - self._started
        return {
            "terminal_observation": info["final_obs"][env],
            "TimeLimit.truncated": True,
            "summary": summary,
            "episode": {"r": float(self._returns[env]), "l": length, "t": elapsed},
        }

    def close(self) -> None:
        """Close the batch."""
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return a picture of each env, which needs `render_mode="rgb_array"`.

        Returns:
            An image `[height, width, RGB]` for each env, or None for each in another mode.
        """
        return list(self.batch.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of the batch, once for each env. Spaces are those of one env.

        Args:
            attr_name: an attribute of `OFDMAVectorEnv`.
            indices: the envs; by default, all.

        Returns:
            The same value for each of those envs.
        """
        value = getattr(self.batch, _OF_ONE_ENV.get(attr_name, attr_name))
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the batch, which all envs share.

        Args:
            attr_name: `scenario`, or a name of your own. A new scenario ends every episode at the
                next step, and holds for the following ones.
            value: the new value.
            indices: None, or every env.

        Raises:
            InputError: if the attribute is fixed, or `indices` leaves out an env.
        """
        self._require_all(indices)
        if attr_name in _FIXED or attr_name in self._built_in:
            raise InputError(
                f"{attr_name} is fixed once the environment is made; scenario can be set"
            )
        setattr(self.batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the batch once.

        Args:
            method_name: a method of `OFDMAVectorEnv`.
            *args: passed to it.
            indices: None, or every env. Only `action_masks` and `render` can take fewer.
            **kwargs: passed to it.

        Returns:
            The result, once for each env. `action_masks` and `render` give each env its own.
        """
        if method_name in ("action_masks", "render"):
            results = self.get_images() if method_name == "render" else self.batch.action_masks()
            return [results[env] for env in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(self.batch, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Say that each env has a `Monitor`, whose work this does, and no other wrapper.

        Args:
            wrapper_class: the wrapper that is asked about.
            indices: the envs; by default, all.

        Returns:
            For each of those envs, whether a `Monitor` is of that class.
        """
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if sorted(self._get_indices(indices)) != list(range(self.num_envs)):
            raise InputError("indices must name every cell, since they are one environment")
