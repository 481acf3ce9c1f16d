"""The native vector environment: many cells in one call to compiled code."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_env.arrays import Doubles, Flags
from ofdma_env.errors import InputError, require_count, unknown
from ofdma_env.interface import Interface
from ofdma_env.own_reward import RewardFunction
from ofdma_env.picture.screen import METADATA, Screen
from ofdma_env.scenario import Scenario, ScenarioLike
from ofdma_env.simulator import Simulator, of_cell

_MODES = {"next-step": AutoresetMode.NEXT_STEP, "same-step": AutoresetMode.SAME_STEP}


class OFDMAVectorEnv(VectorEnv[Any, Any, Any]):
    """A batch of `OFDMAEnv`, with the same keywords. Cell i of seed s is the episode of seed s + i.

    Args:
        num_envs: the number of cells.
        autoreset_mode: "next-step" (default) or "same-step", or the `AutoresetMode` of that name.
        threads: how many share the cells. Results do not depend on it.
    """

    metadata = METADATA

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "mixed",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        reward: RewardFunction | None = None,
        render_mode: str | None = None,
        **interface: Any,
    ) -> None:
        self.render_mode, self._screen = render_mode, Screen(render_mode)
        self.num_envs = require_count("num_envs", num_envs)
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.scenario = Scenario.load(scenario)
        self.interface = Interface.of(**interface)
        self._simulator = Simulator(
            self.scenario, self.interface, self.num_envs, reward, threads, drawn=bool(render_mode)
        )
        self.single_action_space = self._simulator.action_space
        self.single_observation_space = self._simulator.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}
        self._horizons = np.full(self.num_envs, self.scenario.episode_frames)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every cell, from one seed or from a seed for each.

        Two options are read. `reset_mask` resets only some cells. `stagger=True` cuts the first
        episodes to random lengths, so that a learner does not see them all end together.
        """
        options, seeds = options or {}, self._read_seeds(seed)
        chosen = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if not (self._rngs or chosen.all()):
            raise gym.error.ResetNeeded("reset every cell before using reset_mask")
        super().reset(seed=seeds[0])
        for cell in np.flatnonzero(chosen).tolist():
            if seeds[cell] is not None or cell not in self._rngs:
                self._rngs[cell], _ = seeding.np_random(seeds[cell])
        self._restart(chosen, bool(options.get("stagger")))
        self._screen.follow(self._simulator)
        return self._simulator.observe(), {}

    def step(self, actions: Any) -> tuple[Any, Doubles, Flags, Flags, dict[str, Any]]:
        """Serve one frame in every cell. One action that is not valid stops them all."""
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before step()")
        simulator, world = self._simulator, self._simulator.world
        served = world.frames < self._horizons  # false where the last step ended an episode
        by_flow = simulator.step(actions, (self.num_envs, *simulator.action_space.shape))
        if np.count_nonzero(served) < self.num_envs:  # which is quicker than all() and any()
            self._restart(~served)
            by_flow[:, ~served] = 0.0
        self._screen.follow(simulator)
        rewards, truncated = world.rewards.copy(), world.frames >= self._horizons
        info = self._frame_info(by_flow, served)
        if np.count_nonzero(truncated):
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                info |= self._final_info(by_flow, truncated)
                self._restart(truncated)
            else:
                info |= self._summary_info(truncated)
        return simulator.observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> Any:
        """Return a picture of each cell, or show the first in a window."""
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._screen.render(self._simulator)

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        self._screen.close()

    def _read_seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral):
            seed = range(int(seed), int(seed) + self.num_envs)
        if np.shape(seed) != (self.num_envs,):
            raise InputError(f"seed must be a whole number, or a list of {self.num_envs}")
        return [None if one is None else require_count("seed", one, least=0) for one in seed]

    def _restart(self, chosen: Flags, stagger: bool = False) -> None:
        for cell in np.flatnonzero(chosen).tolist():
            self._simulator.reset(cell, self._rngs[cell])
            self._horizons[cell] = self.scenario.episode_frames
            if stagger:
                aside = self._rngs[cell].spawn(1)[0]  # leaves the cell's episodes as they are
                self._horizons[cell] = 1 + aside.integers(self.scenario.episode_frames)

    def _frame_info(self, by_flow: Doubles, cells: Flags) -> dict[str, Any]:
        info = dict(zip(self._simulator.flow_info, by_flow, strict=True))
        info["cost"] = self._simulator.world.costs.copy()
        return _with_masks(info, cells)

    def _summary_info(self, cells: Flags) -> dict[str, Any]:
        return _with_masks({"summary": _with_masks(self._simulator.summary(), cells)}, cells)

    def _final_info(self, by_flow: Doubles, cells: Flags) -> dict[str, Any]:
        observations, final_obs = self._simulator.observe(), np.full(self.num_envs, None)
        for cell in np.flatnonzero(cells).tolist():
            final_obs[cell] = of_cell(observations, cell)
        final_info = self._frame_info(by_flow.copy(), cells) | self._summary_info(cells)
        return _with_masks({"final_obs": final_obs, "final_info": final_info}, cells)


def _with_masks(info: dict[str, Any], cells: Flags) -> dict[str, Any]:
    """Add Gymnasium's `_key` beside each key, to say which cells it holds for."""
    return info | {f"_{key}": cells.copy() for key in info}


def _read_mode(name: AutoresetMode | str) -> AutoresetMode:
    for spelling, mode in _MODES.items():
        if name in (spelling, mode, mode.value):
            return mode
    raise InputError(unknown("autoreset_mode", name, _MODES))
