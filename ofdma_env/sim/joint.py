"""All the cells of a network as one environment, for one agent that controls them all.

Flat spaces stay flat, as if the flows of all cells were those of one. The others get the cell as a
first axis.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ofdma_env.sim.actions.spaces import as_singles
from ofdma_env.sim.simulator import Simulator


def joint_space(space: spaces.Space[Any], cells: int) -> spaces.Space[Any]:
    """Return the network's action or observation space, for that of one cell."""
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.tile(space.nvec, cells))
    if isinstance(space, spaces.Box) and len(space.shape) == 1:
        return spaces.Box(np.tile(space.low, cells), np.tile(space.high, cells))
    return batch_space(space, cells)


def by_cell(action: Any, shape: tuple[int, ...], simulator: Simulator) -> Any:
    """Return `[cell, ...]` for the network's action, which must have this shape."""
    values, interface, cells = as_singles(action, shape), simulator.interface, simulator.cells
    if not interface.allocates:
        return values.reshape(cells, *simulator.action_shape)
    of_flows, of_power = np.split(values, [len(values) - cells * interface.power_subbands])
    of_flows = of_flows.reshape(interface.entries, cells, -1).swapaxes(0, 1).reshape(cells, -1)
    return np.hstack([of_flows, of_power.reshape(cells, interface.power_subbands)])
