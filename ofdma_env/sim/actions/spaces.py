"""The checks that any action passes before a frame, and the spaces of a whole network."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Singles, as_plain
from ofdma_env.core.errors import InputError

_HUGE = 1e30  # beyond every bound, and still finite in float32


def as_singles(action: Any, shape: tuple[int, ...]) -> Singles:
    """Return an action as contiguous float32, if it is made of numbers and has this shape."""
    try:
        values = np.asarray(action)
    except ValueError:
        raise InputError(f"action must have the shape {shape}, but its rows differ") from None
    if values.shape != shape:
        raise InputError(f"action must have the shape {shape}, not {values.shape}")
    if values.dtype != np.float32:
        if values.dtype.kind not in "biuf":
            raise InputError(f"action must hold real numbers, not {values.dtype.name}")
        values = values.astype(np.float64)
        if np.abs(values).max() > _HUGE:
            values = np.where(np.isinf(values), values, values.clip(-_HUGE, _HUGE))
    return as_plain(values, np.float32)


@entry
def are_valid(actions: Singles, choices: int) -> bool:
    """Tell whether all of `actions[cell, entry]` are finite or, if there are choices, are such."""
    wrong = False
    for cell in range(len(actions)):
        for place in range(actions.shape[1]):  # with no early exit, so that it is vectorised
            wrong |= not abs(actions[cell, place]) < np.float32(math.inf)
        for value in actions[cell, : actions.shape[1] * (choices > 0)]:
            wrong |= not (0 <= value < choices and value == int(value))
    return not wrong


def joint_space(space: spaces.Space[Any], cells: int) -> spaces.Space[Any]:
    """Return a network's action or observation space, for one agent that controls all its cells.

    Flat spaces stay flat, as if the flows of all cells were those of one. The others get the cell
    as a first axis.
    """
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.tile(space.nvec, cells))
    if isinstance(space, spaces.Box) and len(space.shape) == 1:
        return spaces.Box(np.tile(space.low, cells), np.tile(space.high, cells))
    return batch_space(space, cells)
