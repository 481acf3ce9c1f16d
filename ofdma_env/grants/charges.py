"""What each flow's grant cost the others: the second price of an auction."""

from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import (
    LANES,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    where_greater,
)
from ofdma_env.grants.bidding import Market
from ofdma_env.link import Link


class Rivals(NamedTuple):
    """The best two profits of the flows that still want more. All are [padded resource]."""

    leaders: Singles  # the flow with the best
    best: Singles
    second: Singles


def new_rivals(link: Link) -> Rivals:
    """Allocate room for one cell's rivals."""
    return Rivals(*np.zeros((len(Rivals._fields), padded(link.resources)), np.float32))


@kernel
def charge_flows(
    market: Market, rivals: Rivals, link: Link, grant: Records, payments: Singles
) -> None:
    """Set what each flow's grant would have been worth to the others, in weight x bit/s/Hz.

    That is its power at the closing price, and its slots at the best profit of another flow.
    """
    _rank_rivals(market, rivals)
    payments[:] = 0.0
    for piece in grant:
        leads = rivals.leaders[piece.resource] == piece.flow
        profit = rivals.second[piece.resource] if leads else rivals.best[piece.resource]
        price = profit + market.power_price[0] * piece.power
        payments[piece.flow] += piece.share * price / link.resources


@inline
def _rank_rivals(market: Market, rivals: Rivals) -> None:
    per_power = splat(market.power_price[0])
    for start in range(0, len(rivals.best), LANES):
        leaders = best = second = splat(0.0)
        for flow in range(len(market.bids)):
            bid, wanted_bits = market.bids[flow], market.contest.wanted_bits[flow]
            if wanted_bits > 0:
                short = wanted_bits > bid.wanted_bits - bid.quota_bits
                weight = splat(bid.quota_weight if short else bid.weight)
                worth = weight * load(market.rates[flow], start)
                profit = worth - per_power * load(market.powers[flow], start)
                leaders = where_greater(profit, best, splat(flow), leaders)
                second, best = maximum(minimum(best, profit), second), maximum(profit, best)
        store(rivals.leaders, start, leaders)
        store(rivals.best, start, best)
        store(rivals.second, start, second)
