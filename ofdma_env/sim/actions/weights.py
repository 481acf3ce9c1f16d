"""`action="weights"`: a log-priority for each flow, and optionally a rate back-off.

Ours. A flow's weight is exp(3 x its action), and the greedy allocator gives each slot to the
largest weight x rate. A back-off b from 0 to 1 chooses the flow's rates for an SNR that is 10 b dB
lower.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline, kernel
from ofdma_env.compiled.simd import padded
from ofdma_env.core.arrays import Doubles, Records, Singles
from ofdma_env.mac.grant import even_snr
from ofdma_env.mac.greedy import GreedyAllocator, fill_greedily, new_greedy_allocator
from ofdma_env.mac.water_filling import water_fill
from ofdma_env.phy.link import Link, fill_rate_row, rate_at
from ofdma_env.scenario import Scenario
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import flows_now

LOG_WEIGHT_RANGE = 3.0  # weight = exp(3 * action)
MAX_BACKOFF_DB = 10.0  # back-off = 10 dB * action, and none for an action below 0


class Weighting(NamedTuple):
    """The option of the action, and scratch buffers for one cell."""

    backoff: bool
    greedy: GreedyAllocator
    margins: Doubles  # [flow]: the share of the estimated SNR that rates are chosen for
    rates: Singles  # [flow, padded resource], after the back-off


def new_weighting(scenario: Scenario, backoff: bool) -> Weighting:
    """Allocate what the action needs."""
    rates = np.zeros((scenario.num_flows, padded(scenario.radio.resources)), np.float32)
    greedy = new_greedy_allocator(scenario.num_flows, scenario.radio.resources)
    return Weighting(backoff, greedy, np.ones(len(rates)), rates)


@inline
def allocate_by_weights(
    weighting: Weighting, action: Singles, known: SchedulerState, cell: int, grant: Records
) -> int:
    """Write one cell's grant at even power, and return its length."""
    flows, rates = flows_now(known.clock, cell), known.rates[cell]
    _set_weights(weighting.greedy, action, flows, known.queues.states[cell])
    if weighting.backoff:
        _back_off(weighting, action, known.link, flows, known.snr[cell])
        rates = weighting.rates
    return fill_greedily(weighting.greedy, known.link, rates, known.clock.frames[cell], grant)


@kernel
def _set_weights(greedy: GreedyAllocator, action: Singles, flows: Records, queues: Records) -> None:
    """Set each flow's weight from the action, and what it wants from its queue."""
    for flow in range(len(flows)):
        wanted_bits = math.inf if flows[flow].full_buffer else queues[flow].backlog_bits
        greedy.wanted_bits[flow] = wanted_bits
        if wanted_bits > 0:
            priority = min(max(action[flow], np.float32(-1.0)), np.float32(1.0))
            greedy.weights[flow] = math.exp(np.float32(LOG_WEIGHT_RANGE) * priority)


@kernel
def _back_off(
    weighting: Weighting, action: Singles, link: Link, flows: Records, snr: Singles
) -> None:
    """Set the margins and the rates from the second half of the action."""
    for flow in range(len(flows)):
        backoff_db = MAX_BACKOFF_DB * min(max(action[len(flows) + flow], 0.0), 1.0)
        weighting.margins[flow] = 10.0 ** (-backoff_db / 10)
        scale = flows[flow].snr_scale * weighting.margins[flow]
        fill_rate_row(link, snr[flows[flow].user], scale, weighting.rates[flow])


@kernel
def spread_power(
    weighting: Weighting, grant: Records, link: Link, flows: Records, snr: Singles
) -> None:
    """Water-fill among the flows that still want more. The satisfied ones keep even power."""
    water_fill(grant, weighting.greedy.weights, flows, snr, float(link.resources))
    for assignment in grant:
        if assignment.power != 1:
            margin = weighting.margins[assignment.flow]
            assignment.rate = rate_at(
                link, even_snr(assignment, flows, snr) * assignment.power * margin
            )


@entry
def price_weights(handle: Handle, actions: Singles, payments: Doubles) -> None:
    """Add to `payments[cell, flow]` the second price of each slot that these actions would win."""
    known, weighting, grant = handle.contents
    bids = weighting.greedy.weights  # after allocating, those of the flows that still want more
    for cell in range(len(actions)):
        count = allocate_by_weights(weighting, actions[cell], known, cell, grant)
        rates = weighting.rates if weighting.backoff else known.rates[cell]
        for won in grant[:count]:
            price = 0.0
            for other in range(len(bids)):
                if other != won.flow:
                    price = max(price, bids[other] * rates[other, won.resource])
            payments[cell, won.flow] += won.share * price / known.link.resources
