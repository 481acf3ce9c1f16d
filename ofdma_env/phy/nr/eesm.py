"""Exponential effective SINR mapping (EESM), and the inner loop of link adaptation.

    effective SINR = -beta x ln(the mean over a block's resources of exp(-sinr / beta))

A block then decodes as it would in white noise at that SINR (Lagen et al., 2020). It lies between
the least SINR and the mean, and grows with beta, which grows with the MCS.
"""

import math

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.simd import SIMD_WIDTH, Vector, load, minimum, padded, splat, store, total
from ofdma_env.core.arrays import Singles

_NEGLIGIBLE = 20.0  # an exponent


def new_sinr_row(resources: int) -> Singles:
    """Allocate scratch for the SINRs of one block, with room for what EESM writes after them."""
    return np.zeros(padded(resources) + SIMD_WIDTH, np.float32)


@inline
def _decay(exponent: Vector) -> Vector:
    """Return exp(-exponent), as the 32nd power of a series."""
    step, one = minimum(exponent, splat(_NEGLIGIBLE)) * splat(-1 / 32), splat(1.0)
    tail = splat(1 / 6) + step * (splat(1 / 24) + step * splat(1 / 120))
    power = one + step * (one + step * (splat(0.5) + step * tail))
    for _ in range(5):
        power = power * power
    return power


@inline
def _least_and_mean(sinrs: Singles, count: int) -> tuple[float, float]:
    least, summed = math.inf, 0.0
    for place in range(count):
        least, summed = min(least, sinrs[place]), summed + sinrs[place]
    return least, summed / count


@inline
def _map(sinrs: Singles, count: int, least: float, beta: float) -> float:
    """Take the least SINR out of each exponent, so that the sum cannot underflow."""
    store(sinrs, count, splat(math.inf))
    terms = splat(0.0)
    for start in range(0, count, SIMD_WIDTH):
        terms += _decay((load(sinrs, start) - splat(least)) * splat(1 / beta))
    return least - beta * math.log(min(total(terms) / count, 1.0))


@kernel
def effective_sinr(sinrs: Singles, count: int, beta: float) -> float:
    """Return that of the first SINRs of a row from `new_sinr_row`."""
    least, mean = _least_and_mean(sinrs, count)
    return least if least == mean else min(_map(sinrs, count, least, beta), mean)


@kernel
def highest_mcs(
    sinrs: Singles, count: int, thresholds: Singles, betas: Singles
) -> tuple[int, float]:
    """Return the last MCS or CQI whose effective SINR reaches its threshold, and that SINR.

    If there is none, return -1, and the first one's SINR.
    """
    least, most = _least_and_mean(sinrs, count)
    for mcs in range(len(thresholds) - 1, -1, -1):
        if thresholds[mcs] <= most or mcs == 0:
            if least < most:  # no lower one has more
                most = _map(sinrs, count, least, betas[mcs])
            if thresholds[mcs] <= most:
                return mcs, most
    return -1, most
