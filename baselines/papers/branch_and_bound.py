"""Problem (1) of Liu et al. for two services, solved exactly without trying every split.

For any water levels x and y, a split's rate-adaptive nats are at most (P - x R + the sum over the
subcarriers of what each is worth to its owner) / y. So the levels that are given only set how soon
a branch is cut, and never the answer.
"""

import math

import numpy as np

from ofdma_env.compiled.jit import entry, kernel
from ofdma_env.core.arrays import Doubles, Flags, Integers


@entry
def optimal_rate(margin: Doubles, adaptive: Doubles, rate: float, x: float, y: float) -> float:
    """Return the most rate-adaptive bits beside `rate` margin-adaptive ones, or 0 if out of reach.

    The gains are at even power. Subcarriers are decided from the margin-adaptive service's best
    down, and a split is complete once that service would put no power on the next.
    """
    size, nats, order = len(margin), rate * math.log(2), np.argsort(-margin)
    margin, adaptive = margin[order], adaptive[order]
    by_adaptive = np.argsort(-adaptive)
    leads = np.array([_worth(x, margin[n]) - _worth(y, adaptive[n]) for n in range(size)])
    bounds = np.zeros(size + 1)  # [depth]: on y x nats, given the choices above it
    bounds[0] = size - x * nats + np.maximum(leads, 0).sum()
    for gain in adaptive:
        bounds[0] += _worth(y, gain)
    taken, tried, depth, best = np.zeros(size, np.bool_), np.zeros(size + 1, np.int64), 0, 0.0
    while depth >= 0:
        if tried[depth] == 0:
            level, power = _least_power(margin, taken[:depth], nats)
            if depth == size or level * margin[depth] <= 1:
                taken[depth:], tried[depth] = False, 2
                best = max(best, _most_nats(adaptive, by_adaptive, taken, size - power))
        if tried[depth] == 2 or bounds[depth] < y * best:
            depth -= 1
            continue
        taken[depth] = (leads[depth] > 0) != (tried[depth] == 1)  # the dual's choice goes first
        bounds[depth + 1] = bounds[depth] - tried[depth] * abs(leads[depth])
        tried[depth], tried[depth + 1] = tried[depth] + 1, 0
        depth += 1
    return best / math.log(2)


@kernel
def _worth(level: float, gain: float) -> float:
    return level * (math.log(level * gain) - 1) + 1 / gain if level * gain > 1 else 0.0


@kernel
def _least_power(gains: Doubles, taken: Flags, nats: float) -> tuple[float, float]:
    """Return the water level, and the power, at which the subcarriers taken carry these nats."""
    count, floors, logs = 0, 0.0, 0.0
    for n in range(len(taken)):
        if taken[n]:
            count, floors, logs = count + 1, floors + 1 / gains[n], logs + math.log(gains[n])
    if count == 0:
        return math.inf, math.inf
    level = math.exp((nats - logs) / count)
    return level, count * level - floors


@kernel
def _most_nats(gains: Doubles, order: Integers, taken: Flags, power: float) -> float:
    count, floors, logs = 0, 0.0, 0.0
    for n in order:
        if not taken[n] and (power + floors) * gains[n] > count:
            count, floors, logs = count + 1, floors + 1 / gains[n], logs + math.log(gains[n])
    return count * math.log((power + floors) / count) + logs if count else 0.0
