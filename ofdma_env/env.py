"""The Gymnasium environment."""

from collections.abc import Sequence
from typing import Any, Never

import gymnasium as gym
import numpy as np

from ofdma_env.base import SimulatedEnv
from ofdma_env.core.arrays import Flags
from ofdma_env.core.errors import require_count
from ofdma_env.mac.grant_log import last_grant
from ofdma_env.render.screen import METADATA
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.actions.spaces import as_singles, joint_space
from ofdma_env.sim.interface import (
    KEYWORDS_ATTRIBUTE,
    Action,
    Observation,
    keywords_among,
    refuse_keywords,
)
from ofdma_env.sim.own_reward import RewardFunction
from ofdma_env.sim.simulator import of_cell
from ofdma_env.specs import limit_of_make


class OFDMAEnv(SimulatedEnv, gym.Env[Any, Any]):
    """The downlink of one OFDMA cell, one frame (TTI) a step.

    A resource is a PRB or a group of them, a slot is a share of one, and a user is a UE with one or
    more flows. The reward is the throughput in bit/s/Hz, less the penalty times the overflow of the
    QoS meters. An episode is truncated after `scenario.episode_frames` frames, and never
    terminates. docs/environment.md is the full contract.

    On a network it is one agent for all the cells, and the reward is the mean of theirs.
    `parallel_env` and the batch give each cell its own. See docs/network.md.

    Args:
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        action: "weights", a log-priority for each flow; "bids", which add a quota and its price;
            "discrete", one flow to favour; "scores", a log-priority for each flow and resource;
            "assignment", a flow for each resource; or "allocation", a share, a power and a rate
            for each flow and resource. With slices, also "slices" or "slices-discrete", their
            shares; and with an energy model, "dtx" or "sleep", when the cell sleeps.
        observation: "features", a flat vector between 0 and 1; "grid", such features of each flow,
            and of each flow on each resource; or "full", a dict in physical units.
        water_filling: with "weights" or "bids", control the power instead of spreading it evenly.
        backoff: with "weights" or "bids", add a rate back-off for each flow to the action.
        olla: run outer-loop link adaptation, which lowers each UE's SNR estimate by a margin that
            steers its BLER to `olla_target`. By default it runs on the NR link, and in a
            network under any action but "allocation"; never with `backoff`, which it would undo.
            Under "scores" it is the baselines' OLLA, and runs where theirs does.
        olla_target: that BLER, between 0 and 1; by default, one that suits the scenario.
        extra_features: the names of features to add to each flow's; by default, those of the
            scenario's models. `interface.features` then lists them all.
        power_subbands: with "weights" or "bids", add so many entries to the action, each of which
            can lower or mute the power on a sub-band, and as many groups of features.
        hold_frames: how many frames a step serves with its action, or fewer at an episode's end.
            The reward, the cost and the bits in `info` are then sums over them. By default it is
            1, or a control period of 20 ms under "slices" and of 80 ms under "dtx".
        relative_weights: with "weights" or "bids", divide each flow's weight by its rate at its
            mean SNR, so that equal actions give strong and weak users like shares of the band.
        marginal_features: with "bids", let the features `value`, `stake` and `debt` follow the
            reward's `fairness_alpha` and `rate_window_frames`.
        precautions: with "bids", adapt to the link and to late or noisy CSI as the baselines do.
        sharing: with "slices", how the shares become resources: "fixed", which is the default,
            "nvs" or "channel-aware".
        scheduler: with "dtx" or "sleep", a baseline to serve the cell while it is awake.
        reward: your own, as a function of the frame's outcome; see docs/extending.md.
        render_mode: "rgb_array", or "human" for a window that follows each step.
        max_episode_steps: the frames of an episode, in the place of the scenario's.
        grant_log: add each frame's `Grant` to `info`, as `grant`.
        **misspelt: any other keyword is refused, and the nearest right one is named.

    Raises:
        InputError: if the scenario or a keyword cannot be used.

    Examples:
        ```python
        from ofdma_env import OFDMAEnv

        env = OFDMAEnv("mixed", action="weights")
        obs, info = env.reset(seed=0)
        obs, reward, terminated, truncated, info = env.step(env.action_space.sample())
        ```
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "mixed",
        *,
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
        reward: RewardFunction | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        grant_log: bool = False,
        **misspelt: Never,
    ) -> None:
        refuse_keywords(misspelt)
        super().__init__(
            scenario,
            keywords_among(locals()),
            envs=1,
            threads=1,
            reward=reward,
            render_mode=render_mode,
            max_episode_steps=limit_of_make() if max_episode_steps is None else max_episode_steps,
            grant_log=grant_log,
        )
        self.action_space = self._simulator.action_space
        self.observation_space = self._simulator.observation_space
        if self._scenario.network:
            cells = self._scenario.num_cells
            recorded = getattr(self.action_space, KEYWORDS_ATTRIBUTE)
            self.action_space = joint_space(self.action_space, cells)
            self.observation_space = joint_space(self.observation_space, cells)
            setattr(self.action_space, KEYWORDS_ATTRIBUTE, recorded)
        self._rows: Any = slice(None) if self._scenario.network else 0  # of the batch
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: fixes the channel and the arrivals of this episode and of later ones.
            options: `{"scenario": ...}` changes the scenario from this episode on, to one with the
                same spaces.

        Returns:
            The first observation, and an `info` with the cost and the bits of a step's, all 0.

        Raises:
            InputError: if the seed or an option cannot be used.
        """
        seed = None if seed is None else require_count("seed", seed, least=0)
        if "scenario" in (given := self._read_options(options, ["scenario"])):
            self.scenario = given["scenario"]
        super().reset(seed=seed)
        self._renew()
        self._simulator.reset(0, self.np_random)
        self._started = True
        self._horizon = self._scenario.episode_frames  # the frame that no action is held into
        self._screen.follow(self._simulator)
        info = self._simulator.named_info(self._simulator.idle_info(), self._rows)
        return self._observe(), {**info, "cost": np.float64(0)}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Schedule and transmit one frame (TTI), or `hold_frames` of them.

        Args:
            action: an element of `action_space`.

        Returns:
            `(obs, reward, terminated, truncated, info)`, where `terminated` is always False. `info`
            holds the `cost`, and `arrived_bits`, `delivered_bits`, `dropped_bits`,
            `backlog_bits` and `flow_cost` as `[flow]`. Where users can leave it also holds
            `abandoned_bits`, with slices `slice_cost`, and with an energy model `energy`.
            An episode's last step adds its `summary`.

        Raises:
            InputError: if the action has the wrong shape, is not finite, or names no valid choice.
                Nothing has then changed.
            gymnasium.error.ResetNeeded: before the first `reset`.
        """
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        simulator, world = self._simulator, self._simulator.world
        shape = simulator.action_shape
        if world.network:
            values = as_singles(action, self.action_space.shape or ())
            action = simulator.action.by_cell(values, simulator.scenario)
            shape = action.shape
        by_flow = simulator.step(action, shape, self._horizon)
        self._screen.follow(simulator)
        info = simulator.named_info(by_flow, self._rows)
        if world.network:
            obs, reward = self._observe(), float(simulator.rewards.mean())
            info["cost"] = simulator.costs.mean()
        else:
            obs, reward = of_cell(simulator.observe(), 0), simulator.rewards.item()
            info["cost"] = simulator.costs[0]  # a float that has a dtype, as TorchRL needs
        if world.grant_log:
            grants = [last_grant(world.grant_log, cell) for cell in range(simulator.cells)]
            info["grant"] = grants[self._rows]
        truncated = simulator.frames.item(0) >= simulator.scenario.episode_frames
        if truncated:
            summary = of_cell(simulator.summary(), self._rows)
            info["summary"] = summary | {key: summary[key].mean() for key in ("reward", "cost")}
        return obs, reward, False, truncated, info

    def _observe(self) -> Any:
        obs = self._simulator.observe()
        if not self._simulator.world.network:
            return of_cell(obs, 0)
        return obs if isinstance(obs, dict) else obs.ravel()

    def action_masks(self) -> Flags:
        """Tell which choices of "discrete" or "assignment" could carry bits in the coming frame.

        Returns:
            Flat booleans, as MaskablePPO takes them, of the length `flows + 1` for "discrete" and
            `resources x (flows + 1)` for "assignment". The last choice, no flow, is always
            true.

        Raises:
            InputError: under any other kind of action.
        """
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._simulator.action_masks().ravel()

    def render(self) -> Any:
        """Draw the cell as `render_mode` says.

        Returns:
            An image `[height, width, RGB]` under "rgb_array", and otherwise None.
        """
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        pictures = self._screen.render(self._simulator)
        return pictures and pictures[0]

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()
