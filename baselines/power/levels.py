"""The best sum rate for a fixed assignment: the exact powers, as water levels.

A flow at the level L puts the power max(L - 1 / g, 0) on a resource of gain g, and gets the rate
max(ln(L g), 0) there. That is (36) of Hassan and Assaad (2011), with L = (1 + delta) / eta. Every
flow stands at the cell's common level, unless its minimum rate lifts it or its backlog lowers it:

    L = max(min(common, most_level), least_level)

Rates here are in nats for each hertz of one resource, and power 1 is even power.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Doubles, Integers, Record, Records, record
from ofdma_env.phy.link import MAX_RATE, Link

TOP_LEVEL = 1e15  # stands for "no level is enough"
LEAST_GAIN = 1e-18  # stands for 0

HOLDER = record(
    least_nats=float,
    most_nats=float,
    holdings=int,  # how many resources it has slots on
    least_level=float,  # the levels at which those resources give least_nats and most_nats
    most_level=float,
    # Over its slots. At a level above `top_floor`, these give its power and rate at once:
    slots=float,
    sum_of_floors=float,
    sum_of_log_gains=float,
    top_floor=float,
    worst_resource=int,  # which has that floor
    best_resource=int,  # of all, whoever holds it
)


class SlotMap(NamedTuple):
    """Who holds which slots in a cell. A holder is a flow; an extra last one has the free slots."""

    slots: int
    budget: float
    top_nats: float  # the most that a resource carries at any power
    tolerance: float  # the least relative gain that the search makes a change for
    holders: Records  # [holder] of HOLDER
    levels: Doubles  # [holder]
    log_levels: Doubles  # [holder]
    floors: Doubles  # [resource, holder]: 1 / g
    log_gains: Doubles  # [resource, holder]
    held: Integers  # [resource, holder]: slots
    last_takers: Integers  # [resource]: who was last given slots of it
    resources: Integers  # [holder, rank]: the first `holdings` are those it has slots on
    worths: Doubles  # [holder]: scratch, for the resource in hand
    saved: Records  # [2] of HOLDER: scratch, to undo an exchange


def new_slot_map(flows: int, link: Link, tolerance: float) -> SlotMap:
    """Allocate a slot map."""
    shape = (link.resources, flows + 1)
    return SlotMap(
        slots=link.slots,
        budget=float(link.resources),
        top_nats=math.log(2) * float(link.mcs_rates.max(initial=0) or MAX_RATE),
        tolerance=tolerance,
        holders=np.zeros(flows + 1, HOLDER),
        levels=np.zeros(flows + 1),
        log_levels=np.zeros(flows + 1),
        floors=np.full(shape, 1 / LEAST_GAIN),
        log_gains=np.full(shape, math.log(LEAST_GAIN)),
        held=np.zeros(shape, np.int64),
        last_takers=np.zeros(link.resources, np.int64),
        resources=np.zeros(shape[::-1], np.int64),
        worths=np.zeros(flows + 1),
        saved=np.zeros(2, HOLDER),
    )


@inline
def add_slots(slot_map: SlotMap, holder: int, resource: int, slots: int) -> None:
    """Give a holder slots, or take them if negative. Its levels then need `bound_levels`."""
    state, resources = slot_map.holders[holder], slot_map.resources[holder]
    if slot_map.held[resource, holder] == 0:
        resources[state.holdings] = resource
        state.holdings += 1
    slot_map.held[resource, holder] += slots
    if slots > 0:
        slot_map.last_takers[resource] = holder
    if slot_map.held[resource, holder] == 0:
        state.holdings -= 1
        for rank in range(state.holdings):
            if resources[rank] == resource:
                resources[rank] = resources[state.holdings]
                break


@inline
def next_holder(slot_map: SlotMap, resource: int, first: int) -> int:
    """Return the first holder of a resource from this one on, or one past the last."""
    held, taker = slot_map.held[resource], slot_map.last_takers[resource]
    if held[taker] == slot_map.slots:
        return int(taker) if taker >= first else len(held)
    while first < len(held) and held[first] == 0:
        first += 1
    return first


@kernel
def bound_levels(slot_map: SlotMap, holder: int) -> None:
    """Find the levels between which a holder's present slots give the rates that it allows."""
    state, slots, floors, log_gains, top = slot_map.holders[holder], 0.0, 0.0, 0.0, 0.0
    for resource in slot_map.resources[holder, : state.holdings]:
        held, floor = slot_map.held[resource, holder], slot_map.floors[resource, holder]
        slots, floors = slots + held, floors + held * floor
        if floor > top:
            top, state.worst_resource = floor, resource
        log_gains += held * slot_map.log_gains[resource, holder]
    state.slots, state.top_floor = slots, top
    state.sum_of_floors, state.sum_of_log_gains = floors, log_gains
    state.least_level = TOP_LEVEL
    if slots * slot_map.top_nats * (1 + 1e-5) >= state.least_nats * slot_map.slots:
        state.least_level = _level_for(slot_map, holder, state.least_nats)
    state.most_level = _level_for(slot_map, holder, state.most_nats)


@inline
def _level_for(slot_map: SlotMap, holder: int, nats: float) -> float:
    state = slot_map.holders[holder]
    if nats <= 0 or nats == math.inf or state.slots == 0:
        return TOP_LEVEL if nats > 0 else 0.0
    log_level = (nats * slot_map.slots - state.sum_of_log_gains) / state.slots
    level = math.exp(log_level)
    if level > state.top_floor:
        return min(level, TOP_LEVEL)
    while True:  # each pass leaves out the resources that the last level did not reach
        volume, width = nats * slot_map.slots, 0.0
        for resource in slot_map.resources[holder, : state.holdings]:
            if log_level + slot_map.log_gains[resource, holder] > 0:
                volume -= slot_map.held[resource, holder] * slot_map.log_gains[resource, holder]
                width += slot_map.held[resource, holder]
        if width == 0 or volume / width >= log_level:
            break
        log_level = volume / width
    return min(math.exp(log_level), TOP_LEVEL)


@inline
def own_level(state: Record, common: float) -> float:
    """Return a holder's level when the cell's is `common`."""
    return float(max(min(common, state.most_level), state.least_level))


@inline
def power_at(slot_map: SlotMap, holder: int, level: float) -> tuple[float, float]:
    """Return a holder's power at a level, and the slope of that."""
    state = slot_map.holders[holder]
    if state.least_level == TOP_LEVEL:
        return TOP_LEVEL, 0.0
    if level > state.top_floor:
        power, width = state.slots * level - state.sum_of_floors, state.slots
        return power / slot_map.slots, width / slot_map.slots
    power = width = 0.0
    for resource in slot_map.resources[holder, : state.holdings]:
        if level > slot_map.floors[resource, holder]:
            power += slot_map.held[resource, holder] * (level - slot_map.floors[resource, holder])
            width += slot_map.held[resource, holder]
    return power / slot_map.slots, width / slot_map.slots


@inline
def nats_at(slot_map: SlotMap, holder: int, level: float) -> float:
    """Return a holder's rate at a level."""
    state = slot_map.holders[holder]
    if level < TOP_LEVEL and (level == state.least_level or level == state.most_level):
        return float(state.least_nats if level == state.least_level else state.most_nats)
    nats = 0.0
    log_level = slot_map.log_levels[holder] if level == slot_map.levels[holder] else math.log(level)
    if level > state.top_floor:
        return float(state.slots * log_level + state.sum_of_log_gains) / slot_map.slots
    for resource in slot_map.resources[holder, : state.holdings]:
        depth = log_level + slot_map.log_gains[resource, holder]
        nats += slot_map.held[resource, holder] * max(depth, 0.0)
    return nats / slot_map.slots


@kernel
def settle(slot_map: SlotMap, guess: float) -> tuple[float, float]:
    """Set every holder's level, and return the common level and the assignment's score.

    The score is the sum rate. If the minimum rates alone exceed the budget, it is minus the power
    that they need, and the common level is 0.
    """
    needed = _total_power(slot_map, 0.0)[0]
    common = _common_level(slot_map, guess) if needed <= slot_map.budget else 0.0
    nats, log_common = 0.0, math.log(common)
    for holder in range(len(slot_map.holders)):
        level = own_level(slot_map.holders[holder], common)
        if level != slot_map.levels[holder]:
            slot_map.levels[holder] = level
            slot_map.log_levels[holder] = log_common if level == common else math.log(level)
        nats += nats_at(slot_map, holder, level)
    return common, nats if needed <= slot_map.budget else -needed


@inline
def _total_power(slot_map: SlotMap, common: float) -> tuple[float, float]:
    total = slope = 0.0
    for holder in range(len(slot_map.holders) - 1):
        state = slot_map.holders[holder]
        if state.holdings or state.least_level:
            level = own_level(state, common)
            power, width = power_at(slot_map, holder, level)
            total, slope = total + power, slope + (width if level == common else 0.0)
    return total, slope


@inline
def _common_level(slot_map: SlotMap, guess: float) -> float:
    """Spend the budget by Newton's method, with bisection on a log scale where that strays."""
    low, high, common = 1 / TOP_LEVEL, TOP_LEVEL, guess if guess > 0 else 1.0
    for _ in range(60):
        power, slope = _total_power(slot_map, common)
        spare = slot_map.budget - power
        if abs(spare) <= 1e-10 * slot_map.budget or (spare > 0 and common == TOP_LEVEL):
            return common
        low, high = (common, high) if spare > 0 else (low, common)
        common = min(common + spare / slope, TOP_LEVEL)
        if not (low < common < high or common == high == TOP_LEVEL):
            common = math.sqrt(low * high)
    return low
