"""The radio's best profit, if it is paid for each flow's bits and pays for its power.

Resources may be shared in any proportions, so each simply goes to its best bidder.
"""

from ofdma_env.arrays import Doubles, Singles
from ofdma_env.compiled.jit import entry
from ofdma_env.compiled.lanes import LANES, load, maximum, splat, store, total, where_greater
from ofdma_env.grants.pricing import best_power
from ofdma_env.link import Link, rates_at


@entry
def sell_bits(
    link: Link,
    snrs: Singles,
    prices: Doubles,
    power_prices: Doubles,
    sold_bits: Doubles,
    powers: Doubles,
    room: Singles,
) -> float:
    """Return the profit, and add to what is sold.

    Args:
        link: the cell's.
        snrs: [frame, flow, padded resource].
        prices: [frame, flow], for a bit.
        power_prices: [frame], for even power on one resource. Where it is 0, power is even.
        sold_bits: [frame, flow].
        powers: [frame], set to what is used.
        room: [2, 8], to work in.
    """
    profit = 0.0
    for frame in range(len(snrs)):
        cost, powers[frame] = power_prices[frame], 0.0
        for start in range(0, snrs.shape[2], LANES):
            best = leaders = rates = used = splat(0.0)
            for flow in range(snrs.shape[1]):
                snr, price = load(snrs[frame, flow], start), prices[frame, flow]
                if cost > 0:
                    power, rate = best_power(link, snr, splat(price / cost), link.resources)
                else:
                    power, rate = splat(1.0), rates_at(link, snr)
                gain = splat(price) * rate - splat(cost) * power
                leaders = where_greater(gain, best, splat(flow), leaders)
                rates, used = (
                    where_greater(gain, best, rate, rates),
                    where_greater(gain, best, power, used),
                )
                best = maximum(gain, best)
            store(room[0], 0, leaders)
            store(room[1], 0, rates)
            for lane in range(LANES):
                sold_bits[frame, int(room[0, lane])] += room[1, lane] * link.resource_bits
            profit += total(best)
            powers[frame] += total(used)
        profit += cost * link.resources
    return profit * link.resource_bits
