"""The optimal algorithm of section III: multipliers found anew for each frame, by (13) and (14).

Given the multipliers, each subcarrier goes whole to the flow and the power with the largest link
quality (weight + lambda_2) x goodput - lambda_1 x power. The problem is not concave, so the iterate
that comes nearest to the requests is kept, and its powers are scaled to the budget. The paper
leaves open what to do about a request that is still missed, as where many subcarriers tie. Here the
flow takes subcarriers from flows that have more than they asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import (
    SIMD_WIDTH,
    load,
    maximum,
    padded,
    splat,
    splat_at,
    store,
    where_greater,
)
from ofdma_env.core.arrays import Doubles, Index, Indices, Records, Singles
from ofdma_env.mac.grant import RESOURCE_ASSIGNMENT, set_assignment

POWER_LEVELS = 2.0 ** np.arange(-3, 3.1, 0.5)
ITERATIONS = 40
SHORTFALL_PRICE = 100.0  # in units of the largest value, when iterates are compared


class Search(NamedTuple):
    """One cell's search. Goodputs are in bit/s/Hz, summed over resources."""

    repair: bool
    powers: Doubles  # [level]: those to choose from
    goodputs: Singles  # [flow, level, padded resource]
    values: Doubles  # [flow]: w
    targets: Doubles  # [flow]: G
    limits: Doubles  # [flow]: its backlog
    prices: Doubles  # [flow]: lambda_2
    best_prices: Doubles  # [flow]
    achieved: Doubles  # [flow]
    qualities: Singles  # [flow, padded resource]: at the best level
    levels: Singles  # the same: that level
    assignments: Records  # the iterate in hand
    costs: Singles  # [level]: lambda_1 x its power
    wanting: Indices  # the flows that have something left
    winners: Singles  # of eight resources, or -1


def new_search(values: Doubles, resources: int, power_control: bool, repair: bool) -> Search:
    """Allocate a search. Without `power_control`, power is even."""
    powers, shape = POWER_LEVELS if power_control else np.ones(1), (len(values), padded(resources))
    return Search(
        repair=repair,
        powers=powers,
        goodputs=np.zeros((len(values), len(powers), shape[1]), np.float32),
        values=np.array(values),
        targets=np.zeros(len(values)),
        limits=np.zeros(len(values)),
        prices=np.zeros(len(values)),
        best_prices=np.zeros(len(values)),
        achieved=np.zeros(len(values)),
        qualities=np.zeros(shape, np.float32),
        levels=np.zeros(shape, np.float32),
        assignments=np.zeros(resources, RESOURCE_ASSIGNMENT),
        costs=np.zeros(len(powers), np.float32),
        wanting=np.zeros(len(values), Index),
        winners=np.zeros(SIMD_WIDTH, np.float32),
    )


@kernel
def search_multipliers(search: Search, grant: Records) -> int:
    """Write the best iterate's assignments, without rates, and return their number.

    lambda_1 is `power_price` and lambda_2 is `prices`. The updates have the signs of (13) and (14)
    of Stefanatos et al., but their scaling is ours. With step = 2 / (2 + iteration / 3),

        lambda_1 <- lambda_1 x exp(step x min(power / budget - 1, 1) / 2)
        lambda_2 <- max(lambda_2 + step x miss x (lambda_2 + the largest value) / 2, 0)

    where miss = max(1 - achieved / target, -1).
    """
    budget, top_value = float(len(search.assignments)), 1e-9
    for value in search.values:
        top_value = max(top_value, value)
    search.prices[:] = 0.0
    power_price = top_value if len(search.powers) > 1 else 0.0
    best_score, best_power_price = -math.inf, power_price
    for iteration in range(ITERATIONS):
        _rate_links(search, power_price)
        power = _assign(search)[1]
        score = _score(search, top_value, power_price * (power - budget), abs(power / budget - 1))
        if score > best_score:
            best_score, best_power_price = score, power_price
            _copy(search.prices, search.best_prices)
        step = 2.0 / (2 + iteration / 3)
        power_price *= math.exp(step * min(power / budget - 1, 1.0) / 2)
        for flow in range(len(search.prices)):
            if search.targets[flow] > 0:
                miss = max(1 - search.achieved[flow] / search.targets[flow], -1.0)
                weight = search.prices[flow] + top_value
                search.prices[flow] = max(search.prices[flow] + step * miss * weight / 2, 0.0)
    _copy(search.best_prices, search.prices)
    return _write_grant(search, best_power_price, grant)


@inline
def _copy(source: Doubles, target: Doubles) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def _write_grant(search: Search, power_price: float, grant: Records) -> int:
    _rate_links(search, power_price)
    count, power = _assign(search)
    for flow in range(len(search.values) * search.repair):
        power += _top_up(search, flow, search.assignments[:count])
    scale = len(search.assignments) / power if power_price and count else 1.0
    for index in range(count):
        assignment = search.assignments[index]
        set_assignment(grant[index], assignment.flow, assignment.resource, 1.0, 0.0)
        grant[index].power = assignment.power * scale
    return count


@inline
def _top_up(search: Search, flow: int, assignments: Records) -> float:
    """Give a flow the surplus that costs least for a bit, and return the power that this adds."""
    added = 0.0
    while search.achieved[flow] < search.targets[flow]:
        chosen, best = -1, 0.0
        for index in range(len(assignments)):
            owner, resource = assignments[index].flow, assignments[index].resource
            lost, won = _goodput(search, owner, resource), _goodput(search, flow, resource)
            spare = search.achieved[owner] - lost >= search.targets[owner]
            if spare and won > best * (lost + 1e-9):
                chosen, best = index, won / (lost + 1e-9)
        if chosen < 0:
            break
        assignment = assignments[chosen]
        power = search.powers[int(search.levels[flow, assignment.resource])]
        search.achieved[assignment.flow] -= _goodput(search, assignment.flow, assignment.resource)
        search.achieved[flow] += _goodput(search, flow, assignment.resource)
        added += power - assignment.power
        assignment.flow, assignment.power = flow, power
    return added


@inline
def _goodput(search: Search, flow: int, resource: int) -> float:
    return float(search.goodputs[flow, int(search.levels[flow, resource]), resource])


@inline
def _rate_links(search: Search, power_price: float) -> None:
    """Maximise each link's quality over the power; its rate is already the best for each."""
    for level in range(len(search.powers)):
        search.costs[level] = power_price * search.powers[level]
    for flow in range(len(search.values)):
        weight, goodputs = splat(search.values[flow] + search.prices[flow]), search.goodputs[flow]
        for start in range(0, goodputs.shape[1] if search.limits[flow] > 0 else 0, SIMD_WIDTH):
            best = levels = number = splat(0.0)
            for level in range(len(goodputs)):
                quality = weight * load(goodputs[level], start) - splat_at(search.costs, level)
                levels = where_greater(quality, best, number, levels)
                best, number = maximum(quality, best), number + splat(1.0)
            store(search.qualities[flow], start, best)
            store(search.levels[flow], start, levels)


@inline
def _assign(search: Search) -> tuple[int, float]:
    """Give out the subcarriers, to flows with something left. Return their number and power."""
    count, power, wanting = 0, 0.0, -1
    search.achieved[:] = 0.0
    for resource in range(len(search.assignments)):
        if wanting < 0 or resource % SIMD_WIDTH == 0:
            wanting = wanting if wanting >= 0 else _list_wanting(search)
            _find_winners(search, search.wanting[:wanting], resource - resource % SIMD_WIDTH)
        winner = int(search.winners[resource % SIMD_WIDTH])
        if winner >= 0:
            level, assignment = int(search.levels[winner, resource]), search.assignments[count]
            search.achieved[winner] += search.goodputs[winner, level, resource]
            assignment.flow, assignment.resource = winner, resource
            assignment.power = search.powers[level]
            count, power = count + 1, power + assignment.power
            if search.achieved[winner] >= search.limits[winner]:
                wanting = -1
    return count, power


@inline
def _list_wanting(search: Search) -> int:
    count = 0
    for flow in range(len(search.values)):
        search.wanting[count] = flow
        count += search.achieved[flow] < search.limits[flow]
    return count


@inline
def _find_winners(search: Search, flows: Indices, start: int) -> None:
    """Find which of these flows has the best quality on each of eight resources."""
    best, winners = splat(0.0), splat(-1.0)
    for flow in flows:
        quality = load(search.qualities[flow], start)
        winners, best = where_greater(quality, best, splat(flow), winners), maximum(quality, best)
    store(search.winners, 0, winners)


@inline
def _score(search: Search, top_value: float, overspent: float, mismatch: float) -> float:
    """Estimate the weighted goodput once the power is scaled to the budget, less any shortfall."""
    score = -overspent - abs(overspent) * mismatch
    for flow in range(len(search.values)):
        score += search.values[flow] * min(search.achieved[flow], search.limits[flow])
        shortfall = max(search.targets[flow] - search.achieved[flow], 0.0)
        score -= SHORTFALL_PRICE * top_value * shortfall
    return score
