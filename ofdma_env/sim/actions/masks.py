"""Which choices of a discrete action could carry bits. A mask shows only what is observed."""

import numpy as np

from ofdma_env.core.arrays import Flags
from ofdma_env.core.errors import InputError
from ofdma_env.mac.nr.processes import Openings
from ofdma_env.sim.scheduler_state import SchedulerState

MASKED_ACTIONS = ("discrete", "assignment")


def useful_choices(known: SchedulerState, openings: Openings | None, action: str) -> Flags:
    """Return `[cell, choice]`, flat as MaskablePPO takes it. No flow is always a choice."""
    if action not in MASKED_ACTIONS:
        raise InputError(f"action_masks() is for action='discrete' or 'assignment', not {action!r}")
    flows = known.clock.flows[0]
    wants = (known.queues.states["backlog_bits"] > 0) | flows["full_buffer"]
    if action == "assignment":  # padding counts for a flow that asks for a steady rate
        wants |= np.isfinite(flows["max_deviation_bits"])
    useful = (known.rates[..., : known.link.resources] > 0) & wants[..., None]
    if openings:
        useful &= openings.schedulable[:, flows["user"], None] & openings.free_resources[:, None]
    by_entry = useful.any(axis=2)[:, None] if action == "discrete" else useful.transpose(0, 2, 1)
    nobody = np.ones((*by_entry.shape[:2], 1), bool)
    return np.concatenate([by_entry, nobody], axis=2).reshape(len(useful), -1)
