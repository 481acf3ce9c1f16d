"""Solve a batch of frames for given minimum rates."""

import math

from baselines.power.allocator import Allocator, allocate, set_gains, write_grant
from baselines.power.loading import fit_to_mcs
from baselines.power.search import improve
from baselines.power.warm_start import Held, remember, resume
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Integers, Records, Singles
from ofdma_env.sim.actions.allocation import write_allocation


@entry
def meet_requests(
    allocator: Allocator,
    requests: Records,
    snr: Singles,
    rates: Singles,
    turns: Integers,
    held: Held,
    actions: Singles,
) -> None:
    """Write each cell's action for its `requests[cell, flow]`, and update `held[cell]`."""
    for cell in range(len(actions)):
        for flow in range(requests.shape[1]):
            allocator.requests[flow] = requests[cell, flow]
        solution = 0.0, -math.inf
        if held.shape[2]:
            set_gains(allocator, snr[cell])
            solution = resume(allocator, held[cell], rates[cell])
        if solution[1] >= 0:
            improve(allocator.slot_map, solution, math.inf)
            count = write_grant(allocator, snr[cell])
        else:
            count = allocate(allocator, snr[cell], rates[cell], turns[cell])
        grant = allocator.grant[:count]
        remember(grant, allocator.link.slots, held[cell])
        fit_to_mcs(allocator, grant, snr[cell])
        write_allocation(grant, actions[cell])
