"""The batch of cells that both environments drive. The single environment is a batch of one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofdma_env.actions.spaces import action_space, as_singles, refusal
from ofdma_env.compiled.handle import make_handle
from ofdma_env.frame import open_episode, step_cells
from ofdma_env.interface import Interface
from ofdma_env.observations.features import FEATURES, features_space, write_features
from ofdma_env.observations.full import full_space, observe_fully
from ofdma_env.scenario import Scenario
from ofdma_env.statistics import summarise
from ofdma_env.world import draw_episode, new_world

FLOW_INFO = ("arrived_bits", "delivered_bits", "dropped_bits", "backlog_bits", "flow_cost")


class Simulator:
    """Owns a `World`, runs the compiled frame on it, and hands out copies of what it holds."""

    def __init__(self, scenario: Scenario, interface: Interface, cells: int) -> None:
        self.scenario, self.interface, self.cells = scenario, interface, cells
        self.action_space = action_space(scenario, interface)
        make_space = features_space if interface.observation == "features" else full_space
        self.observation_space = make_space(scenario)
        self.world = new_world(scenario, interface, cells)
        self.handle = make_handle(self.world)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "handle"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.handle = make_handle(self.world)

    def reset(self, cell: int, rng: np.random.Generator) -> None:
        """Start a new episode in one cell."""
        draw_episode(self.world, cell, self.scenario, rng)
        open_episode(self.handle, cell)

    def step(self, actions: Any, shape: tuple[int, ...]) -> None:
        """Run a frame from actions that must have this shape, or raise and change nothing."""
        values = as_singles(actions, shape)
        if not step_cells(self.handle, values.reshape(self.cells, -1)):
            raise refusal(values, self.interface, self.scenario.num_flows)

    def observe(self) -> Any:
        """Return the observations of all cells."""
        if self.interface.observation == "full":
            return observe_fully(self.world, self.handle, self.scenario.radio.frame_s)
        features = np.empty((self.cells, len(self.world.flows) * len(FEATURES)), np.float32)
        write_features(self.handle, features)
        return features

    def summary(self) -> dict[str, NDArray[Any]]:
        """Return the long-run figures of all cells."""
        return summarise(self.world.totals, self.world.flows, self.scenario.radio.frame_s)


def of_cell(batch: Any, cell: int) -> Any:
    """Return one cell's part of an array, or of each array in a dict."""
    if isinstance(batch, dict):
        return {key: values[cell] for key, values in batch.items()}
    return batch[cell]
