"""Solve a frame for given minimum rates."""

import math

import numpy as np

from baselines.common.reader import find_rates
from baselines.power.allocator import Allocator, allocate, set_gains, write_grant
from baselines.power.loading import fit_to_mcs
from baselines.power.search import improve
from baselines.power.warm_start import Held, remember, resume
from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.simd import aligned_zeros, padded
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Integers, Records, Singles
from ofdma_env.mac.grant import Grants, as_grants, set_length


@stage
def meet_requests(
    cell: int,
    allocator: Allocator,
    snr: Singles,
    rates: Singles,
    turns: Integers,
    held: Held,
    asked: Grants,
) -> None:
    """Write the allocator's grant for its requests, and update `held[cell]`."""
    solution = 0.0, -math.inf
    if held.shape[2]:
        set_gains(allocator, snr[cell])
        solution = resume(allocator, held[cell], rates[cell])
    if solution[1] >= 0:
        improve(allocator.slot_map, solution, math.inf)
        count = write_grant(allocator, snr[cell])
    else:
        count = allocate(allocator, snr[cell], rates[cell], turns[cell])
    remember(allocator.grant[:count], allocator.link.slots, held[cell])
    fit_to_mcs(allocator, allocator.grant[:count], snr[cell])
    set_length(asked, cell, count)


def solve_frame(allocator: Allocator, snr: Doubles) -> Records:
    """Return the grant for the allocator's requests and `snr[user, resource]`, with no past."""
    users, resources = snr.shape
    flows, asked = allocator.flows, as_grants(allocator.grant)
    wide, rates = (aligned_zeros(1, rows, padded(resources)) for rows in (users, len(flows)))
    wide[0, :, :resources] = snr
    turns, held = np.zeros(1, np.int64), np.zeros((1, len(flows), 0), np.int16)
    rating = find_rates.on(allocator.link, flows, wide, rates)
    Chain([rating, meet_requests.on(allocator, wide, rates, turns, held, asked)]).run(0, 1)
    return allocator.grant[: asked.lengths[0]]
