"""Sell slots and power to flows that bid one price for a quota of bits, and another for the rest.

Quotas are filled first, wherever their bits cost least. The other slots go to the best profit.
If the power or the slots then run out at the prices assumed, it is done again at others.
"""

import math

from ofdma_env.arrays import Record, Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.grants.bidding import Market, bid_for_quotas, bid_openly, opening_price
from ofdma_env.grants.grant import adapt_rates, set_piece
from ofdma_env.grants.greedy import fill_the_rest
from ofdma_env.grants.pricing import sell_power
from ofdma_env.link import Link

ATTEMPTS = 4  # at the prices
LEAST_RESOURCE_PRICE = 0.3  # times that of even power; or a quota would crawl on free resources


@kernel
def clear_market(market: Market, link: Link, flows: Records, snr: Singles, turn: int) -> int:
    """Write the market's grant, and return its length."""
    price, count = _open(market, link, snr) if market.power_control else 0.0, 0
    scarcity, grant = LEAST_RESOURCE_PRICE, market.grant
    for _ in range(ATTEMPTS):
        bid_openly(market, link, snr, price, scarcity)
        bid_for_quotas(market, link, snr, price)
        count, crowded = _award(market, link, turn, grant)
        if not market.power_control:
            return count
        closing = _settle_power(market, link, snr, grant[:count], price)
        market.power_price[0] = min(max(closing, 0.7 * price), 1.4 * price)
        if crowded and closing < 1.4 * price:  # the quotas should buy more power, and fewer slots
            scarcity = 2 * max(scarcity, market.prices[0] / price)
        elif 0.7 * price <= closing <= 1.4 * price:
            break
        else:
            price *= math.sqrt(min(max(closing / price, 1 / 16), 16))
    _spend_budget(grant[:count], link)
    adapt_rates(grant[:count], link, flows, snr)
    return count


@inline
def _open(market: Market, link: Link, snr: Singles) -> float:
    """Strong users need no more than the top rate's power. That does not make it free for all."""
    price, weights = opening_price(market, link, snr), 0.0
    for resource in range(link.resources if len(link.step_snrs) else 0):
        weights += market.owners.weights[resource]
    return float(max(price, market.least_price * weights / link.resources))


@kernel
def _award(market: Market, link: Link, turn: int, grant: Records) -> tuple[int, bool]:
    """Fill the quotas and then the rest. Count the pieces, and tell if quotas took all slots."""
    contest, bids = market.contest, market.bids
    contest.free_slots[:] = link.slots
    for flow in range(len(bids)):
        contest.weights[flow], contest.wanted_bits[flow] = 1.0, bids[flow].quota_bits
        if bids[flow].quota_bits > 0:
            contest.weights[flow] = bids[flow].quota_weight
    quotas = fill_the_rest(contest, link, market.yields, market.rates, turn, grant)
    free_slots = 0.0
    for resource in range(link.resources):
        free_slots += contest.free_slots[resource]
    for place in range(quotas):
        piece = grant[place]
        market.places[piece.flow, piece.resource] = place
        bids[piece.flow].cost = 1.0 / market.yields[piece.flow, piece.resource]
    for flow in range(len(bids)):
        contest.weights[flow] = 1.0
        contest.wanted_bits[flow] += bids[flow].wanted_bits - bids[flow].quota_bits
    count, rest = quotas, grant[quotas:]
    for piece in rest[: fill_the_rest(contest, link, market.profits, market.rates, turn, rest)]:
        place = market.places[piece.flow, piece.resource]
        if place >= 0:
            grant[place].share += piece.share
        else:
            set_piece(grant[count], piece.flow, piece.resource, piece.share, piece.rate)
            count += 1
    for piece in grant[:count]:
        piece.power = market.powers[piece.flow, piece.resource]
        market.places[piece.flow, piece.resource] = -1
    return count, free_slots == 0


@kernel
def _settle_power(market: Market, link: Link, snr: Singles, grant: Records, price: float) -> float:
    """Sell what power is left to the flows that still want more, and return a fitting price."""
    owners, spare = market.owners, float(link.resources)
    owners.shares[:] = 0.0
    for piece in grant:
        bid = market.bids[piece.flow]
        if _is_flexible(market, piece):
            owners.weights[piece.resource], owners.shares[piece.resource] = bid.weight, piece.share
            owners.snrs[piece.resource] = snr[bid.user, piece.resource] * bid.snr_scale
        else:
            spare -= piece.share * piece.power
    closing = sell_power(owners, link, max(spare, 0.0))
    for piece in grant:
        if _is_flexible(market, piece):
            piece.power = owners.powers[piece.resource]
    if closing > 0 and spare > 0:
        return closing
    return price * max(1.0 - spare / link.resources, 0.25) ** 2 * (1.0 + 3.0 * (closing > 0))


@inline
def _is_flexible(market: Market, piece: Record) -> bool:
    """Tell whether a piece's flow would take more bits, and is promised none."""
    return bool(
        market.bids[piece.flow].quota_bits == 0 and market.contest.wanted_bits[piece.flow] > 0
    )


@inline
def _spend_budget(grant: Records, link: Link) -> None:
    """Scale all powers by one factor, up or down, so that they use the budget."""
    used = 0.0
    for piece in grant:
        used += piece.share * piece.power
    # With a table, each power just reaches its step, so to lower them all would lower every rate.
    for piece in grant[::-1]:
        if len(link.step_snrs) and used > link.resources and piece.power > 1:
            cut = max(piece.power / 2, piece.power - (used - link.resources + 1e-3) / piece.share)
            used, piece.power = used - piece.share * (piece.power - cut), cut
    for piece in grant[: len(grant) * (used > 0)]:
        piece.power = min(piece.power * link.resources / used, link.resources)
