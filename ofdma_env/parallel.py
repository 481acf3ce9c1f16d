"""A network as a PettingZoo `ParallelEnv`, with an agent in each cell."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from ofdma_env.core.errors import InputError
from ofdma_env.render.screen import METADATA
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.spaces import as_singles, joint_space
from ofdma_env.sim.interface import Interface
from ofdma_env.sim.simulator import of_cell
from ofdma_env.vector import OFDMAVectorEnv


class OFDMAParallelEnv(ParallelEnv[str, Any, Any]):  # type: ignore[misc]
    """The cells of one network, which act at once. `ofdma_env.parallel_env` makes one.

    The agents are "cell_0", "cell_1" and so on. Each has the spaces and the `info` of a single
    cell, and under a discrete action also `info["action_mask"]`. All are truncated together.
    """

    metadata = METADATA | {"name": "ofdma_network_v0", "is_parallelizable": True}

    def __init__(self, batch: OFDMAVectorEnv, team_reward: bool) -> None:
        if team_reward not in (True, False):
            raise InputError(f"team_reward must be True or False, not {team_reward!r}")
        self._batch, self._team_reward, self._obs = batch, team_reward, None
        self.render_mode = batch.render_mode
        self.possible_agents = [f"cell_{cell}" for cell in range(batch.num_envs)]
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = (
            {agent: copy.deepcopy(space) for agent in self.possible_agents}
            for space in (batch.single_observation_space, batch.single_action_space)
        )
        self.state_space = joint_space(batch.single_observation_space, batch.num_envs)

    @property
    def scenario(self) -> Scenario:
        """The scenario."""
        return self._batch.scenario

    @property
    def interface(self) -> Interface:
        """The action, the observation and their options."""
        return self._batch.interface

    @property
    def np_random(self) -> np.random.Generator:
        """A generator that follows the seed, for wrappers. No episode draws from it."""
        return self._batch.np_random

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's observation space."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """Return an agent's action space."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Start an episode. The options are `scenario` and `stagger`, as for the batch."""
        if isinstance(options, dict):  # PettingZoo's tests pass one of this name
            options = {key: value for key, value in options.items() if key != "options"}
        self._obs, _ = self._batch.reset(seed=seed, options=options)
        self.agents = self.possible_agents[:]
        # Given any keys here, TorchRL's wrapper would fail on the last step's summary.
        return self._by_agent(self._obs), self._infos({})

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Serve one frame, from an action for every agent."""
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before step()")
        if not isinstance(actions, dict) or actions.keys() != set(self.agents):
            raise InputError(
                f"actions must be a dict with one for each of cell_0 to {self.agents[-1]}"
            )
        shape = self._batch.single_action_space.shape or ()
        rows = np.stack([as_singles(actions[agent], shape).reshape(shape) for agent in self.agents])
        self._obs, rewards, terminated, truncated, info = self._batch.step(rows)
        if self._team_reward:
            rewards[:] = rewards.mean()
        self.agents = [] if truncated.all() else self.agents
        each = (self._by_agent(values.tolist()) for values in (rewards, terminated, truncated))
        return self._by_agent(self._obs), *each, self._infos(info)  # type: ignore[return-value]

    def state(self) -> Any:
        """Return all agents' observations together, as a central critic takes them."""
        if self._obs is None:
            raise gym.error.ResetNeeded("call reset() before state()")
        if isinstance(self._obs, dict):
            return {key: values.copy() for key, values in self._obs.items()}
        return self._obs.flatten()

    def render(self) -> Any:
        """Draw the map as `render_mode` says."""
        pictures = self._batch.render()
        return pictures and pictures[0]

    def close(self) -> None:
        """Close the window, if there is one."""
        self._batch.close()

    def _by_agent(self, batch: Any) -> dict[str, Any]:
        return {agent: of_cell(batch, cell) for cell, agent in enumerate(self.possible_agents)}

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        if self._batch._simulator.action.chooses_flows:
            masks = self._batch.action_masks().astype(np.int8)
            if entries := self._batch.single_action_space.shape:  # as MultiDiscrete.sample needs
                masks = [tuple(row.reshape(*entries, -1)) for row in masks]  # type: ignore[assignment]
            info = info | {"action_mask": masks}
        infos = self._by_agent(_unmasked(info))
        for agent, summary in self._by_agent(_unmasked(info.get("summary", {}))).items():
            infos[agent] |= {"summary": summary} if summary else {}
        return infos


def _unmasked(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in info.items() if key[0] != "_" and key != "summary"}
