"""The links of a batch of networks as reported, and the noise that any powers would give.

noise = 1 + distant + sum over the neighbours n of gain[n] x power[n]
"""

from typing import NamedTuple

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import Vector, load, splat
from ofdma_env.core.arrays import Doubles, Integers, Singles


class Problem(NamedTuple):
    """Rows of resources are padded."""

    cells: int  # of each network
    levels: Singles
    top_snr: float
    weights: Doubles  # [cell, user]
    signals: Singles  # [cell, user, resource]: over the link's gap
    neighbours: Integers  # [cell, user, rank]: rows of the batch
    gains: Singles  # [cell, user, each rank and then the distant cells, resource]
    powers: Singles  # [cell, resource]


@inline
def noise_at(problem: Problem, row: int, user: int, start: int) -> Vector:
    """Return a user's noise and interference on eight resources."""
    gains, neighbours = problem.gains[row, user], problem.neighbours[row, user]
    noise = splat(1.0) + load(gains[len(neighbours)], start)
    for rank in range(len(neighbours)):
        noise += load(gains[rank], start) * load(problem.powers[neighbours[rank]], start)
    return noise
