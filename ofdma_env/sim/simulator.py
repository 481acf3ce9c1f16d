"""The batch of cells that both environments drive. The single environment is a batch of one."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ofdma_env.compiled.handle import make_handle
from ofdma_env.core.arrays import Doubles, Flags, Singles
from ofdma_env.core.errors import require_call, require_count
from ofdma_env.qos.outcomes import FLOW_INFO
from ofdma_env.qos.statistics import summarise
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.bids import (
    bidding_with_own_scratch,
    clear_bids,
    new_bidding,
    open_accounts,
)
from ofdma_env.sim.actions.masks import MASKED_ACTIONS, useful_choices
from ofdma_env.sim.actions.spaces import action_space, are_valid, as_singles, refusal
from ofdma_env.sim.feature_names import feature_names
from ofdma_env.sim.frame import advance
from ofdma_env.sim.interface import KEYWORDS_ATTRIBUTE, Interface
from ofdma_env.sim.memory import require_memory
from ofdma_env.sim.observations.bid_features import extend_features
from ofdma_env.sim.observations.full import full_space, observe_fully
from ofdma_env.sim.own_reward import RewardFunction, rescore
from ofdma_env.sim.worker_pool import ThreadContext, WorkerPool
from ofdma_env.sim.world import draw_episode, new_world, with_own_scratch

_NO_ACTIONS, _NO_INFO = np.zeros((0, 0), np.float32), np.zeros((0, 0, 0))


class Simulator:
    """Owns a `World`, runs the compiled frame on it, and hands out copies of what it holds."""

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        cells: int,
        reward: RewardFunction | None = None,
        threads: int = 1,
        drawn: bool = False,
        logged: bool = False,
    ) -> None:
        if reward is not None:
            require_call(reward, "reward must be a function of one argument, the frame's outcome")
        self.threads = min(require_count("threads", threads), cells)
        require_memory(scenario, interface, cells, self.threads, logged)
        self.scenario, self.interface, self.cells, self.reward = scenario, interface, cells, reward
        self.action_space = action_space(scenario, interface)
        # It is saved with a stable-baselines3 model, which would otherwise not know its keywords.
        setattr(self.action_space, KEYWORDS_ATTRIBUTE, dict(vars(interface)))
        self.observation_space = observation_space(scenario, interface)
        self.action_shape = self.action_space.shape or ()
        self._features_shape = (cells, *(self.observation_space.shape or (0,)))
        self.world, self.logged = new_world(scenario, interface, cells, drawn, logged), logged
        bids = interface.action == "bids"
        self.bidding = new_bidding(scenario, interface, self.world) if bids else None
        self.flow_info = FLOW_INFO if self.world.churn.enabled else FLOW_INFO[:-1]
        self._choices = (scenario.num_flows + 1) * (interface.action in MASKED_ACTIONS)
        self.connect()

    def for_scenario(self, scenario: Scenario) -> "Simulator":
        """Return a simulator like this one, of another cell."""
        options = self.reward, self.threads, bool(len(self.world.history)), self.logged
        return Simulator(scenario, self.interface, self.cells, *options)

    def connect(self) -> None:
        """Make all that refers to the world's memory, and so cannot be pickled."""
        world, bidding, contexts = self.world, self.bidding, []
        for thread in range(self.threads):
            if thread:
                world, bidding = (
                    with_own_scratch(world),
                    bidding and bidding_with_own_scratch(bidding),
                )
            contexts.append(
                ThreadContext(make_handle(world), make_handle(bidding) if bidding else None)
            )
        self.handle, self.bidding_handle = contexts[0]
        self._pool = WorkerPool(contexts, self.cells) if self.threads > 1 else None
        self._features: Singles = self.world.features.view(np.float32)
        self._unseen: Singles | None = None  # observations that the crew has made

    def __getstate__(self) -> dict[str, Any]:
        made = ("handle", "trading_handle", "_crew", "_features", "_unseen")
        return {name: value for name, value in vars(self).items() if name not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.connect()

    def reset(self, cell: int, rng: np.random.Generator) -> None:
        """Start a new episode in one cell."""
        draw_episode(self.world, cell, self.scenario, rng)
        advance(self.handle, _NO_ACTIONS, _NO_INFO, cell, cell + 1)
        self._unseen = None
        if self.bidding:
            open_accounts(self.bidding, cell)

    def step(self, actions: Any, shape: tuple[int, ...]) -> Doubles:
        """Run a frame from actions that must have this shape, or raise and change nothing.

        Returns a new array of what it did, as `[key of flow_info, cell, flow]`.
        """
        values = as_singles(actions, shape)
        rows: Singles = values.reshape(self.cells, -1)
        if not are_valid(rows, self._choices):
            raise refusal(values, self.interface, self.scenario.num_flows)
        if self.bidding:
            rows = rows.clip(-1, 1)
        info = np.empty((len(self.flow_info), *self.world.outcomes.shape))
        self._advance(rows, info)
        if self.reward:
            cells = 0 if shape == self.action_shape else slice(None)
            rescore(self.world, self.reward, self.scenario.radio.frame_s, cells)
        return info

    def _advance(self, actions: Singles, info: Doubles) -> None:
        if self._pool:
            self._unseen = np.empty(self._features_shape, np.float32)
            self._pool.advance(actions, info, self._unseen)
            return
        if self.bidding and self.bidding_handle:
            clear_bids(self.handle, self.bidding_handle, actions, 0, self.cells)
            actions = self.bidding.allocations.reshape(self.cells, -1)
        advance(self.handle, actions, info, 0, self.cells)

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return observe_fully(self.world, self.handle, self.scenario.radio.frame_s)
        features, self._unseen = self._unseen, None
        if features is None and self.bidding_handle:
            features = np.empty(self._features_shape, np.float32)
            extend_features(self.handle, self.bidding_handle, features, 0, self.cells)
        return self._features.copy() if features is None else features

    def action_masks(self) -> Flags:
        """Return for each cell which choices of a discrete action could carry bits."""
        return useful_choices(self.world, self.interface.action)

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.scenario.radio.frame_s)


def observation_space(scenario: Scenario, interface: Interface) -> spaces.Space[Any]:
    """Return the space of one cell's observation."""
    if interface.observation == "full":
        return full_space(scenario)
    return spaces.Box(0, 1, (scenario.num_flows * len(feature_names(interface)),))


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
