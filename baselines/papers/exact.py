"""Slow and independent answers to the papers' problems for one frame."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse, special

from ofdma_env.compiled.jit import entry, kernel
from ofdma_env.core.arrays import Doubles, Flags, Integers


def best_utility(bits: Doubles, prices: Doubles, amounts: Doubles) -> float:
    """Solve (11) of Choi et al. as a linear program, in which resources may be shared.

    `bits[flow, resource]` is what a whole resource carries. A flow values `amounts[step, flow]`
    bits at `prices[step, flow]` each.
    """
    flows, resources = bits.shape
    served = sparse.block_diag([row[None] for row in bits])
    valued = sparse.hstack([sparse.eye(flows)] * len(prices))
    limits = sparse.bmat(
        [[-served, valued], [sparse.hstack([sparse.eye(resources)] * flows), None]]
    )
    result = optimize.linprog(
        -np.r_[np.zeros(bits.size), prices.ravel()],
        limits,
        np.r_[np.zeros(flows), np.ones(resources)],
        bounds=[(0, top) for top in (*[1] * bits.size, *amounts.ravel())],
    )
    return -float(result.fun or 0)


def best_sum_rate(snr: Doubles, least_rates: Doubles) -> float:
    """Solve P2 of Hassan and Assaad by trying every assignment; 0 if none is feasible."""
    flows, resources = snr.shape
    owners = np.array(list(itertools.product(range(flows), repeat=resources)))
    gains = np.where(owners[:, None] == np.arange(flows)[:, None], snr, 1e-30)

    def rates(levels: Doubles) -> Doubles:
        return np.asarray(np.log2(np.maximum(levels[..., None] * gains, 1)).sum(axis=2))

    def power(levels: Doubles) -> Doubles:
        return np.asarray(np.maximum(levels[..., None] - 1 / gains, 0).sum(axis=(1, 2)))

    least = _bisect(lambda levels: rates(levels) >= least_rates, gains.shape[:2])
    common = _bisect(lambda level: power(np.maximum(least, level)) > resources, (len(gains), 1))
    feasible = (power(least) <= resources) & np.all(rates(least) >= least_rates, axis=1)
    return float(np.max(rates(np.maximum(least, common)).sum(axis=1), where=feasible, initial=0))


def _bisect(too_high: Callable[[Doubles], Flags], shape: tuple[int, ...]) -> Doubles:
    low, high = np.full(shape, 1e-9), np.full(shape, 1e9)
    for _ in range(36):
        middle = np.sqrt(low * high)
        low, high = np.where(too_high(middle).reshape(shape), [low, middle], [middle, high])
    return high


def time_sharing_bound(snr: Doubles, least_rates: Doubles) -> float:
    """Return the dual (34) of P2 at its least, which is the optimum with time sharing.

    The maximum over flows is smoothed from above, so the result errs only on the high side.
    """

    def dual(point: Doubles, softness: float) -> tuple[float, Doubles]:
        price, weights = point[0], 1 + point[1:, None]
        power = np.maximum(weights / price - 1 / snr, 0)
        nats = np.log1p(power * snr)
        worth = (weights * nats - price * power) / softness
        shares, least_nats = special.softmax(worth, axis=0), least_rates * math.log(2)
        value = softness * special.logsumexp(worth, axis=0).sum() - point[1:] @ least_nats
        slopes = np.r_[snr.shape[1] - (shares * power).sum(), (shares * nats).sum(1) - least_nats]
        return float(value + price * snr.shape[1]), slopes

    point, value = np.r_[1.0, np.zeros(len(snr))], math.inf
    for softness in (0.3, 0.03, 0.003):
        bounds = [(1e-6, 1e4)] + [(0.0, 1e4)] * len(snr)
        result = optimize.minimize(dual, point, (softness,), jac=True, bounds=bounds)
        point, value = result.x, result.fun
    return float(value) / math.log(2)


@entry
def best_split(margin: Doubles, adaptive: Doubles, rate: float) -> tuple[float, float, float]:
    """Solve (1) of Liu et al. for two services with these gains, by trying every split.

    Returns the rate-adaptive rate and the two water levels, or zeros if `rate` is out of reach.
    """
    by_margin, by_adaptive = np.argsort(-margin), np.argsort(-adaptive)
    logs_margin, logs_adaptive, best = np.log2(margin), np.log2(adaptive), (0.0, 0.0, 0.0)
    for chosen in range(1, 2 ** len(margin) - 1):
        x, power = _least_power(margin, logs_margin, by_margin, chosen, rate)
        if power < len(margin):
            y, bits = _most_bits(adaptive, logs_adaptive, by_adaptive, ~chosen, len(margin) - power)
            best = (bits, x, y) if bits > best[0] else best
    return best


@kernel
def _least_power(
    gains: Doubles, logs: Doubles, order: Integers, chosen: int, rate: float
) -> tuple[float, float]:
    count, floors, log_sum = 0, 0.0, 0.0
    for index in order:
        if chosen >> index & 1:
            if count and (rate - log_sum) / count + logs[index] <= 0:
                break
            count, floors, log_sum = count + 1, floors + 1 / gains[index], log_sum + logs[index]
    level = 2.0 ** ((rate - log_sum) / count)
    return level, count * level - floors


@kernel
def _most_bits(
    gains: Doubles, logs: Doubles, order: Integers, chosen: int, power: float
) -> tuple[float, float]:
    count, floors, log_sum = 0, 0.0, 0.0
    for index in order:
        if chosen >> index & 1:
            if count and (power + floors) * gains[index] <= count:
                break
            count, floors, log_sum = count + 1, floors + 1 / gains[index], log_sum + logs[index]
    level = (power + floors) / count
    return level, count * math.log2(level) + log_sum
