"""The best sum rate for a fixed assignment: the exact powers, as water levels.

A flow at the level L puts the power max(L - 1 / g, 0) on a resource of gain g. Every
flow stands at the cell's common level, unless its minimum rate lifts it or its backlog lowers it.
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

TENANT = record(
    least_nats=float,
    most_nats=float,
    holdings=int,  # how many resources it has slots on
    least_level=float,  # the levels at which those resources give least_nats and most_nats
    most_level=float,
    level=float,
    log_level=float,
)


class Tenancy(NamedTuple):
    """Who holds which slots in one cell. An extra last tenant, who wants nothing, has the rest."""

    slots: int
    budget: float
    top_nats: float  # the most that a resource carries at any power
    tolerance: float  # the least relative gain that the search makes a change for
    tenants: Records  # [tenant] of TENANT
    floors: Doubles  # [tenant, resource]: 1 / g
    log_gains: Doubles  # [tenant, resource]
    held: Integers  # [tenant, resource]: slots
    resources: Integers  # [tenant, rank]: the first `holdings` are those it has slots on


def new_tenancy(flows: int, link: Link, tolerance: float) -> Tenancy:
    """Allocate a tenancy."""
    shape = (flows + 1, link.resources)
    return Tenancy(
        slots=link.slots,
        budget=float(link.resources),
        top_nats=math.log(2) * float(link.mcs_rates.max(initial=0) or MAX_RATE),
        tolerance=tolerance,
        tenants=np.zeros(flows + 1, TENANT),
        floors=np.full(shape, 1 / LEAST_GAIN),
        log_gains=np.full(shape, math.log(LEAST_GAIN)),
        held=np.zeros(shape, np.int64),
        resources=np.zeros(shape, np.int64),
    )


@inline
def add_slots(tenancy: Tenancy, tenant: int, resource: int, slots: int) -> None:
    """Give a tenant slots, or take them if negative. Its levels then need `fit_levels`."""
    state, resources = tenancy.tenants[tenant], tenancy.resources[tenant]
    if tenancy.held[tenant, resource] == 0:
        resources[state.holdings] = resource
        state.holdings += 1
    tenancy.held[tenant, resource] += slots
    if tenancy.held[tenant, resource] == 0:
        state.holdings -= 1
        for rank in range(state.holdings):
            if resources[rank] == resource:
                resources[rank] = resources[state.holdings]
                break


@inline
def fit_levels(tenancy: Tenancy, tenant: int) -> None:
    """Find the levels between which a tenant's present slots give the rates that it allows."""
    state = tenancy.tenants[tenant]
    state.least_level = _level_for(tenancy, tenant, state.least_nats)
    slots = 0
    for resource in tenancy.resources[tenant, : state.holdings]:
        slots += tenancy.held[tenant, resource]
    if slots * tenancy.top_nats * (1 + 1e-5) < state.least_nats * tenancy.slots:
        state.least_level = TOP_LEVEL
    state.most_level = _level_for(tenancy, tenant, state.most_nats)


@inline
def _level_for(tenancy: Tenancy, tenant: int, nats: float) -> float:
    if nats <= 0:
        return 0.0
    log_level = math.inf
    while nats < math.inf:  # each pass leaves out the resources that the last level did not reach
        volume, width = nats * tenancy.slots, 0.0
        for resource in tenancy.resources[tenant, : tenancy.tenants[tenant].holdings]:
            if log_level + tenancy.log_gains[tenant, resource] > 0:
                volume -= tenancy.held[tenant, resource] * tenancy.log_gains[tenant, resource]
                width += tenancy.held[tenant, resource]
        if width == 0 or volume / width >= log_level:
            break
        log_level = volume / width
    return min(math.exp(log_level), TOP_LEVEL)


@inline
def own_level(state: Record, common: float) -> float:
    """Return a tenant's level when the cell's is `common`."""
    return float(max(min(common, state.most_level), state.least_level))


@inline
def power_at(tenancy: Tenancy, tenant: int, level: float) -> tuple[float, float]:
    """Return a tenant's power at a level, and the slope of that."""
    if tenancy.tenants[tenant].least_level == TOP_LEVEL:
        return TOP_LEVEL, 0.0
    power = width = 0.0
    for resource in tenancy.resources[tenant, : tenancy.tenants[tenant].holdings]:
        if level > tenancy.floors[tenant, resource]:
            power += tenancy.held[tenant, resource] * (level - tenancy.floors[tenant, resource])
            width += tenancy.held[tenant, resource]
    return power / tenancy.slots, width / tenancy.slots


@inline
def nats_at(tenancy: Tenancy, tenant: int, level: float) -> float:
    """Return a tenant's rate at a level."""
    state = tenancy.tenants[tenant]
    if level < TOP_LEVEL and (level == state.least_level or level == state.most_level):
        return float(state.least_nats if level == state.least_level else state.most_nats)
    nats, log_level = 0.0, state.log_level if level == state.level else math.log(level)
    for resource in tenancy.resources[tenant, : tenancy.tenants[tenant].holdings]:
        depth = log_level + tenancy.log_gains[tenant, resource]
        nats += tenancy.held[tenant, resource] * max(depth, 0.0)
    return nats / tenancy.slots


@kernel
def settle(tenancy: Tenancy, guess: float) -> tuple[float, float]:
    """Set every tenant's level, and return the common level and the assignment's score.

    The score is the sum rate. If the minimum rates alone exceed the budget, it is minus the power
    that they need, and the common level is 0.
    """
    needed = _total_power(tenancy, 0.0)[0]
    common = _common_level(tenancy, guess) if needed <= tenancy.budget else 0.0
    nats = 0.0
    for tenant in range(len(tenancy.tenants)):
        state = tenancy.tenants[tenant]
        level = own_level(state, common)
        if level != state.level:
            state.level, state.log_level = level, math.log(level) if level > 0 else -math.inf
        nats += nats_at(tenancy, tenant, level)
    return common, nats if needed <= tenancy.budget else -needed


@inline
def _total_power(tenancy: Tenancy, common: float) -> tuple[float, float]:
    total = slope = 0.0
    for tenant in range(len(tenancy.tenants) - 1):
        level = own_level(tenancy.tenants[tenant], common)
        power, width = power_at(tenancy, tenant, level)
        total, slope = total + power, slope + (width if level == common else 0.0)
    return total, slope


@inline
def _common_level(tenancy: Tenancy, guess: float) -> float:
    """Spend the budget by Newton's method, with bisection on a log scale where that strays."""
    low, high, common = 1 / TOP_LEVEL, TOP_LEVEL, guess if guess > 0 else 1.0
    for _ in range(60):
        power, slope = _total_power(tenancy, common)
        spare = tenancy.budget - power
        if abs(spare) <= 1e-10 * tenancy.budget or (spare > 0 and common == TOP_LEVEL):
            return common
        low, high = (common, high) if spare > 0 else (low, common)
        common = min(common + spare / slope, TOP_LEVEL)
        if not (low < common < high or common == high == TOP_LEVEL):
            common = math.sqrt(low * high)
    return low
