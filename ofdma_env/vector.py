"""The native vector environment: many envs in one call to compiled code."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Never

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_env.base import SimulatedEnv
from ofdma_env.core.arrays import Doubles, Flags, Singles
from ofdma_env.core.errors import InputError, require_count, unknown
from ofdma_env.core.table import plain
from ofdma_env.mac.grant_log import last_grant
from ofdma_env.render.screen import METADATA
from ofdma_env.scenario import ScenarioLike
from ofdma_env.sim.closed_loop import BatchLoop, StagesFor
from ofdma_env.sim.interface import Action, Observation, keywords_among, refuse_keywords
from ofdma_env.sim.observations.full import FullObservation
from ofdma_env.sim.own_reward import RewardFunction
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.sim.simulator import of_cell

_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}


class OFDMAVectorEnv(SimulatedEnv, VectorEnv[Any, Any, Any]):
    """A batch of `OFDMAEnv` that steps in one call to compiled code.

    All envs share one scenario. After `reset(seed=s)`, env i runs the episode that a single
    environment runs for the seed s + i.

    Args:
        num_envs: the number of envs. A network gives a row for each of its cells, which start and
            end together, so the attribute `num_envs` is then this times the cells.
        scenario: a preset's name, the path of a TOML file, or a `Scenario`.
        autoreset_mode: "next-step", "same-step" or "disabled", or that `AutoresetMode`.
        threads: how many share the envs. Results do not depend on it.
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
        reward: as for `OFDMAEnv`, but it gets the whole batch and returns `[env]`.
        render_mode: "rgb_array", or "human" for a window on the first env.
        max_episode_steps: as for `OFDMAEnv`.
        grant_log: as for `OFDMAEnv`.
        **misspelt: any other keyword is refused, and the nearest right one is named.

    Raises:
        InputError: if the scenario or a keyword cannot be used, or the batch would need more memory
            than the environment variable `OFDMA_MAX_BATCH_GIB` allows.

    Examples:
        ```python
        from ofdma_env import OFDMAVectorEnv

        envs = OFDMAVectorEnv(4, "mixed")
        obs, info = envs.reset(seed=0)
        obs, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        ```
    """

    metadata = METADATA
    _prices_bids = True

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "mixed",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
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
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        super().__init__(
            scenario,
            keywords_among(locals()),
            envs=require_count("num_envs", num_envs),
            threads=threads,
            reward=reward,
            render_mode=render_mode,
            max_episode_steps=max_episode_steps,
            grant_log=grant_log,
        )
        self.num_envs, self._cells = self._simulator.cells, self._simulator.cells_per_env
        self.single_action_space = self._simulator.action_space
        self.single_observation_space = self._simulator.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._everyone = np.ones(self.num_envs, bool)
        self._rngs: dict[int, np.random.Generator] = {}
        self._horizons = np.full(self.num_envs, self.scenario.episode_frames)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every env, or in some.

        Args:
            seed: one seed s, which gives env i the seed s + i; or a seed or None for each env.
            options: `reset_mask`, booleans `[env]`, resets only those envs. `stagger=True` cuts the
                first episodes to random lengths, so that a learner does not see them all end
                together. `scenario` changes the scenario of the whole batch.

        Returns:
            The observations, with the env as their first axis, and an `info` with the cost and the
            bits of a step's, all 0.

        Raises:
            InputError: if a seed or an option cannot be used.
        """
        given = self._read_options(options, ("reset_mask", "stagger", "scenario"))
        seeds = self._read_seeds(plain(seed))
        chosen = np.asarray(given.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if (chosen != chosen[:: self._cells].repeat(self._cells)).any():
            raise InputError("reset_mask must choose all the cells of a network, or none")
        if not (self._rngs or chosen.all()):
            raise gym.error.ResetNeeded("reset every cell before using reset_mask")
        if "scenario" in given:
            if not chosen.all():
                raise InputError("all cells share a scenario, so reset_mask must choose them all")
            self.scenario = given["scenario"]
        super().reset(seed=seeds[0])
        for env in np.flatnonzero(chosen[:: self._cells]).tolist():
            if seeds[env] is not None or env not in self._rngs:
                self._rngs[env], _ = seeding.np_random(seeds[env])
        self._restart(chosen, bool(given.get("stagger")))
        self._screen.follow(self._simulator)
        info = self._simulator.named_info(self._simulator.idle_info())
        info["cost"] = np.zeros(self.num_envs)
        return self._simulator.observe(), _with_masks(info, chosen)

    def step(self, actions: Any) -> tuple[Any, Doubles, Flags, Flags, dict[str, Any]]:
        """Schedule and transmit one frame (TTI) in every env, or `hold_frames` of them.

        Args:
            actions: an element of `action_space`, whose first axis is the env.

        Returns:
            `(obs, rewards, terminated, truncated, info)`, each with the env as its first axis.
            `info` has the keys of `OFDMAEnv.step`, each with Gymnasium's mask `_key`. Under
            "same-step", an episode's end adds `final_obs` and `final_info`.

        Raises:
            InputError: if any action is not valid. No env has then changed.
            gymnasium.error.ResetNeeded: before the first `reset`, or if an episode has ended and
                autoreset is disabled.
        """
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before step()")
        served = self._simulator.frames < self._horizons  # false where an episode has ended
        all_served = np.count_nonzero(served) == self.num_envs  # which is quicker than all()
        if not all_served and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(f"reset the cells {np.flatnonzero(~served).tolist()} first")
        shape = (self.num_envs, *self._simulator.action_shape)
        by_flow = self._simulator.step(actions, shape, self._horizons)
        if not all_served:
            self._restart(~served)
            by_flow[:, ~served] = 0.0
            if len(by_flow) != len(self._simulator.flow_info):  # of a new scenario
                by_flow = self._simulator.idle_info()
        elif self._outdated:  # the envs can only change their scenario together
            self._horizons[:] = 0
        self._screen.follow(self._simulator)
        rewards = self._simulator.rewards.copy()
        truncated = self._simulator.frames >= self._horizons
        # An env that has only been reset has the info of a reset, as in Gymnasium's own batches.
        info = self._frame_info(by_flow, self._everyone, served)
        if np.count_nonzero(truncated):
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                info |= self._final_info(by_flow, truncated)
                self._restart(truncated)
            else:
                info |= self._summary_info(truncated)
        return self._simulator.observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Flags:
        """Tell which choices of "discrete" or "assignment" could carry bits in the coming frame.

        Returns:
            Booleans `[env, choice]`, with each row as `OFDMAEnv.action_masks` gives it.
        """
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._simulator.action_masks()

    @property
    def scheduler_state(self) -> SchedulerState:
        """The arrays that observations are made from, for a learner's signals. Only read them."""
        return self._simulator.world.known

    def observe_fully(self) -> FullObservation:
        """Return what `observation="full"` would give now, as a teacher that is imitated needs.

        Returns:
            A dict of new arrays in physical units, each with the env as its first axis. It has a
            network's `link_snr` only under `observation="full"` or `action="allocation"`.
        """
        return self._simulator.observe_fully()

    def second_prices(self, actions: Any) -> Doubles:
        """Return what the slots that some actions would win are worth to the other flows.

        Args:
            actions: for the coming frame, under `action="weights"`. They are not carried out.

        Returns:
            `[env, flow]`, the sum over the flow's slots of the best weight x rate among the flows
            that would still want more, as a share of the band.

        Raises:
            InputError: under any other kind of action.
        """
        return self._simulator.second_prices(actions)

    @property
    def bid_payments(self) -> Singles:
        """Under `action="bids"`, the second prices `[env, flow]` of the last frame served."""
        return self._simulator.action.payments(self._simulator.world.scheduler.action_state)

    def render(self) -> Any:
        """Draw the envs as `render_mode` says. A window shows only the first.

        Returns:
            An image `[height, width, RGB]` for each row under "rgb_array", and otherwise None.
            The cells of a network all get its map.
        """
        if not self._rngs:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._screen.render(self._simulator)

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one.

        Args:
            **kwargs: ignored; Gymnasium's `close` passes them on.
        """
        if hasattr(self, "_screen"):  # an older Gymnasium also closes what failed to be made
            self._screen.close()

    def _close_loop(
        self, acting: StagesFor, noting: StagesFor
    ) -> Callable[[int], tuple[Any, Flags]]:
        """Return what serves up to so many frames in a `BatchLoop`, but none past an episode's end.

        That returns the observations, and which envs must be reset.
        """
        simulator, loop = self._simulator, BatchLoop(self._simulator, acting, noting)

        def run(most_frames: int) -> tuple[Any, Flags]:
            loop.run(min(most_frames, (self._horizons - simulator.frames).min()))
            return (
                simulator.world.scheduler.observed_features.copy(),
                simulator.frames >= self._horizons,
            )

        return run

    def _read_seeds(self, seed: Any) -> list[int | None]:
        """Return a seed for each env. Of a list for each row, a network takes its first cell's."""
        envs = self._simulator.envs
        if seed is None:
            return [None] * envs
        if isinstance(seed, Integral):
            seed = range(int(seed), int(seed) + envs)
        if np.shape(seed) not in ((envs,), (self.num_envs,)):
            raise InputError(f"seed must be a whole number, or a list of {envs}")
        seed = seed[:: len(seed) // envs]
        return [None if one is None else require_count("seed", one, least=0) for one in seed]

    def _restart(self, chosen: Flags, stagger: bool = False) -> None:
        if chosen.all():
            self._renew()
        frames = self._simulator.scenario.episode_frames
        horizons = self._horizons.reshape(-1, self._cells)
        for env in np.flatnonzero(chosen[:: self._cells]).tolist():
            self._simulator.reset(env, self._rngs[env])
            horizons[env] = frames
            if stagger:
                aside = self._rngs[env].spawn(1)[0]  # leaves the env's episodes as they are
                horizons[env] = 1 + aside.integers(frames)

    def _frame_info(self, by_flow: Doubles, envs: Flags, served: Flags) -> dict[str, Any]:
        info = self._simulator.named_info(by_flow)
        info["cost"] = self._simulator.costs.copy()
        info = _with_masks(info, envs)
        if log := self._simulator.world.grant_log:
            grants = np.full(self.num_envs, None)
            for env in np.flatnonzero(served).tolist():
                grants[env] = last_grant(log, env)
            info |= _with_masks({"grant": grants}, served)
        return info

    def _summary_info(self, envs: Flags) -> dict[str, Any]:
        return _with_masks({"summary": _with_masks(self._simulator.summary(), envs)}, envs)

    def _final_info(self, by_flow: Doubles, envs: Flags) -> dict[str, Any]:
        observations, final_obs = self._simulator.observe(), np.full(self.num_envs, None)
        for env in np.flatnonzero(envs).tolist():
            final_obs[env] = of_cell(observations, env)
        final_info = self._frame_info(by_flow.copy(), envs, envs) | self._summary_info(envs)
        return _with_masks({"final_obs": final_obs, "final_info": final_info}, envs)


def _with_masks(info: dict[str, Any], envs: Flags) -> dict[str, Any]:
    """Add Gymnasium's `_key` beside each key, to say which envs it holds for."""
    return info | {f"_{key}": envs.copy() for key in info}


def _read_mode(name: AutoresetMode | str) -> AutoresetMode:
    for spelling, mode in _MODES.items():
        if name in (spelling, mode, mode.value):
            return mode
    raise InputError(unknown("autoreset_mode", name, _MODES))
