"""`action="weights"`: a log-priority for each flow, and optionally a rate back-off.

Ours. A flow's weight is exp(3 x its action), and the greedy allocator gives each slot to the
largest weight x rate. A back-off b from 0 to 1 chooses the flow's rates for an SNR that is 10 b dB
lower.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.chain import Chain
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import padded
from ofdma_env.compiled.stages import Stage, stage
from ofdma_env.core.arrays import Doubles, Records, Singles
from ofdma_env.mac.grant import Grants, even_snr, grant_of
from ofdma_env.mac.greedy import GreedyAllocator, allocate_greedily, new_greedy_allocator
from ofdma_env.mac.water_filling import water_fill
from ofdma_env.phy.link import Link, fill_rate_row, rate_at
from ofdma_env.scenario import Scenario
from ofdma_env.sim.feature_names import LEAST_RATE
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.timeline import Clock, flows_now

LOG_WEIGHT_RANGE = 3.0  # weight = exp(3 * action)
MAX_BACKOFF_DB = 10.0  # back-off = 10 dB * action, and none for an action below 0


class Weighting(NamedTuple):
    """The options of the action, and scratch buffers for one cell."""

    backoff: bool
    relative: bool
    greedy: GreedyAllocator
    margins: Doubles  # [flow]: the share of the estimated SNR that rates are chosen for
    rates: Singles  # [flow, padded resource], after the back-off


def new_weighting(scenario: Scenario, backoff: bool, relative: bool) -> Weighting:
    """Allocate what the action needs."""
    rates = np.zeros((scenario.num_flows, padded(scenario.radio.resources)), np.float32)
    greedy = new_greedy_allocator(scenario.num_flows, scenario.radio.resources)
    return Weighting(backoff, relative, greedy, np.ones(len(rates)), rates)


def weighing_stages(
    known: SchedulerState, weighting: Weighting, actions: Singles, grants: Grants
) -> list[Stage]:
    """Return the stages that write a grant at even power, for one row of actions or for each's."""
    stages = [set_weights.on(known.clock, known.queues.states, actions, weighting.greedy)]
    if weighting.relative:
        stages.append(relate_weights.on(known, weighting.greedy))
    if weighting.backoff:
        stages.append(back_off.on(known.clock, known.link, known.snr, actions, weighting))
    return [*stages, greedy_stage(known, weighting, grants)]


def greedy_stage(known: SchedulerState, weighting: Weighting, grants: Grants) -> Stage:
    """Return the stage that gives each slot to the largest weight x rate."""
    rates, frames = _rates(known, weighting), known.clock.frames
    return allocate_greedily.on(weighting.greedy, known.link, frames, rates, rates, grants)


def _rates(known: SchedulerState, weighting: Weighting) -> Singles:
    return weighting.rates[None] if weighting.backoff else known.rates


@stage
def set_weights(
    cell: int, clock: Clock, queues: Records, actions: Singles, greedy: GreedyAllocator
) -> None:
    """Set each flow's weight from the action, and what it wants from its queue."""
    flows, action = flows_now(clock, cell), actions[min(cell, len(actions) - 1)]
    for flow in range(len(flows)):
        wanted_bits = math.inf if flows[flow].full_buffer else queues[cell, flow].backlog_bits
        greedy.wanted_bits[flow] = wanted_bits
        if wanted_bits > 0:
            priority = min(max(action[flow], np.float32(-1.0)), np.float32(1.0))
            greedy.weights[flow] = math.exp(np.float32(LOG_WEIGHT_RANGE) * priority)


@inline
def long_run_rate(known: SchedulerState, cell: int, index: int) -> float:
    """Return a flow's rate at its user's mean SNR, by which a relative weight is divided."""
    flow = known.clock.flows[0, index]
    return max(rate_at(known.link, known.mean_snrs[cell, flow.user] * flow.snr_scale), LEAST_RATE)


@stage
def relate_weights(cell: int, known: SchedulerState, greedy: GreedyAllocator) -> None:
    """Make the weights relative."""
    for flow in range(len(greedy.wanted_bits)):
        if greedy.wanted_bits[flow] > 0:
            greedy.weights[flow] /= long_run_rate(known, cell, flow)


@stage
def back_off(
    cell: int, clock: Clock, link: Link, snr: Singles, actions: Singles, weighting: Weighting
) -> None:
    """Set the margins and the rates from the second half of the action."""
    flows, action = flows_now(clock, cell), actions[min(cell, len(actions) - 1)]
    for flow in range(len(flows)):
        backoff_db = MAX_BACKOFF_DB * min(max(action[len(flows) + flow], 0.0), 1.0)
        weighting.margins[flow] = 10.0 ** (-backoff_db / 10)
        scale = flows[flow].snr_scale * weighting.margins[flow]
        fill_rate_row(link, snr[cell, flows[flow].user], scale, weighting.rates[flow])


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


class Pricer:
    """Finds the second prices of the slots that a batch of actions would win."""

    def __init__(
        self, known: SchedulerState, weighting: Weighting, grants: Grants, entries: int
    ) -> None:
        self._payments = np.zeros(known.outcomes.shape)
        self._actions = np.zeros((len(self._payments), entries), np.float32)
        state = weighting.greedy.weights, _rates(known, weighting), known.link.resources
        pricing = price_slots.on(*state, grants, self._payments)
        self._chain = Chain([*weighing_stages(known, weighting, self._actions, grants), pricing])

    def __call__(self, actions: Singles) -> Doubles:
        """Return `[cell, flow]`."""
        self._actions[:], self._payments[:] = actions, 0.0
        self._chain.run(0, len(actions))
        return self._payments.copy()


@stage
def price_slots(
    cell: int, bids: Singles, rates: Singles, resources: int, grants: Grants, payments: Doubles
) -> None:
    """Add up the best of the other `bids`, which are those of the flows that still want more."""
    offered = rates[min(cell, len(rates) - 1)]
    for won in grant_of(grants, cell):
        price = 0.0
        for other in range(len(bids)):
            if other != won.flow:
                price = max(price, bids[other] * offered[other, won.resource])
        payments[cell, won.flow] += won.share * price / resources
