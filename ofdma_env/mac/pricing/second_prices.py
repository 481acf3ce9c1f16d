"""What each flow's grant cost the others: the second price of an auction."""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Flags, Singles
from ofdma_env.mac.grant import Grants, grant_of
from ofdma_env.mac.pricing.demand import DualPriceAllocator
from ofdma_env.phy.link import Link


class SecondPrices(NamedTuple):
    """The best two profits of the flows that still want more. All are [padded resource]."""

    best_flows: Singles  # the flow with the best
    best: Singles
    second: Singles


def new_second_prices(link: Link) -> SecondPrices:
    """Allocate the buffers for one cell."""
    return SecondPrices(*np.zeros((len(SecondPrices._fields), padded(link.resources)), np.float32))


@stage
def charge_flows(
    cell: int,
    allocator: DualPriceAllocator,
    second_prices: SecondPrices,
    link: Link,
    charged: Grants,
    on_sale: Flags,
    payments: Singles,
) -> None:
    """Set what each flow's grant would have been worth to the others, in weight x bit/s/Hz.

    Ours: payment = sum(share x (profit + power_price x power)) / resources over its assignments,
    where profit is the best that another flow, which still wants bits, could make on the resource.
    That is at its weight: the limit of its quota overstates what a wait of one frame costs it.
    A resource that was not `on_sale`, since a retransmission held it, has a neighbour's bids.
    """
    _rank_bidders(allocator, second_prices)
    _price_the_reserved(second_prices, on_sale[cell])
    payments[cell][:] = 0.0
    best_flows, best, second = second_prices
    for assignment in grant_of(charged, cell):
        resource = assignment.resource
        profit = second[resource] if best_flows[resource] == assignment.flow else best[resource]
        price = profit + allocator.power_price[0] * assignment.power
        payments[cell, assignment.flow] += assignment.share * price / link.resources


@inline
def _price_the_reserved(second_prices: SecondPrices, on_sale: Flags) -> None:
    sold = np.argmax(on_sale) if len(on_sale) else 0
    for resource in range(len(on_sale)):
        sold = resource if on_sale[resource] else sold
        best_flows, best, second = second_prices
        best_flows[resource], best[resource] = best_flows[sold], best[sold]
        second[resource] = second[sold]


@inline
def _rank_bidders(allocator: DualPriceAllocator, second_prices: SecondPrices) -> None:
    per_power = splat(allocator.power_price[0])
    for start in range(0, len(second_prices.best), SIMD_WIDTH):
        best_flows = best = second = splat(0.0)
        for flow in range(len(allocator.bids)):
            if allocator.greedy.wanted_bits[flow] > 0:
                worth = splat(allocator.bids[flow].weight) * load(allocator.rates[flow], start)
                profit = worth - per_power * load(allocator.powers[flow], start)
                best_flows = where_greater(profit, best, splat(flow), best_flows)
                second, best = maximum(minimum(best, profit), second), maximum(profit, best)
        store(second_prices.best_flows, start, best_flows)
        store(second_prices.best, start, best)
        store(second_prices.second, start, second)
