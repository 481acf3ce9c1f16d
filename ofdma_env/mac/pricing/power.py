"""Power at a price: how much of it is worth using, and the price at which the budget is spent."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    Vector,
    load,
    maximum,
    minimum,
    padded,
    splat,
    store,
    total,
    where_greater,
)
from ofdma_env.core.arrays import Singles
from ofdma_env.phy.link import Link, rates_at

MOST_POWER = 16.0  # times even power
BISECTIONS = 14

_PRICE_RANGE = 1e3  # either way from the mean weight
_MCS_SLACK = 1.00002  # so that float32 rounding never leaves a power just below its MCS


class Owners(NamedTuple):
    """The flow that gets the power on each resource of one cell. All are [padded resource]."""

    weights: Singles
    snrs: Singles  # at even power, after the gap
    shares: Singles
    powers: Singles  # what they get


def new_owners(resources: int) -> Owners:
    """Allocate the owners."""
    return Owners(*(np.zeros(padded(resources), np.float32) for _ in Owners._fields))


@inline
def best_power(link: Link, snr: Vector, worth: Vector, limit: float) -> tuple[Vector, Vector]:
    """Return the power p, up to a limit, and the rate R that maximise `worth` x R - p.

    On the Shannon link, that is water-filling: p = max(worth / ln 2 - 1 / snr, 0). With an MCS
    table it is the best of 0 and p = mcs_snrs[mcs] / snr over its rows.
    """
    zero, most = splat(0.0), splat(min(limit, link.resources))
    floor = splat(1.0) / snr
    if len(link.mcs_snrs) == 0:
        power = minimum(maximum(worth * splat(1 / math.log(2)) - floor, zero), most)
        return power, rates_at(link, power * snr)
    power = rate = best = zero
    for mcs in range(len(link.mcs_snrs)):
        needed = splat(link.mcs_snrs[mcs] * _MCS_SLACK) * floor
        higher = splat(link.mcs_rates[mcs])
        gain = where_greater(needed, most, zero, worth * higher - needed)
        power = where_greater(gain, best, needed, power)
        rate = where_greater(gain, best, higher, rate)
        best = maximum(gain, best)
    return power, rate


@kernel
def find_power_price(owners: Owners, link: Link, budget: float) -> float:
    """Set the powers at about the lowest price at which they fit the budget, and return it."""
    weighted = shared = splat(0.0)
    for start in range(0, len(owners.shares), SIMD_WIDTH):
        share = load(owners.shares, start)
        weighted, shared = weighted + share * load(owners.weights, start), shared + share
    typical = total(weighted) / total(shared)
    if not typical > 0:
        return 0.0
    low, high = typical / _PRICE_RANGE, typical * _PRICE_RANGE
    for _ in range(BISECTIONS):
        price = math.sqrt(low * high)
        low, high = (price, high) if _demand(owners, link, price) > budget else (low, price)
    _demand(owners, link, high)
    return float(high)


@kernel
def _demand(owners: Owners, link: Link, price: float) -> float:
    used = splat(0.0)
    for start in range(0, len(owners.shares), SIMD_WIDTH):
        worth = load(owners.weights, start) * splat(1 / price)
        power, _ = best_power(link, load(owners.snrs, start), worth, MOST_POWER)
        store(owners.powers, start, power)
        used += power * load(owners.shares, start)
    return float(total(used))
