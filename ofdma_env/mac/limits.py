"""Cut a grant down to what the radio can do: whole slots for each user, and the power budget."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Index, Indices, Record, Records, record
from ofdma_env.core.errors import InputError

CLAIM = record(user=int, share=float, slots=float, remainder=float)

_SLOT_SLACK = 1e-4  # k / slots in float32 still counts as k slots


class Limits(NamedTuple):
    """What the radio can do, and scratch buffers for one cell."""

    slots: int
    order: Indices  # the places of what is asked, by resource and then by flow
    ends: Indices  # [resource]: one past its last place in that order
    claims: Records  # [user] of CLAIM


def new_limits(slots: int, resources: int, users: int, most_asked: int) -> Limits:
    """Allocate the buffers."""
    order, ends = np.zeros(most_asked, Index), np.zeros(resources, Index)
    return Limits(slots, order, ends, np.zeros(users, CLAIM))


@kernel
def fit_to_radio(limits: Limits, asked: Records, flows: Records, turn: int, grant: Records) -> int:
    """Write as much as the radio allows of what is asked, by resource, and return its length.

    It is taken as an action would hold it: in float32, and with one entry for a flow and resource.
    """
    resources, count, first = len(limits.ends), 0, 0
    _sort(limits, asked)
    for resource in range(resources):
        begun, last = count, limits.ends[resource]
        count = _merge(asked, limits.order[first:last], float(resources), grant, count)
        if count - begun > 1:
            _fit_slots(grant[begun:count], flows, limits.slots, turn + resource, limits.claims)
        first = last
    fit_power(grant[:count], float(resources))
    return count


@inline
def _sort(limits: Limits, asked: Records) -> None:
    """Count each resource's assignments, and insert each among them by its flow."""
    order, ends, count = limits.order, limits.ends, 0
    ends[:] = 0
    for one in asked:
        ends[one.resource] += 1
    for resource in range(len(ends)):
        ends[resource], count = count, count + ends[resource]
    for place in range(len(asked)):
        order[ends[asked[place].resource]] = place
        ends[asked[place].resource] += 1
    for rank in range(1, len(asked)):
        place, to = order[rank], rank
        while to and _goes_before(asked[place], asked[order[Index(to - 1)]]):
            order[Index(to)], to = order[Index(to - 1)], to - 1
        order[Index(to)] = place


@inline
def _goes_before(one: Record, other: Record) -> bool:
    return bool((one.resource == other.resource) & (one.flow < other.flow))


@inline
def _merge(asked: Records, places: Indices, top_power: float, grant: Records, count: int) -> int:
    """Append one resource's assignments. Of a flow's, the shares add up and the last one counts."""
    share = np.float32(0.0)
    for rank in range(len(places)):
        one = asked[places[rank]]
        share = np.float32(share + one.share)
        if rank + 1 == len(places) or asked[places[rank + 1]].flow != one.flow:
            power, rate, kept = np.float32(one.power), np.float32(one.rate), grant[Index(count)]
            if not (math.isfinite(share) & math.isfinite(power) & math.isfinite(rate)):
                raise InputError("the policy asked for a share, power or rate that is not finite")
            kept.flow, kept.resource, kept.rate = one.flow, one.resource, rate
            kept.share, kept.power = min(share, 1.0), min(max(power, 0.0), top_power)
            count, share = count + int(share > 0), np.float32(0.0)
    return count


@inline
def _fit_slots(
    assignments: Records, flows: Records, slots: int, turn: int, claims: Records
) -> None:
    """Shrink the assignments of one resource, which are in the flows' order, to fit its slots.

    Users get slots in proportion to their shares, by the largest remainder, and keep as much of
    their shares as those slots hold. Equal remainders go to the first user counted from `turn`.
    """
    users, total = 0, 0.0
    for assignment in assignments:
        user = flows[assignment.flow].user
        if users == 0 or claims[users - 1].user != user:
            claims[users].user, claims[users].share = user, 0.0
            users += 1
        claims[users - 1].share += assignment.share
        total += assignment.share
    _apportion(claims[:users], slots, max(total, 1.0), turn)
    index = 0
    for assignment in assignments:
        if claims[index].user != flows[assignment.flow].user:
            index += 1
        assignment.share *= min(claims[index].slots / (slots * claims[index].share), 1.0)


@inline
def _apportion(claims: Records, slots: int, total: float, turn: int) -> None:
    left = slots
    for claim in claims:
        quota = slots * claim.share / total
        whole = math.floor(quota + _SLOT_SLACK)
        claim.slots, claim.remainder = whole, quota - whole
        left -= whole
    for _ in range(min(left, len(claims))):
        winner = claims[turn % len(claims)]
        for rank in range(1, len(claims)):
            claim = claims[(turn + rank) % len(claims)]
            if claim.remainder > winner.remainder:
                winner = claim
        winner.slots += 1
        winner.remainder = -1.0


@kernel
def fit_power(grant: Records, budget: float) -> None:
    """Multiply every power by min(1, budget / sum(share x power))."""
    used = 0.0
    for assignment in grant:
        used += assignment.share * assignment.power
    if used > budget:
        for assignment in grant:
            assignment.power *= budget / used
