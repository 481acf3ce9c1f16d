"""The space of each kind of action, and the checks that an action passes before a frame."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Singles, as_plain
from ofdma_env.core.errors import InputError
from ofdma_env.phy.link import MAX_RATE
from ofdma_env.scenario import Scenario
from ofdma_env.sim.actions.allocation import PLANES, build_allocation
from ofdma_env.sim.interface import Interface

ActionSpace = spaces.Space[Any]

_HUGE = 1e30  # beyond every bound, and still finite in float32


def action_space(scenario: Scenario, interface: Interface) -> ActionSpace:
    """Return the space of one cell's action."""
    flows, resources = scenario.num_flows, scenario.radio.resources
    if interface.power_subbands > resources:
        raise InputError(f"power_subbands must be at most the {resources} resources")
    if interface.allocates:
        length = interface.entries * flows + interface.power_subbands
        return spaces.Box(-1, 1, (length,), np.float32)
    if interface.action == "assignment":
        return spaces.MultiDiscrete(np.full(resources, flows + 1))
    if interface.action == "discrete":
        return spaces.Discrete(flows + 1)
    high = build_allocation(np.ones((flows, resources)), resources, MAX_RATE)
    return spaces.Box(np.zeros_like(high), high, dtype=np.float32)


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


def refusal(action: Singles, interface: Interface, flows: int) -> InputError:
    """Name the first entry of an action that is not valid."""
    if interface.action in ("assignment", "discrete"):
        wrong = ~np.isin(action, np.arange(flows + 1))
        rule = f"a flow from 0 to {flows - 1}, or {flows} for none"
    else:
        wrong, rule = ~np.isfinite(action), "finite"
    at = np.argwhere(wrong)[0].tolist()
    plane = f" (a {PLANES[at[-3]]})" if interface.action == "allocation" else ""
    value = f"{action[tuple(at)]:g}".replace("nan", "NaN")
    return InputError(f"action{at or ''}{plane} is {value}, but must be {rule}")
