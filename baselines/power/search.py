"""The assignment with the largest sum rate that still gives every minimum rate.

The dual's rule for each subcarrier, (37) of Hassan and Assaad (2011), is exact only with time
sharing, and on whole slots it misses minimum rates. It serves here as a guide: slots are moved or
swapped wherever it says that could help, and a change is kept if exact water levels score better.
"""

import math

from baselines.power.levels import (
    Tenancy,
    add_slots,
    fit_levels,
    nats_at,
    own_level,
    power_at,
    settle,
)
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Records

MOST_PASSES = 8
FINEST_PARTS = 12  # of a resource
_NO_RESOURCE = -1

Standing = tuple[float, float]  # the common level and the score, as `settle` returns them


@kernel
def move_in(tenancy: Tenancy, grant: Records) -> Standing:
    """Make a grant's slots the assignment."""
    nobody = len(tenancy.tenants) - 1
    for tenant in range(nobody + 1):
        state = tenancy.tenants[tenant]
        state.holdings, state.level, state.log_level = 0, 0.0, -math.inf
        tenancy.held[tenant] = 0
    for resource in range(tenancy.held.shape[1]):
        add_slots(tenancy, nobody, resource, tenancy.slots)
    for assignment in grant:
        if assignment.flow != nobody:
            hand_over(
                tenancy,
                nobody,
                assignment.flow,
                assignment.resource,
                round(assignment.share * tenancy.slots),
            )
    for tenant in range(nobody):
        fit_levels(tenancy, tenant)
    return settle(tenancy, 0.0)


@kernel
def improve(tenancy: Tenancy, standing: Standing, enough: float) -> Standing:
    """Search until nothing helps or the score is `enough`. A negative score is infeasible."""
    for _ in range(MOST_PASSES):
        before = standing[1]
        if standing[1] < enough:
            standing = _try_moves(tenancy, standing)
        if standing[1] < enough:
            standing = _try_swaps(tenancy, standing)
        if standing[1] == before:
            break
    return standing


@inline
def _try_moves(tenancy: Tenancy, standing: Standing) -> Standing:
    tenants, resources = tenancy.held.shape
    for resource in range(resources):
        for giver in range(tenants):
            if tenancy.held[giver, resource]:
                least = _least_gain(tenancy, standing) * tenancy.slots / _step(tenancy)
                for taker in range(tenants - 1):
                    if _preference(tenancy, giver, taker, resource) > least:
                        standing = _place_bids(
                            tenancy, standing, giver, resource, taker, _NO_RESOURCE
                        )
    return standing


@inline
def _try_swaps(tenancy: Tenancy, standing: Standing) -> Standing:
    """Try each swap in which at least the `taker` would value its new resource more."""
    tenants, resources = tenancy.held.shape
    for resource in range(resources):
        least = _least_gain(tenancy, standing) * tenancy.slots / _step(tenancy)
        for giver in range(tenants):
            for taker in range(tenants - 1 if tenancy.held[giver, resource] else 0):
                gain = _preference(tenancy, giver, taker, resource)
                rank = 0
                while gain > 0 and rank < tenancy.tenants[taker].holdings:
                    other = tenancy.resources[taker, rank]
                    both = gain + _preference(tenancy, taker, giver, other)
                    if other != resource and both > least:
                        standing = _place_bids(tenancy, standing, giver, resource, taker, other)
                    rank += 1
    return standing


@inline
def _preference(tenancy: Tenancy, giver: int, taker: int, resource: int) -> float:
    """Return the slope of the Lagrangian (33) as a resource changes hands. It bounds the gain."""
    return worth(tenancy, taker, resource) - worth(tenancy, giver, resource)


@inline
def worth(tenancy: Tenancy, tenant: int, resource: int) -> float:
    """Return psi of (37), in units of power."""
    state, floor = tenancy.tenants[tenant], tenancy.floors[tenant, resource]
    if state.level <= floor:
        return 0.0
    return float(state.level * (state.log_level + tenancy.log_gains[tenant, resource] - 1) + floor)


@inline
def _place_bids(
    tenancy: Tenancy, standing: Standing, giver: int, resource: int, taker: int, other: int
) -> Standing:
    """Move slots of a resource, against as many of the `other` if any, for as long as it helps."""
    slots = step = _step(tenancy)
    while True:
        slots = min(slots, tenancy.held[giver, resource])
        if other != _NO_RESOURCE:
            slots = min(slots, tenancy.held[taker, other])
        if slots == 0:
            return standing
        trial = _try(tenancy, standing, giver, resource, taker, other, slots)
        if trial[1] > standing[1]:
            standing, slots = trial, 2 * slots
        elif slots > step:
            slots = step
        else:
            return standing


@kernel
def _try(
    tenancy: Tenancy,
    standing: Standing,
    giver: int,
    resource: int,
    taker: int,
    other: int,
    slots: int,
) -> Standing:
    """Make one exchange, and undo it unless it scores better."""
    common, score = standing
    first, second = tenancy.tenants[giver], tenancy.tenants[taker]
    levels = first.least_level, first.most_level, second.least_level, second.most_level
    before = _surplus(tenancy, giver, common) + _surplus(tenancy, taker, common)
    _exchange(tenancy, giver, resource, taker, other, slots)
    fit_levels(tenancy, giver)
    fit_levels(tenancy, taker)
    # The score cannot rise by more than the Lagrangian does, which takes only these two to check.
    gain = _surplus(tenancy, giver, common) + _surplus(tenancy, taker, common) - before
    promising = gain > _least_gain(tenancy, standing)
    if promising:
        trial = settle(tenancy, common)
        if trial[1] > score:
            return trial
    _exchange(tenancy, taker, resource, giver, other, slots)
    first.least_level, first.most_level, second.least_level, second.most_level = levels
    if promising:
        settle(tenancy, common)
    return standing


@inline
def _step(tenancy: Tenancy) -> int:
    """Return the fewest slots to trade. Very small trades would each gain under the tolerance."""
    return max(tenancy.slots // FINEST_PARTS, 1)


@inline
def _least_gain(tenancy: Tenancy, standing: Standing) -> float:
    """Return the rise of the Lagrangian, in units of power, that is worth a change."""
    common, score = standing
    return tenancy.tolerance * (common * score if score >= 0 else min(-score, 1e6))


@inline
def _exchange(
    tenancy: Tenancy, giver: int, resource: int, taker: int, other: int, slots: int
) -> None:
    hand_over(tenancy, giver, taker, resource, slots)
    if other != _NO_RESOURCE:
        hand_over(tenancy, taker, giver, other, slots)


@inline
def hand_over(tenancy: Tenancy, giver: int, taker: int, resource: int, slots: int) -> None:
    """Move slots of a resource from one tenant to another."""
    add_slots(tenancy, giver, resource, -slots)
    add_slots(tenancy, taker, resource, slots)


@inline
def _surplus(tenancy: Tenancy, tenant: int, common: float) -> float:
    """Return a tenant's term of the Lagrangian: common level times rate, less power."""
    level = own_level(tenancy.tenants[tenant], common)
    return common * nats_at(tenancy, tenant, level) - power_at(tenancy, tenant, level)[0]
