"""Sell slots and power to flows that bid one price for a quota of bits, and another for the rest.

Quotas are filled first, wherever their bits cost least. The other slots go to the best profit.
If the power or the slots then run out at the prices assumed, it is done again at others.
"""

import math

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.core.arrays import Record, Records, Singles
from ofdma_env.mac.grant import adapt_rates, set_assignment
from ofdma_env.mac.greedy import fill_the_rest
from ofdma_env.mac.pricing.demand import (
    DualPriceAllocator,
    bid_for_quotas,
    bid_openly,
    opening_price,
)
from ofdma_env.mac.pricing.power import sell_power
from ofdma_env.phy.link import Link

ATTEMPTS = 4  # at the prices
LEAST_RESOURCE_PRICE = 0.3  # times that of even power; or a quota would crawl on free resources


@kernel
def allocate_by_prices(
    allocator: DualPriceAllocator, link: Link, flows: Records, snr: Singles, turn: int
) -> int:
    """Write the market's grant, and return its length."""
    price, count = _open(allocator, link, snr) if allocator.power_control else 0.0, 0
    scarcity, grant = LEAST_RESOURCE_PRICE, allocator.grant
    for _ in range(ATTEMPTS):
        bid_openly(allocator, link, snr, price, scarcity)
        bid_for_quotas(allocator, link, snr, price)
        count, crowded = _assign(allocator, link, turn, grant)
        if not allocator.power_control:
            return count
        closing = _settle_power(allocator, link, snr, grant[:count], price)
        allocator.power_price[0] = min(max(closing, 0.7 * price), 1.4 * price)
        if crowded and closing < 1.4 * price:  # the quotas should buy more power, and fewer slots
            scarcity = 2 * max(scarcity, allocator.prices[0] / price)
        elif 0.7 * price <= closing <= 1.4 * price:
            break
        else:
            price *= math.sqrt(min(max(closing / price, 1 / 16), 16))
    _spend_budget(grant[:count], link)
    adapt_rates(grant[:count], link, flows, snr)
    return count


@inline
def _open(allocator: DualPriceAllocator, link: Link, snr: Singles) -> float:
    """Strong users need no more than the top rate's power. That does not make it free for all."""
    price, weights = opening_price(allocator, link, snr), 0.0
    for resource in range(link.resources if len(link.mcs_snrs) else 0):
        weights += allocator.owners.weights[resource]
    return float(max(price, allocator.least_price * weights / link.resources))


@kernel
def _assign(
    allocator: DualPriceAllocator, link: Link, turn: int, grant: Records
) -> tuple[int, bool]:
    """Fill the quotas and then the rest. Count the pieces, and tell if quotas took all slots."""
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
    for assignment in rest[
        : fill_the_rest(greedy, link, allocator.profits, allocator.rates, turn, rest)
    ]:
        place = allocator.places[assignment.flow, assignment.resource]
        if place >= 0:
            grant[place].share += assignment.share
        else:
            set_assignment(
                grant[count],
                assignment.flow,
                assignment.resource,
                assignment.share,
                assignment.rate,
            )
            count += 1
    for assignment in grant[:count]:
        assignment.power = allocator.powers[assignment.flow, assignment.resource]
        allocator.places[assignment.flow, assignment.resource] = -1
    return count, free_slots == 0


@kernel
def _settle_power(
    allocator: DualPriceAllocator, link: Link, snr: Singles, grant: Records, price: float
) -> float:
    """Sell what power is left to the flows that still want more, and return a fitting price."""
    owners, spare = allocator.owners, float(link.resources)
    owners.shares[:] = 0.0
    for assignment in grant:
        bid = allocator.bids[assignment.flow]
        if _is_flexible(allocator, assignment):
            owners.weights[assignment.resource], owners.shares[assignment.resource] = (
                bid.weight,
                assignment.share,
            )
            owners.snrs[assignment.resource] = snr[bid.user, assignment.resource] * bid.snr_scale
        else:
            spare -= assignment.share * assignment.power
    closing = sell_power(owners, link, max(spare, 0.0))
    for assignment in grant:
        if _is_flexible(allocator, assignment):
            assignment.power = owners.powers[assignment.resource]
    if closing > 0 and spare > 0:
        return closing
    return price * max(1.0 - spare / link.resources, 0.25) ** 2 * (1.0 + 3.0 * (closing > 0))


@inline
def _is_flexible(allocator: DualPriceAllocator, assignment: Record) -> bool:
    """Tell whether a piece's flow would take more bits, and is promised none."""
    return bool(
        allocator.bids[assignment.flow].quota_bits == 0
        and allocator.greedy.wanted_bits[assignment.flow] > 0
    )


@inline
def _spend_budget(grant: Records, link: Link) -> None:
    """Scale all powers by one factor, up or down, so that they use the budget."""
    used = 0.0
    for assignment in grant:
        used += assignment.share * assignment.power
    # With a table, each power just reaches its step, so to lower them all would lower every rate.
    for assignment in grant[::-1]:
        if len(link.mcs_snrs) and used > link.resources and assignment.power > 1:
            cut = max(
                assignment.power / 2,
                assignment.power - (used - link.resources + 1e-3) / assignment.share,
            )
            used, assignment.power = used - assignment.share * (assignment.power - cut), cut
    for assignment in grant[: len(grant) * (used > 0)]:
        assignment.power = min(assignment.power * link.resources / used, link.resources)
