"""Hand out slots by weight times rate, best pairs first, until queues or slots run out.

Going by pairs, and not resource by resource, lets a short queue take its best resources instead of
the first ones that it wins.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ofdma_env.arrays import Doubles, Index, Indices, Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import (
    LANES,
    equal_lanes,
    largest,
    load,
    maximum,
    padded,
    positive_lanes,
    splat,
    splat_at,
    store,
    where_greater,
)
from ofdma_env.grants.grant import set_piece
from ofdma_env.link import Link

_WORD = 32  # resources that are searched without a branch


class Contest(NamedTuple):
    """One cell's contest for slots. The caller sets `weights` and `wanted_bits`."""

    fatigue: float  # what a bit that a flow wins adds to 1 / its weight, within the frame
    weights: Singles  # [flow]; afterwards 0 for the flows that got all they wanted
    wanted_bits: Doubles  # [flow], infinite for a full buffer; afterwards what is still wanted
    entrants: Indices  # the flows that take part, in the order of their turns
    endless: Singles  # [flow]: 1 if nothing that it wins lowers its weight
    free_slots: Singles  # [padded resource]
    leaders: Indices  # [padded resource]: the flow with the best score
    scores: Singles  # [padded resource]: that score, or 0 once the resource is gone


def new_contest(flows: int, resources: int, fatigue: float = 0.0) -> Contest:
    """Allocate a contest."""
    return Contest(
        fatigue=fatigue,
        weights=np.zeros(flows, np.float32),
        wanted_bits=np.zeros(flows),
        entrants=np.zeros(flows, Index),
        endless=np.zeros(flows, np.float32),
        free_slots=np.zeros(padded(resources), np.float32),
        leaders=np.zeros(padded(resources), Index),
        scores=np.zeros(padded(resources), np.float32),
    )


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
    weights, scores, count = contest.weights, contest.scores, 0
    entrants = contest.entrants[: _enrol(contest, turn)]
    for start in range(0, len(scores), LANES):
        count = _elect(contest, link, merits, rates, start, entrants, grant, count)
    while True:
        resource = Index(_best(scores))
        if resource == len(scores):
            return count
        flow = contest.leaders[resource]
        if weights[flow] * merits[flow, resource] < scores[resource]:  # lowered since its election
            start = resource - resource % LANES
            count = _elect(contest, link, merits, rates, start, entrants, grant, count)
        else:
            count = _award(contest, link, rates, flow, resource, grant, count)


@inline
def slots_for(bits: float, slot_bits: float, free_slots: float) -> float:
    """Return how many of the free slots it takes to carry these bits."""
    return float(min(np.ceil(bits / slot_bits), free_slots))


@inline
def _enrol(contest: Contest, turn: int) -> int:
    """List the flows that want bits and have a weight, and count them."""
    weights, wanted_bits, count = contest.weights, contest.wanted_bits, 0
    for flow in range(len(weights)):
        weight = weights[flow]
        weights[flow] = np.float32(0.0) if wanted_bits[flow] <= 0 else weight
        contest.endless[flow] = (wanted_bits[flow] == math.inf) & (contest.fatigue == 0)
    first = turn % len(weights)
    for rank in range(first, first + len(weights)):
        entrant = Index(rank if rank < len(weights) else rank - len(weights))
        contest.entrants[Index(count)] = entrant
        count += weights[entrant] != 0
    return count


@inline
def _elect(
    contest: Contest,
    link: Link,
    merits: Singles,
    rates: Singles,
    start: int,
    entrants: Indices,
    grant: Records,
    count: int,
) -> int:
    """Find the leaders of eight resources, and return the grant's new length."""
    best = leaders = endless = zero = splat(0.0)
    for rank in range(len(entrants)):
        flow = entrants[rank]
        score = splat_at(contest.weights, flow) * load(merits[flow], start)
        leaders = where_greater(score, best, splat_at(entrants, rank), leaders)
        endless = where_greater(score, best, splat_at(contest.endless, flow), endless)
        best = maximum(score, best)
    # A full buffer is never satisfied, so what it leads is its own, whatever happens elsewhere.
    free_slots = load(contest.free_slots, start)
    store(contest.leaders, start, leaders)
    settled = positive_lanes(endless * free_slots)
    while settled:
        resource, settled = Index(start + trailing_zeros(settled)), settled & (settled - 1)
        flow, share = contest.leaders[resource], contest.free_slots[resource] / link.slots
        set_piece(grant[Index(count)], flow, resource, share, rates[flow, resource])
        count += 1
    free_slots = where_greater(endless, zero, zero, free_slots)
    store(contest.free_slots, start, free_slots)
    store(contest.scores, start, where_greater(free_slots, zero, best, zero))
    return count


@inline
def _best(scores: Singles) -> int:
    """Return the first resource with the best score, or one past the last if none is positive."""
    best = splat(0.0)
    for start in range(0, len(scores), LANES):
        best = maximum(load(scores, start), best)
    top = largest(best)
    for first in range(0, len(scores) if top > 0 else 0, _WORD):
        found = 0
        for start in range(first, min(first + _WORD, len(scores)), LANES):
            found |= equal_lanes(load(scores, start), splat(top)) << (start - first)
        if found:
            return int(first + trailing_zeros(found))
    return len(scores)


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
