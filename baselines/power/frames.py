"""Solve a batch of frames for given minimum rates."""

from baselines.power.allocator import Allocator, allocate
from baselines.power.loading import load_steps
from ofdma_env.actions.allocation import write_allocation
from ofdma_env.arrays import Integers, Records, Singles
from ofdma_env.compiled.jit import entry


@entry
def meet_requests(
    allocator: Allocator,
    requests: Records,
    snr: Singles,
    rates: Singles,
    turns: Integers,
    actions: Singles,
) -> None:
    """Write each cell's action for its `requests[cell, flow]`."""
    for cell in range(len(actions)):
        for flow in range(requests.shape[1]):
            allocator.requests[flow] = requests[cell, flow]
        grant = allocator.grant[: allocate(allocator, snr[cell], rates[cell], turns[cell])]
        load_steps(allocator, grant, snr[cell])
        write_allocation(grant, actions[cell])
