"""The batch of cells that both environments drive. The single environment is a batch of one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.actions.spaces import action_space, as_singles, refusal
from ofdma_env.arrays import Singles
from ofdma_env.compiled.handle import make_handle
from ofdma_env.errors import require_call
from ofdma_env.frame import advance
from ofdma_env.interface import Interface
from ofdma_env.memory import require_room
from ofdma_env.observations.features import FEATURES, features_space, write_features
from ofdma_env.observations.full import full_space, observe_fully
from ofdma_env.own_reward import RewardFunction, rescore
from ofdma_env.scenario import Scenario
from ofdma_env.statistics import summarise
from ofdma_env.world import draw_episode, new_world

FLOW_INFO = ("arrived_bits", "delivered_bits", "dropped_bits", "backlog_bits", "flow_cost")

_NO_ACTIONS = np.zeros((0, 0), np.float32)


class Simulator:
    """Owns a `World`, runs the compiled frame on it, and hands out copies of what it holds."""

    def __init__(
        self,
        scenario: Scenario,
        interface: Interface,
        cells: int,
        reward: RewardFunction | None = None,
    ) -> None:
        if reward is not None:
            require_call(reward, "reward must be a function of one argument, the frame's outcome")
        require_room(scenario, interface, cells)
        self.scenario, self.interface, self.cells, self.reward = scenario, interface, cells, reward
        self.action_space = action_space(scenario, interface)
        make_space = features_space if interface.observation == "features" else full_space
        self.observation_space = make_space(scenario)
        self.world = new_world(scenario, interface, cells)
        self.handle = make_handle(self.world)
        self.flow_info = FLOW_INFO + ("abandoned_bits",) * self.world.churn.enabled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.handle = make_handle(self.world)

    def reset(self, cell: int, rng: np.random.Generator) -> None:
        """Start a new episode in one cell."""
        draw_episode(self.world, cell, self.scenario, rng)
        advance(self.handle, _NO_ACTIONS, cell)

    def step(self, actions: Any, shape: tuple[int, ...]) -> None:
        """Run a frame from actions that must have this shape, or raise and change nothing."""
        values = as_singles(actions, shape)
        if not advance(self.handle, values.reshape(self.cells, -1), 0):
            raise refusal(values, self.interface, self.scenario.num_flows)
        if self.reward:
            cells = 0 if shape == self.action_space.shape else slice(None)
            rescore(self.world, self.reward, self.scenario.radio.frame_s, cells)

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return observe_fully(self.world, self.handle, self.scenario.radio.frame_s)
        return self.features()

    def features(self) -> Singles:
        """Return the features of all cells, whatever the interface."""
        features = np.empty((self.cells, self.world.flows.shape[1] * len(FEATURES)), np.float32)
        write_features(self.handle, features)
        return features

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.scenario.radio.frame_s)


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
