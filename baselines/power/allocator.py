"""The instantaneous allocation of Hassan and Assaad (2011): from minimum rates to a grant.

When the budget cannot give the minimum rates, they are cut as in Table III, starting with the flow
whose queue is lowest against its target. The total cut is found by bisection. Or, which does
better, the frame goes to the sum of rates weighted by the queues.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.power.levels import LEAST_GAIN, SlotMap, new_slot_map
from baselines.power.search import Solution, improve, load_grant
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Records, Singles, record
from ofdma_env.mac.grant import adapt_rates, new_grants, set_assignment
from ofdma_env.mac.greedy import GreedyAllocator, fill_greedily, new_greedy_allocator
from ofdma_env.mac.water_filling import water_fill
from ofdma_env.phy.link import Link
from ofdma_env.scenario import Scenario

CUT_BISECTIONS = 6
TOLERANCE = 2e-4
_ROWS = 16  # of the slot map's tables, which fit the nearest cache together
_FIRST_IN_LINE = 1e6
_LEAST_LATENESS = 1e-3
_ROUND_UP = 1 + 2e-6  # so that float32 rates still reach what was asked

REQUEST = record(
    least_bits=float,  # the minimum rate
    most_bits=float,
    state=float,  # x: the queue's distance from its target
    lateness=float,  # the backlog over its target
    kept_bits=float,  # the minimum rate after any cut
    granted_bits=float,
)


class Allocator(NamedTuple):
    """What solves one cell's frame. The caller sets the first four fields of the requests."""

    link: Link
    flows: Records
    requests: Records  # [flow] of REQUEST
    table_gap: float  # the SNR gap of the Shannon curve that stands in for a table of rates
    top_snr: float  # beyond which the link gains nothing
    weigh_overload: bool
    slot_map: SlotMap
    greedy: GreedyAllocator
    grant: Records


def shannon_stand_in(link: Link) -> tuple[float, float]:
    """Return the SNR gap of the Shannon curve that stands in for a link, and where it ends."""
    gaps = np.sort(link.mcs_snrs / (2.0**link.mcs_rates - 1))
    if not len(gaps):
        return 1.0, math.inf
    return float(gaps[len(gaps) // 2]), float(link.mcs_snrs[-1])  # a freak MCS moves no median


def new_allocator(
    scenario: Scenario,
    link: Link,
    flows: Records,
    weigh_overload: bool,
    tolerance: float = TOLERANCE,
) -> Allocator:
    """Allocate an allocator."""
    table_gap, top_snr = shannon_stand_in(link)
    return Allocator(
        link=link,
        flows=flows,
        requests=np.zeros(len(flows), REQUEST),
        table_gap=table_gap,
        top_snr=top_snr,
        weigh_overload=weigh_overload,
        slot_map=new_slot_map(len(flows), link, tolerance),
        greedy=new_greedy_allocator(len(flows), link.resources),
        grant=new_grants(scenario).assignments[0],
    )


@kernel
def allocate(allocator: Allocator, snr: Singles, rates: Singles, turn: int) -> int:
    """Write the grant that solves P2, for the gains of `set_gains`, and return its length."""
    solution = _attempt(allocator, rates, turn, 0.0)
    if solution[1] < 0 and allocator.weigh_overload:
        return _weigh_queues(allocator, snr, rates, turn)
    if solution[1] < 0:
        solution = _attempt(allocator, rates, turn, _least_cut(allocator, rates, turn))
    improve(allocator.slot_map, solution, math.inf)
    return write_grant(allocator, snr)


@kernel
def set_gains(allocator: Allocator, snr: Singles) -> None:
    """Give the slot map the channels of the flows that have something to send."""
    slot_map, resources = allocator.slot_map, allocator.link.resources
    floors, log_gains = slot_map.floors, slot_map.log_gains
    for first in range(0, resources, _ROWS):
        for index in range(len(allocator.flows)):
            if allocator.requests[index].most_bits <= 0:
                continue
            flow, holder = allocator.flows[index], slot_map.holders[index]
            best = holder.best_resource if first else 0
            last, floor, log_gain = -1.0, 0.0, 0.0
            for resource in range(first, min(first + _ROWS, resources)):
                capped = min(snr[flow.user, resource] * flow.snr_scale, allocator.top_snr)
                if capped != last:  # a sub-band shares a report, and strong users the top rate
                    gain, last = max(capped / allocator.table_gap, LEAST_GAIN), capped
                    floor, log_gain = 1.0 / gain, math.log(gain)
                floors[resource, index], log_gains[resource, index] = floor, log_gain
                best = resource if floor < floors[best, index] else best
            holder.best_resource = best


@inline
def _weigh_queues(allocator: Allocator, snr: Singles, rates: Singles, turn: int) -> int:
    link, greedy = allocator.link, allocator.greedy
    for flow in range(len(allocator.requests)):
        request = allocator.requests[flow]
        request.kept_bits = 0.0
        greedy.weights[flow] = request.lateness + _LEAST_LATENESS
        greedy.wanted_bits[flow] = request.most_bits
    grant = allocator.grant[: fill_greedily(greedy, link, rates, turn, allocator.grant)]
    water_fill(grant, greedy.weights, allocator.flows, snr, allocator.slot_map.budget)
    adapt_rates(grant, link, allocator.flows, snr)
    return len(grant)


@inline
def _least_cut(allocator: Allocator, rates: Singles, turn: int) -> float:
    too_little, enough = 0.0, 1.0
    for _ in range(CUT_BISECTIONS):
        cut = (too_little + enough) / 2
        if _attempt(allocator, rates, turn, cut)[1] < 0:
            too_little = cut
        else:
            enough = cut
    return enough


@kernel
def _attempt(allocator: Allocator, rates: Singles, turn: int, cut: float) -> Solution:
    """Cut this share of the minimum rates, and search just until an assignment gives the rest."""
    link, greedy, slot_map = allocator.link, allocator.greedy, allocator.slot_map
    set_demands(allocator, cut)
    for flow in range(len(allocator.requests)):
        request = allocator.requests[flow]
        greedy.weights[flow], greedy.wanted_bits[flow] = 1.0, request.most_bits
        if request.kept_bits > 0:
            greedy.weights[flow] = _FIRST_IN_LINE / (1e-3 + _sum(rates[flow]))
            greedy.wanted_bits[flow] = request.kept_bits
    count = fill_greedily(greedy, link, rates, turn, allocator.grant)
    return improve(slot_map, load_grant(slot_map, allocator.grant[:count]), 0.0)


@kernel
def set_demands(allocator: Allocator, cut: float) -> None:
    """Give the slot map the requests, with this share of the minimum rates cut."""
    _cut(allocator.requests, cut)
    nats_per_bit = _ROUND_UP * math.log(2.0) / allocator.link.resource_bits
    for flow in range(len(allocator.requests)):
        request, holder = allocator.requests[flow], allocator.slot_map.holders[flow]
        holder.least_nats = request.kept_bits * nats_per_bit
        holder.most_nats = request.most_bits * nats_per_bit


@inline
def _sum(values: Singles) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inline
def _cut(requests: Records, share: float) -> None:
    """Keep all but this share of the minimum rates, giving to the highest states first."""
    allowed_bits = 0.0
    for request in requests:
        request.kept_bits = 0.0 if share else request.least_bits
        allowed_bits += (1.0 - share) * request.least_bits if share else 0.0
    while allowed_bits > 0:
        highest = -1
        for flow in range(len(requests)):
            waiting = requests[flow].kept_bits < requests[flow].least_bits
            if waiting and (highest < 0 or requests[flow].state > requests[highest].state):
                highest = flow
        requests[highest].kept_bits = min(requests[highest].least_bits, allowed_bits)
        allowed_bits -= requests[highest].kept_bits


@kernel
def write_grant(allocator: Allocator, snr: Singles) -> int:
    """Write the slot map's grant, and return its length."""
    count, link, slot_map = 0, allocator.link, allocator.slot_map
    for flow in range(len(allocator.flows)):
        for resource in slot_map.resources[flow, : slot_map.holders[flow].holdings]:
            power = slot_map.levels[flow] - slot_map.floors[resource, flow]
            if power > 0:
                share = slot_map.held[resource, flow] / link.slots
                set_assignment(allocator.grant[count], flow, resource, share, 0.0)
                allocator.grant[count].power = min(power, slot_map.budget)
                count += 1
    adapt_rates(allocator.grant[:count], link, allocator.flows, snr)
    return count
