"""The dual-price allocator: slots and power for flows that bid for a quota of bits, and for more.

Ours. With the price mu of power (`price`), the price c[r] of a resource (`prices`), and the power p
and rate R that a flow would choose on it (see `demand.py`), two greedy passes assign the slots:

    quotas, by the largest     yields  = R / (c[r] + mu p),  where quota_weight x yields >= 1
    the rest, by the largest   profits = (weight x R - mu p) / c[r]

If the power or the slots then run out at the prices assumed, it is done again at others.
"""

import math

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Record, Records, Singles
from ofdma_env.mac.grant import adapt_rates, set_assignment
from ofdma_env.mac.greedy import fill_the_rest
from ofdma_env.mac.pricing.demand import (
    DualPriceAllocator,
    bid_beyond_quotas,
    bid_for_quotas,
    opening_price,
)
from ofdma_env.mac.pricing.power import find_power_price
from ofdma_env.phy.link import Link

ATTEMPTS = 4  # at the prices
LEAST_RESOURCE_PRICE = 0.3  # times that of even power; or a quota would use too many slots


@kernel
def allocate_by_prices(
    allocator: DualPriceAllocator, link: Link, flows: Records, snr: Singles, turn: int
) -> int:
    """Write the allocator's grant, and return its length."""
    price, count = _first_power_price(allocator, link, snr) if allocator.power_control else 0.0, 0
    scarcity, grant = LEAST_RESOURCE_PRICE, allocator.grant
    for _ in range(ATTEMPTS):
        bid_beyond_quotas(allocator, link, snr, price, scarcity)
        bid_for_quotas(allocator, link, snr, price)
        count, crowded = _assign(allocator, link, turn, grant)
        if not allocator.power_control:
            return count
        closing = _settle_power(allocator, link, snr, grant[:count], price)
        allocator.power_price[0] = min(max(closing, 0.7 * price), 1.4 * price)
        if crowded and closing < 1.4 * price:  # the quotas should use more power, and fewer slots
            scarcity = 2 * max(scarcity, allocator.prices[0] / price)
        elif 0.7 * price <= closing <= 1.4 * price:
            break
        else:
            price *= math.sqrt(min(max(closing / price, 1 / 16), 16))
    _spend_budget(grant[:count], link)
    adapt_rates(grant[:count], link, flows, snr)
    return count


@inline
def _first_power_price(allocator: DualPriceAllocator, link: Link, snr: Singles) -> float:
    """Return the first price of power, with a floor: a capped MCS rate must not make it free."""
    price, weights = opening_price(allocator, link, snr), 0.0
    for resource in range(link.resources if len(link.mcs_snrs) else 0):
        weights += allocator.owners.weights[resource]
    return float(max(price, allocator.least_price * weights / link.resources))


@kernel
def _assign(
    allocator: DualPriceAllocator, link: Link, turn: int, grant: Records
) -> tuple[int, bool]:
    """Fill the quotas and then the rest. Return the length, and whether quotas took all slots."""
    greedy, bids = allocator.greedy, allocator.bids
    greedy.free_slots[:] = link.slots
    for flow in range(len(bids)):
        greedy.weights[flow], greedy.wanted_bits[flow] = 1.0, bids[flow].quota_bits
        if bids[flow].quota_bits > 0:
            greedy.weights[flow] = bids[flow].quota_weight
    quotas = fill_the_rest(greedy, link, allocator.yields, allocator.rates, turn, grant)
    free_slots = 0.0
    for resource in range(link.resources):
        free_slots += greedy.free_slots[resource]
    for place in range(quotas):
        assignment = grant[place]
        allocator.places[assignment.flow, assignment.resource] = place
        bids[assignment.flow].cost = 1.0 / allocator.yields[assignment.flow, assignment.resource]
    for flow in range(len(bids)):
        greedy.weights[flow] = 1.0
        greedy.wanted_bits[flow] += bids[flow].wanted_bits - bids[flow].quota_bits
    count, rest = quotas, grant[quotas:]
    added = fill_the_rest(greedy, link, allocator.profits, allocator.rates, turn, rest)
    for more in rest[:added]:
        place = allocator.places[more.flow, more.resource]
        if place >= 0:
            grant[place].share += more.share
        else:
            set_assignment(grant[count], more.flow, more.resource, more.share, more.rate)
            count += 1
    for assignment in grant[:count]:
        assignment.power = allocator.powers[assignment.flow, assignment.resource]
        allocator.places[assignment.flow, assignment.resource] = -1
    return count, free_slots == 0


@kernel
def _settle_power(
    allocator: DualPriceAllocator, link: Link, snr: Singles, grant: Records, price: float
) -> float:
    """Share the spare power among the flows that still want more, and return its price."""
    owners, spare = allocator.owners, float(link.resources)
    owners.shares[:] = 0.0
    for assignment in grant:
        bid, resource = allocator.bids[assignment.flow], assignment.resource
        if _is_flexible(allocator, assignment):
            owners.weights[resource], owners.shares[resource] = bid.weight, assignment.share
            owners.snrs[resource] = snr[bid.user, resource] * bid.snr_scale
        else:
            spare -= assignment.share * assignment.power
    closing = find_power_price(owners, link, max(spare, 0.0))
    for assignment in grant:
        if _is_flexible(allocator, assignment):
            assignment.power = owners.powers[assignment.resource]
    if closing > 0 and spare > 0:
        return closing
    return price * max(1.0 - spare / link.resources, 0.25) ** 2 * (1.0 + 3.0 * (closing > 0))


@inline
def _is_flexible(allocator: DualPriceAllocator, assignment: Record) -> bool:
    """Tell whether an assignment's flow would take more bits, and is promised none."""
    flow = assignment.flow
    return bool(allocator.bids[flow].quota_bits == 0 and allocator.greedy.wanted_bits[flow] > 0)


@inline
def _spend_budget(grant: Records, link: Link) -> None:
    """Scale all powers by one factor, up or down, so that they use the budget."""
    used = 0.0
    for assignment in grant:
        used += assignment.share * assignment.power
    # With an MCS table each power just reaches its MCS, so lowering all would lower every rate.
    for assignment in grant[::-1]:
        if len(link.mcs_snrs) and used > link.resources and assignment.power > 1:
            excess = (used - link.resources + 1e-3) / assignment.share
            cut = max(assignment.power / 2, assignment.power - excess)
            used, assignment.power = used - assignment.share * (assignment.power - cut), cut
    for assignment in grant[: len(grant) * (used > 0)]:
        assignment.power = min(assignment.power * link.resources / used, link.resources)
