"""The radio's term of the Lagrangian, at given prices of bits and of power.

Resources may be shared in any proportions, so each simply goes to its best flow. A frame adds

    sum over resources of max over (flow, p) of (prices[flow] x rate(p x snr) - power_price x p)

plus power_price x the budget, all times `resource_bits`.
"""

import numpy as np

from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import SIMD_WIDTH, Vector, load, maximum, splat, store, total
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.mac.pricing.power import best_power
from ofdma_env.phy.link import Link, rates_at

_GAIN, _RATE, _POWER, _SENT = range(4)  # rows of a flow's offer


@entry
def radio_profit(
    link: Link, snrs: Singles, prices: Doubles, power_prices: Doubles, softness: float
) -> tuple[float, Doubles, Doubles]:
    """Return the profit, the bits sent as [frame, flow], and the power used in each frame.

    Args:
        link: the cell's.
        snrs: [frame, flow, padded resource].
        prices: [frame, flow], for a bit.
        power_prices: [frame], for even power on one resource. Where it is 0, power is even.
        softness: flows within this share of a resource's best gain all get some of its bits. That
            smooths the slopes that the search follows, and leaves the profit exact.
    """
    profit, sent_bits, powers = 0.0, np.zeros(prices.shape), np.zeros(len(prices))
    offers = np.zeros((snrs.shape[1], 4, SIMD_WIDTH), np.float32)
    for frame in range(len(snrs)):
        offers[:, _SENT], used, power_price = 0.0, splat(0.0), power_prices[frame]
        for start in range(0, snrs.shape[2], SIMD_WIDTH):
            best = _make_offers(link, snrs[frame], start, prices[frame], power_price, offers)
            used += _share_out(offers, best, softness)
            profit += total(best)
        for flow in range(len(offers)):
            sent_bits[frame, flow] = total(load(offers[flow, _SENT], 0)) * link.resource_bits
        profit, powers[frame] = profit + power_price * link.resources, total(used)
    return profit * link.resource_bits, sent_bits, powers


@inline
def _make_offers(
    link: Link, snrs: Singles, start: int, prices: Doubles, cost: float, offers: Singles
) -> Vector:
    """Note each flow's best power, rate and gain on some resources, and return the best gains."""
    best = splat(0.0)
    for flow in range(len(offers)):
        snr, price = load(snrs[flow], start), prices[flow]
        if cost > 0:
            power, rate = best_power(link, snr, splat(price / cost), link.resources)
        else:
            power, rate = splat(1.0), rates_at(link, snr)
        gain = splat(price) * rate - splat(cost) * power
        store(offers[flow, _GAIN], 0, gain)
        store(offers[flow, _RATE], 0, rate)
        store(offers[flow, _POWER], 0, power)
        best = maximum(gain, best)
    return best


@inline
def _share_out(offers: Singles, best: Vector, softness: float) -> Vector:
    """Share them by each gain's excess over (1 - softness) x the best. Return the power."""
    zero, least = splat(0.0), splat(1.0 - softness) * best
    summed, used = splat(1e-30), zero
    for flow in range(len(offers)):
        summed += maximum(load(offers[flow, _GAIN], 0) - least, zero)
    for flow in range(len(offers)):
        share = maximum(load(offers[flow, _GAIN], 0) - least, zero) / summed
        sent = load(offers[flow, _SENT], 0) + share * load(offers[flow, _RATE], 0)
        store(offers[flow, _SENT], 0, sent)
        used += share * load(offers[flow, _POWER], 0)
    return used
