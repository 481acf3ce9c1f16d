"""The radio's term of the Lagrangian, at given prices of bits and of power.

Resources may be shared in any proportions, so each simply goes to its best flow. A frame adds

    sum over resources of max over (flow, p) of (prices[flow] x rate(p x snr) - power_price x p)

plus power_price x the budget, all times `resource_bits`.
"""

import numpy as np

from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.simd import SIMD_WIDTH, load, maximum, splat, store, total, where_greater
from ofdma_env.core.arrays import Doubles, Singles
from ofdma_env.mac.pricing.power import best_power
from ofdma_env.phy.link import Link, rates_at


@entry
def radio_profit(
    link: Link,
    snrs: Singles,
    prices: Doubles,
    power_prices: Doubles,
) -> tuple[float, Doubles, Doubles]:
    """Return the profit, the bits sent as [frame, flow], and the power used in each frame.

    Args:
        link: the cell's.
        snrs: [frame, flow, padded resource].
        prices: [frame, flow], for a bit.
        power_prices: [frame], for even power on one resource. Where it is 0, power is even.
    """
    profit, sent_bits, powers = 0.0, np.zeros(prices.shape), np.zeros(len(prices))
    scratch = np.zeros((2, SIMD_WIDTH), np.float32)
    for frame in range(len(snrs)):
        cost = power_prices[frame]
        for start in range(0, snrs.shape[2], SIMD_WIDTH):
            best = best_flows = rates = used = splat(0.0)
            for flow in range(snrs.shape[1]):
                snr, price = load(snrs[frame, flow], start), prices[frame, flow]
                if cost > 0:
                    power, rate = best_power(link, snr, splat(price / cost), link.resources)
                else:
                    power, rate = splat(1.0), rates_at(link, snr)
                gain = splat(price) * rate - splat(cost) * power
                best_flows = where_greater(gain, best, splat(flow), best_flows)
                rates = where_greater(gain, best, rate, rates)
                used = where_greater(gain, best, power, used)
                best = maximum(gain, best)
            store(scratch[0], 0, best_flows)
            store(scratch[1], 0, rates)
            for lane in range(SIMD_WIDTH):
                sent_bits[frame, int(scratch[0, lane])] += scratch[1, lane] * link.resource_bits
            profit += total(best)
            powers[frame] += total(used)
        profit += cost * link.resources
    return profit * link.resource_bits, sent_bits, powers
