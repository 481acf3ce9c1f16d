"""Hand out slots by weight times rate, best pairs first, until queues or slots run out.

Going by pairs, and not resource by resource, lets a short queue take its best resources instead of
the first ones that it wins.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import (
    LANES,
    find,
    largest,
    load,
    maximum,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.grants.grant import set_piece
from ofdma_env.link import Link


class Contest(NamedTuple):
    """One cell's contest for slots. The caller sets `weights` and `wanted_bits`."""

    fatigue: float  # what a bit that a flow wins adds to 1 / its weight, within the frame
    weights: Singles  # [flow]; afterwards 0 for the flows that got all they wanted
    wanted_bits: Doubles  # [flow], infinite for a full buffer; afterwards what is still wanted
    free_slots: Singles  # [padded resource]
    leaders: Singles  # [padded resource]: the flow with the best score
    scores: Singles  # [padded resource]: that score, or 0 once the resource is gone


def new_contest(flows: int, resources: int, fatigue: float = 0.0) -> Contest:
    """Allocate a contest."""
    by_resource = (np.zeros(padded(resources), np.float32) for _ in range(3))
    return Contest(fatigue, np.zeros(flows, np.float32), np.zeros(flows), *by_resource)


@inline
def fill_greedily(contest: Contest, link: Link, rates: Singles, turn: int, grant: Records) -> int:
    """Write a grant at even power for `rates[flow, padded resource]`, and return its length.

    Equal scores go to the first flow counted from `turn`, so a `turn` that grows is fair.
    """
    contest.free_slots[:] = link.slots
    return fill_the_rest(contest, link, rates, rates, turn, grant)


@kernel
def fill_the_rest(
    contest: Contest, link: Link, merits: Singles, rates: Singles, turn: int, grant: Records
) -> int:
    """Do as `fill_greedily` does, with the slots that are still free, and by weight x merit."""
    weights, wanted_bits, scores = contest.weights, contest.wanted_bits, contest.scores
    for flow in range(len(weights)):
        if wanted_bits[flow] <= 0:
            weights[flow] = 0.0
    count, first = 0, turn % len(weights)
    for start in range(0, len(scores), LANES):
        count = _elect(contest, link, merits, rates, start, first, grant, count)
    while True:
        resource = _best(scores)
        if resource < 0:
            return count
        flow = int(contest.leaders[resource])
        if weights[flow] * merits[flow, resource] < scores[resource]:  # lowered since its election
            start = resource - resource % LANES
            count = _elect(contest, link, merits, rates, start, first, grant, count)
        else:
            count = _award(contest, link, rates, flow, resource, grant, count)


@inline
def slots_for(bits: float, slot_bits: float, free_slots: float) -> float:
    """Return how many of the free slots it takes to carry these bits."""
    return float(min(np.ceil(bits / slot_bits), free_slots))


@inline
def _elect(
    contest: Contest,
    link: Link,
    merits: Singles,
    rates: Singles,
    start: int,
    first: int,
    grant: Records,
    count: int,
) -> int:
    """Find the leaders of eight resources, and return the grant's new length."""
    flows = len(contest.weights)
    best = leaders = zero = splat(0.0)
    for rank in range(first, first + flows):
        flow = rank if rank < flows else rank - flows
        score = splat(contest.weights[flow]) * load(merits[flow], start)
        leaders = where_greater(score, best, splat(flow), leaders)
        best = maximum(score, best)
    store(contest.leaders, start, leaders)
    store(contest.scores, start, where_greater(load(contest.free_slots, start), zero, best, zero))
    # A full buffer is never satisfied, so what it leads is its own, whatever happens elsewhere.
    for resource in range(start, start if contest.fatigue else start + LANES):
        flow = int(contest.leaders[resource])
        if contest.scores[resource] > 0 and contest.wanted_bits[flow] == math.inf:
            share = contest.free_slots[resource] / link.slots
            set_piece(grant[count], flow, resource, share, rates[flow, resource])
            contest.free_slots[resource] = contest.scores[resource] = 0.0
            count += 1
    return count


@inline
def _best(scores: Singles) -> int:
    """Return the resource with the best score, or -1 if none is positive."""
    best = splat(0.0)
    for start in range(0, len(scores), LANES):
        best = maximum(load(scores, start), best)
    top = largest(best)
    if top > 0:
        for start in range(0, len(scores), LANES):
            lane = find(load(scores, start), splat(top))
            if lane < LANES:
                return int(start + lane)
    return -1


@inline
def _award(
    contest: Contest,
    link: Link,
    rates: Singles,
    flow: int,
    resource: int,
    grant: Records,
    count: int,
) -> int:
    """Give a flow the slots that it can use on a resource, and return the grant's new length."""
    slot_bits = rates[flow, resource] * link.resource_bits / link.slots
    slots = slots_for(contest.wanted_bits[flow], slot_bits, contest.free_slots[resource])
    set_piece(grant[count], flow, resource, slots / link.slots, rates[flow, resource])
    contest.wanted_bits[flow] -= slots * slot_bits
    contest.free_slots[resource] -= slots
    if contest.free_slots[resource] == 0:
        contest.scores[resource] = 0.0
    if contest.fatigue:
        contest.weights[flow] /= 1.0 + contest.weights[flow] * contest.fatigue * slots * slot_bits
    if contest.wanted_bits[flow] <= 0 or contest.free_slots[resource] > 0:
        contest.weights[flow] = 0.0
    return count + 1
