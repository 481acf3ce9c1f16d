"""The assignment with the largest sum rate that still gives every minimum rate.

The dual's rule for each subcarrier, (37) of Hassan and Assaad (2011), is exact only with time
sharing, and on whole slots it misses minimum rates. It guides a search of our own: slots are moved
or swapped wherever it says that could help, and a change is kept if exact water levels do better.
"""

import math

from baselines.power.levels import (
    SlotMap,
    add_slots,
    bound_levels,
    nats_at,
    next_holder,
    own_level,
    power_at,
    settle,
)
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Records

MOST_PASSES = 8
FINEST_PARTS = 12  # of a resource
_NO_RESOURCE = -1

Solution = tuple[float, float]  # the common level and the score, as `settle` returns them


@kernel
def load_grant(slot_map: SlotMap, grant: Records) -> Solution:
    """Make a grant's slots the assignment."""
    nobody = len(slot_map.holders) - 1
    for holder in range(nobody + 1):
        state = slot_map.holders[holder]
        for resource in slot_map.resources[holder, : state.holdings]:
            slot_map.held[resource, holder] = 0
        state.holdings, slot_map.levels[holder], slot_map.log_levels[holder] = 0, 0.0, -math.inf
    for resource in range(len(slot_map.held)):
        add_slots(slot_map, nobody, resource, slot_map.slots)
    for assignment in grant:
        if assignment.flow != nobody:
            slots = round(assignment.share * slot_map.slots)
            move_slots(slot_map, nobody, assignment.flow, assignment.resource, slots)
    for holder in range(nobody):
        bound_levels(slot_map, holder)
    return settle(slot_map, 0.0)


@kernel
def improve(slot_map: SlotMap, solution: Solution, enough: float) -> Solution:
    """Search until nothing helps or the score is `enough`. A negative score is infeasible."""
    for _ in range(MOST_PASSES):
        before = solution[1]
        if solution[1] < enough:
            solution = _try_moves(slot_map, solution)
        if solution[1] < enough:
            solution = _try_swaps(slot_map, solution)
        if solution[1] == before:
            break
    return solution


@inline
def _try_moves(slot_map: SlotMap, solution: Solution) -> Solution:
    (resources, holders), worths = slot_map.held.shape, slot_map.worths
    for resource in range(resources):
        giver = next_holder(slot_map, resource, 0)
        while giver < holders:
            fill_worths(slot_map, resource)
            least = _least_gain(slot_map, solution) * slot_map.slots / _fewest_slots(slot_map)
            if _any_above(worths, worths[giver] + least):
                bar = _loss(slot_map, solution, giver, resource) + least
                for taker in range(holders - 1):
                    if worths[taker] > bar and slot_map.held[resource, giver]:
                        before = solution[1]
                        solution = _move_while_better(
                            slot_map, solution, giver, resource, taker, _NO_RESOURCE
                        )
                        if solution[1] > before:
                            fill_worths(slot_map, resource)
                            bar = worths[giver] + least
            giver = next_holder(slot_map, resource, giver + 1)
    return solution


@kernel
def _loss(slot_map: SlotMap, solution: Solution, giver: int, resource: int) -> float:
    """Return the worth that a taker must have, to make up for what a giver would lose by a step.

    That is the giver's own worth, or more if it must then raise its level for its minimum rate.
    """
    (common, score), state = solution, slot_map.holders[giver]
    if score < 0 or state.least_nats == 0:
        return float(slot_map.worths[giver])
    slots = min(_fewest_slots(slot_map), slot_map.held[resource, giver])
    before = _surplus(slot_map, giver, common)
    slot_map.saved[0] = state
    add_slots(slot_map, giver, resource, -slots)
    bound_levels(slot_map, giver)
    loss = before - _surplus(slot_map, giver, common)
    add_slots(slot_map, giver, resource, slots)
    slot_map.holders[giver] = slot_map.saved[0]
    return float(max(loss * slot_map.slots / slots, slot_map.worths[giver]))


@inline
def _try_swaps(slot_map: SlotMap, solution: Solution) -> Solution:
    """Try each swap in which at least the `taker` would value its new resource more."""
    (resources, holders), worths = slot_map.held.shape, slot_map.worths
    for resource in range(resources):
        least = _least_gain(slot_map, solution) * slot_map.slots / _fewest_slots(slot_map)
        giver = next_holder(slot_map, resource, 0)
        while giver < holders:
            fill_worths(slot_map, resource)
            for taker in range(holders - 1 if _any_above(worths, worths[giver]) else 0):
                gain, rank, before = worths[taker] - worths[giver], 0, solution[1]
                if gain <= 0 or gain + _most_in_return(slot_map, giver, taker) <= least:
                    continue
                while rank < slot_map.holders[taker].holdings:
                    other = slot_map.resources[taker, rank]
                    both = gain + _preference(slot_map, taker, giver, other)
                    if other != resource and both > least:
                        solution = _move_while_better(
                            slot_map, solution, giver, resource, taker, other
                        )
                    rank += 1
                if solution[1] > before:
                    fill_worths(slot_map, resource)
            giver = next_holder(slot_map, resource, giver + 1)
    return solution


@inline
def _most_in_return(slot_map: SlotMap, giver: int, taker: int) -> float:
    """Return a bound on the preference for any of the taker's resources to go to the giver."""
    best, worst = slot_map.holders[giver].best_resource, slot_map.holders[taker].worst_resource
    return worth(slot_map, giver, best) - worth(slot_map, taker, worst)


@inline
def _any_above(values: Doubles, bar: float) -> bool:
    found = False
    for index in range(len(values)):  # with no early exit, so that it is vectorised
        found |= values[index] > bar
    return found


@kernel
def fill_worths(slot_map: SlotMap, resource: int) -> None:
    """Set what a resource is worth to each holder."""
    for holder in range(len(slot_map.worths)):
        slot_map.worths[holder] = worth(slot_map, holder, max(resource, 0))


@inline
def _preference(slot_map: SlotMap, giver: int, taker: int, resource: int) -> float:
    """Return the slope of the Lagrangian (33) as a resource changes hands. It bounds the gain."""
    return worth(slot_map, taker, resource) - worth(slot_map, giver, resource)


@inline
def worth(slot_map: SlotMap, holder: int, resource: int) -> float:
    """Return psi of (37) in units of power: L (ln(L g) - 1) + 1 / g, or 0 if L g <= 1."""
    level, floor = slot_map.levels[holder], slot_map.floors[resource, holder]
    psi = level * (slot_map.log_levels[holder] + slot_map.log_gains[resource, holder] - 1) + floor
    return float(psi if level > floor else 0.0)


@inline
def _move_while_better(
    slot_map: SlotMap, solution: Solution, giver: int, resource: int, taker: int, other: int
) -> Solution:
    """Move slots of a resource, against as many of the `other` if any, for as long as it helps."""
    slots = step = _fewest_slots(slot_map)
    while True:
        slots = min(slots, slot_map.held[resource, giver])
        if other != _NO_RESOURCE:
            slots = min(slots, slot_map.held[other, taker])
        if slots == 0:
            return solution
        trial = _try(slot_map, solution, giver, resource, taker, other, slots)
        if trial[1] > solution[1]:
            solution, slots = trial, 2 * slots
        elif slots > step:
            slots = step
        else:
            return solution


@kernel
def _try(
    slot_map: SlotMap,
    solution: Solution,
    giver: int,
    resource: int,
    taker: int,
    other: int,
    slots: int,
) -> Solution:
    """Make one exchange, and undo it unless it scores better."""
    common, score = solution
    slot_map.saved[0], slot_map.saved[1] = slot_map.holders[giver], slot_map.holders[taker]
    before = _surplus(slot_map, giver, common) + _surplus(slot_map, taker, common)
    _exchange(slot_map, giver, resource, taker, other, slots)
    bound_levels(slot_map, giver)
    bound_levels(slot_map, taker)
    # The score cannot rise by more than the Lagrangian does, which takes only these two to check.
    gain = _surplus(slot_map, giver, common) + _surplus(slot_map, taker, common) - before
    promising = gain > _least_gain(slot_map, solution)
    if promising:
        trial = settle(slot_map, common)
        if trial[1] > score:
            return trial
    _exchange(slot_map, taker, resource, giver, other, slots)
    slot_map.holders[giver], slot_map.holders[taker] = slot_map.saved[0], slot_map.saved[1]
    if promising:
        settle(slot_map, common)
    return solution


@inline
def _fewest_slots(slot_map: SlotMap) -> int:
    """Return the fewest slots to move. Very small moves would each gain under the tolerance."""
    return max(slot_map.slots // FINEST_PARTS, 1)


@inline
def _least_gain(slot_map: SlotMap, solution: Solution) -> float:
    """Return the rise of the Lagrangian, in units of power, that is worth a change."""
    common, score = solution
    return slot_map.tolerance * (common * score if score >= 0 else min(-score, 1e6))


@inline
def _exchange(
    slot_map: SlotMap, giver: int, resource: int, taker: int, other: int, slots: int
) -> None:
    move_slots(slot_map, giver, taker, resource, slots)
    if other != _NO_RESOURCE:
        move_slots(slot_map, taker, giver, other, slots)


@inline
def move_slots(slot_map: SlotMap, giver: int, taker: int, resource: int, slots: int) -> None:
    """Move slots of a resource from one holder to another."""
    add_slots(slot_map, giver, resource, -slots)
    add_slots(slot_map, taker, resource, slots)


@inline
def _surplus(slot_map: SlotMap, holder: int, common: float) -> float:
    """Return a holder's term of the Lagrangian: common level times rate, less power."""
    level = own_level(slot_map.holders[holder], common)
    return common * nats_at(slot_map, holder, level) - power_at(slot_map, holder, level)[0]
