"""Sell slots and power to flows that bid one price for a quota of bits, and another for the rest.

Power has one price in the cell. A resource's price is the best profit, weight x rate less the cost
of power, that a long queue could make on it. Quotas are filled first, wherever their bits cost
least. The slots that remain go to the best profit.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Record, Records, Singles, record
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import (
    LANES,
    Lanes,
    largest,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.grants.grant import adapt_rates, set_piece
from ofdma_env.grants.greedy import Contest, fill_the_rest, new_contest
from ofdma_env.grants.pricing import Owners, best_power, new_owners, sell_power
from ofdma_env.link import Link, rates_at

ATTEMPTS = 4  # at the prices
LONG_QUEUE = 0.5  # frames of the whole band at 1 bit/s/Hz
LEAST_RESOURCE_PRICE = 0.3  # times that of even power; or a quota would crawl on free resources

BID = record(
    wanted_bits=float,
    weight=float,  # what it pays for a bit
    quota_bits=float,
    quota_weight=float,  # the most that it pays for a bit of those
    snr_scale=float,
    user=int,
    cost=float,  # afterwards: of the dearest bit of its quota, or else of the cheapest on offer
)


class Market(NamedTuple):
    """One cell's market. The caller sets the bids. Tables are [flow, padded resource]."""

    power_control: bool
    bids: Records  # [flow] of BID
    contest: Contest
    owners: Owners
    prices: Singles  # [padded resource]
    powers: Singles
    rates: Singles
    profits: Singles  # over the resource's price
    yields: Singles  # bits for a unit of cost, where a quota can afford them
    places: np.ndarray  # of the quota's piece in the grant, or -1


def new_market(flows: Records, link: Link, power_control: bool) -> Market:
    """Allocate a market."""
    bids, shape = np.zeros(len(flows), BID), (len(flows), padded(link.resources))
    bids["snr_scale"], bids["user"] = flows["snr_scale"], flows["user"]
    return Market(
        power_control,
        bids,
        new_contest(len(flows), link.resources),
        new_owners(link.resources),
        np.zeros(shape[1], np.float32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.full(shape, -1, np.int32),
    )


@kernel
def clear_market(
    market: Market, link: Link, flows: Records, snr: Singles, turn: int, grant: Records
) -> int:
    """Write the grant, which needs room for twice the flows times the resources, and count it."""
    price, count = _opening_price(market, link, snr) if market.power_control else 0.0, 0
    scarcity = LEAST_RESOURCE_PRICE
    for _ in range(ATTEMPTS):
        _bid_openly(market, link, snr, price, scarcity)
        _bid_for_quotas(market, link, snr, price)
        count, crowded = _award(market, link, turn, grant)
        if not market.power_control:
            return count
        closing = _settle_power(market, link, snr, grant[:count], price)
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
def _is_long(bid: Record, link: Link) -> bool:
    return bool(bid.wanted_bits - bid.quota_bits > LONG_QUEUE * link.resources * link.resource_bits)


@inline
def _snr_of(bid: Record, snr: Singles, start: int) -> Lanes:
    return load(snr[bid.user], start) * splat(bid.snr_scale)


@kernel
def _opening_price(market: Market, link: Link, snr: Singles) -> float:
    """Return the price of power if each resource went to its best bid at even power."""
    owners, any_long = market.owners, False
    for bid in market.bids:
        any_long |= _is_long(bid, link)
    for start in range(0, len(owners.shares), LANES):
        best = weights = snrs = zero = splat(0.0)
        for bid in market.bids:
            if bid.wanted_bits > 0 and (_is_long(bid, link) or not any_long):
                own, weight = _snr_of(bid, snr, start), splat(bid.weight)
                score = weight * (rates_at(link, own) + splat(1e-3) * minimum(own, splat(1.0)))
                weights = where_greater(score, best, weight, weights)
                snrs, best = where_greater(score, best, own, snrs), maximum(score, best)
        store(owners.weights, start, weights)
        store(owners.snrs, start, snrs)
        store(owners.shares, start, where_greater(best, zero, splat(1.0), zero))
    return max(sell_power(owners, link, float(link.resources)), 1e-9)


@inline
def _buy(market: Market, link: Link, snr: Lanes, worth: Lanes) -> tuple[Lanes, Lanes]:
    if market.power_control:
        return best_power(link, snr, worth)
    return splat(1.0), rates_at(link, snr)


@kernel
def _bid_openly(market: Market, link: Link, snr: Singles, price: float, scarcity: float) -> None:
    """Set the powers and rates that each flow's weight would buy, and the resources' prices."""
    market.prices[:] = max(scarcity * price, 1e-9)
    for flow in range(len(market.bids)):
        bid = market.bids[flow]
        for start in range(0, len(market.prices) * (bid.wanted_bits > 0), LANES):
            weight = splat(bid.weight)
            power, rate = _buy(market, link, _snr_of(bid, snr, start), weight / splat(price))
            store(market.powers[flow], start, power)
            store(market.rates[flow], start, rate)
            if _is_long(bid, link):
                profit = weight * rate - splat(price) * power
                store(market.prices, start, maximum(profit, load(market.prices, start)))


@kernel
def _bid_for_quotas(market: Market, link: Link, snr: Singles, price: float) -> None:
    """Let a flow with a quota choose the powers at which a bit costs least, and rank all pairs."""
    zero, per_power = splat(0.0), splat(price)
    for flow in range(len(market.bids)):
        bid, best = market.bids[flow], zero
        for start in range(0, len(market.prices) * (bid.wanted_bits > 0), LANES):
            per_slot = load(market.prices, start)
            power, rate = load(market.powers[flow], start), load(market.rates[flow], start)
            if bid.quota_bits > 0:
                own = _snr_of(bid, snr, start)
                power, rate = splat(1.0), rates_at(link, own)
                for _ in range(2 * market.power_control):  # Dinkelbach's method for a ratio
                    cost = (per_slot + per_power * power) / maximum(rate, splat(0.05))
                    power, rate = best_power(link, own, cost / per_power)
                store(market.powers[flow], start, power)
                store(market.rates[flow], start, rate)
            bits = rate / (per_slot + per_power * power)
            best = maximum(bits, best)
            affordable = where_greater(bits * splat(bid.quota_weight), splat(0.999), bits, zero)
            store(market.yields[flow], start, affordable)
            profit = splat(bid.weight) * rate - per_power * power
            store(market.profits[flow], start, maximum(profit / per_slot, zero))
        bid.cost = 1.0 / largest(best)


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
    for piece in grant[: len(grant) * (used > 0)]:
        piece.power = min(piece.power * link.resources / used, link.resources)
