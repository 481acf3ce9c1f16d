"""The power and rate that each flow would choose on each resource, at a given price of power.

Ours. At the price mu of power, a flow chooses the power p that maximises its profit weight x R(p) -
mu p, where R is the link's rate. The price of a resource is

    c[r] = max(scarcity x mu, the best profit of a long queue on it)

A flow with a quota instead minimises its cost for a bit, (c[r] + mu p) / R(p), by two steps of
Dinkelbach's method.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    Vector,
    largest,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.core.arrays import Doubles, Index, Integers, Record, Records, Singles, record
from ofdma_env.core.state import zeros
from ofdma_env.mac.grant import RESOURCE_ASSIGNMENT
from ofdma_env.mac.greedy import GreedyAllocator, new_greedy_allocator
from ofdma_env.mac.pricing.power import MOST_POWER, Owners, best_power, find_power_price, new_owners
from ofdma_env.phy.link import Link, rates_at

LONG_QUEUE = 0.5  # frames of the whole band at 1 bit/s/Hz

BID = record(
    wanted_bits=float,
    weight=float,  # what it pays for a bit
    quota_bits=float,
    quota_weight=float,  # the most that it pays for a bit of those
    snr_scale=float,
    user=Index,
    cost=float,  # afterwards: of the dearest bit of its quota, or else of the cheapest on offer
)


class DualPriceAllocator(NamedTuple):
    """One cell's allocator. The caller sets the bids. Tables are [flow, padded resource]."""

    power_control: bool
    least_price: float  # of power at the start, over the mean weight, on a link with a top rate
    bids: Records  # [flow] of BID
    greedy: GreedyAllocator
    owners: Owners
    prices: Singles  # [padded resource]
    powers: Singles
    rates: Singles
    profits: Singles  # over the resource's price
    yields: Singles  # bits for a unit of cost, where a quota can afford them
    places: Integers  # of the quota's assignment in the grant, or -1
    power_price: Doubles  # [1]: after the last attempt
    grant: Records  # of RESOURCE_ASSIGNMENT


def new_dual_price_allocator(
    flows: Records, link: Link, power_control: bool, least_price: float = 1.0
) -> DualPriceAllocator:
    """Allocate its buffers."""
    bids, shape = zeros(len(flows), BID), (len(flows), padded(link.resources))
    bids["snr_scale"], bids["user"] = flows["snr_scale"], flows["user"]
    places = zeros(shape, np.int64)
    places[:] = -1
    return DualPriceAllocator(
        power_control=power_control,
        least_price=least_price,
        bids=bids,
        greedy=new_greedy_allocator(len(flows), link.resources),
        owners=new_owners(link.resources),
        prices=zeros(shape[1], np.float32),
        powers=zeros(shape, np.float32),
        rates=zeros(shape, np.float32),
        profits=zeros(shape, np.float32),
        yields=zeros(shape, np.float32),
        places=places,
        power_price=zeros(1),
        grant=zeros(2 * len(flows) * link.resources, RESOURCE_ASSIGNMENT),
    )


@inline
def _is_long(bid: Record, link: Link) -> bool:
    return bool(bid.wanted_bits - bid.quota_bits > LONG_QUEUE * link.resources * link.resource_bits)


@inline
def _snr_of(bid: Record, snr: Singles, start: int) -> Vector:
    return load(snr[bid.user], start) * splat(bid.snr_scale)


@kernel
def opening_price(allocator: DualPriceAllocator, link: Link, snr: Singles) -> float:
    """Return the price of power if each resource went to its best bid at even power."""
    owners, any_long = allocator.owners, False
    for bid in allocator.bids:
        any_long |= _is_long(bid, link)
    for start in range(0, len(owners.shares), SIMD_WIDTH):
        best = weights = snrs = zero = splat(0.0)
        for bid in allocator.bids:
            if bid.wanted_bits > 0 and (_is_long(bid, link) or not any_long):
                own, weight = _snr_of(bid, snr, start), splat(bid.weight)
                score = weight * (rates_at(link, own) + splat(1e-3) * minimum(own, splat(1.0)))
                weights = where_greater(score, best, weight, weights)
                snrs, best = where_greater(score, best, own, snrs), maximum(score, best)
        store(owners.weights, start, weights)
        store(owners.snrs, start, snrs)
        store(owners.shares, start, where_greater(best, zero, splat(1.0), zero))
    return max(find_power_price(owners, link, float(link.resources)), 1e-9)


@inline
def _choose_power(
    allocator: DualPriceAllocator, link: Link, snr: Vector, worth: Vector
) -> tuple[Vector, Vector]:
    if allocator.power_control:
        return best_power(link, snr, worth, MOST_POWER)
    return splat(1.0), rates_at(link, snr)


@kernel
def bid_beyond_quotas(
    allocator: DualPriceAllocator, link: Link, snr: Singles, price: float, scarcity: float
) -> None:
    """Set the powers and rates that are best at each flow's weight, and the resources' prices."""
    for start in range(0, len(allocator.prices), SIMD_WIDTH):
        best = splat(max(scarcity * price, 1e-9))
        for flow in range(len(allocator.bids)):
            bid = allocator.bids[flow]
            if bid.wanted_bits > 0:
                weight, own = splat(bid.weight), _snr_of(bid, snr, start)
                power, rate = _choose_power(allocator, link, own, weight / splat(price))
                store(allocator.powers[flow], start, power)
                store(allocator.rates[flow], start, rate)
                if _is_long(bid, link):
                    best = maximum(weight * rate - splat(price) * power, best)
        store(allocator.prices, start, best)


@kernel
def bid_for_quotas(allocator: DualPriceAllocator, link: Link, snr: Singles, price: float) -> None:
    """Let a flow with a quota choose the powers at which a bit costs least, and rank all pairs."""
    zero, per_power = splat(0.0), splat(price)
    for flow in range(len(allocator.bids)):
        bid, best = allocator.bids[flow], zero
        for start in range(0, len(allocator.prices) * (bid.wanted_bits > 0), SIMD_WIDTH):
            per_slot = load(allocator.prices, start)
            power, rate = load(allocator.powers[flow], start), load(allocator.rates[flow], start)
            if bid.quota_bits > 0:
                own = _snr_of(bid, snr, start)
                power, rate = splat(1.0), rates_at(link, own)
                for _ in range(2 * allocator.power_control):  # Dinkelbach's method for a ratio
                    cost = (per_slot + per_power * power) / maximum(rate, splat(0.05))
                    power, rate = best_power(link, own, cost / per_power, MOST_POWER)
                store(allocator.powers[flow], start, power)
                store(allocator.rates[flow], start, rate)
            bits = rate / (per_slot + per_power * power)
            best = maximum(bits, best)
            affordable = where_greater(bits * splat(bid.quota_weight), splat(0.999), bits, zero)
            store(allocator.yields[flow], start, affordable)
            profit = splat(bid.weight) * rate - per_power * power
            store(allocator.profits[flow], start, maximum(profit / per_slot, zero))
        bid.cost = 1.0 / largest(best)
