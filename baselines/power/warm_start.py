"""Start a frame's search from the last frame's slots. Channels and requests change slowly."""

import math

import numpy as np
from numpy.typing import NDArray

from baselines.power.allocator import Allocator, set_demands
from baselines.power.levels import fit_levels, settle
from baselines.power.search import Solution, hand_over, improve, load_grant
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Records, Singles
from ofdma_env.mac.grant import set_assignment
from ofdma_env.mac.greedy import slots_for
from ofdma_env.scenario import Scenario

HIGHEST_LEVEL = 0.5  # of the budget; a flow that needs a higher one gets more slots first

Held = NDArray[np.int16]
"""The slots of each `[flow, resource]`; of no resource where the last frame is no guide."""


def resources_to_keep(scenario: Scenario, reuse_slots: bool) -> int:
    """Return the width of `Held`."""
    return scenario.radio.resources * (reuse_slots and not scenario.channel.memoryless)


@kernel
def resume(allocator: Allocator, held: Held, rates: Singles) -> Solution:
    """Take up these slots, and search just until they give every request, if they can."""
    count, slot_map = 0, allocator.slot_map
    for flow in range(len(held)):
        request = allocator.requests[flow]
        request.granted_bits = 0.0
        for resource in range(held.shape[1] if request.most_bits > 0 else 0):
            if held[flow, resource]:
                share = held[flow, resource] / slot_map.slots
                set_assignment(allocator.grant[count], flow, resource, share, 0.0)
                request.granted_bits += share * rates[flow, resource] * allocator.link.resource_bits
                count += 1
    if count == 0:
        return 0.0, -math.inf
    set_demands(allocator, 0.0)
    load_grant(slot_map, allocator.grant[:count])
    for flow in range(len(held)):
        if slot_map.holders[flow].least_level > HIGHEST_LEVEL * slot_map.budget:
            _top_up(allocator, flow, rates)
    return improve(slot_map, settle(slot_map, 0.0), 0.0)


@inline
def _top_up(allocator: Allocator, flow: int, rates: Singles) -> None:
    """Give a flow the best slots that others can spare, until even power would meet its request."""
    slot_map, requests = allocator.slot_map, allocator.requests
    slot_bits, nobody = allocator.link.resource_bits / slot_map.slots, len(requests)
    while requests[flow].granted_bits < requests[flow].kept_bits:
        giver, chosen, spare, best = -1, 0, 0, -math.inf
        for holder in range(nobody + 1):
            for resource in slot_map.resources[holder, : slot_map.holders[holder].holdings]:
                if slot_map.log_gains[resource, flow] > best and rates[flow, resource] > 0:
                    slots = slot_map.held[resource, holder]
                    if holder != nobody:
                        surplus = requests[holder].granted_bits - requests[holder].kept_bits
                        slots = int(
                            min(slots, surplus / (slot_bits * rates[holder, resource] + 1e-9))
                        )
                    if slots > 0:
                        giver, chosen, spare, best = (
                            holder,
                            resource,
                            slots,
                            slot_map.log_gains[resource, flow],
                        )
        if giver < 0:
            break
        short_bits = requests[flow].kept_bits - requests[flow].granted_bits
        slots = int(slots_for(short_bits, slot_bits * rates[flow, chosen], spare))
        hand_over(slot_map, giver, flow, chosen, slots)
        requests[flow].granted_bits += slots * slot_bits * rates[flow, chosen]
        if giver != nobody:
            requests[giver].granted_bits -= slots * slot_bits * rates[giver, chosen]
            fit_levels(slot_map, giver)
    fit_levels(slot_map, flow)


@kernel
def remember(grant: Records, slots: int, held: Held) -> None:
    """Keep a grant's slots for the next frame."""
    held[:] = 0
    for assignment in grant[: len(grant) * (held.shape[1] > 0)]:
        held[assignment.flow, assignment.resource] = round(assignment.share * slots)
