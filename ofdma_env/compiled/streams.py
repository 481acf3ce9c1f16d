"""Random numbers for kernels, from one independent stream for each cell and purpose.

A stream is a SplitMix64 generator (Steele, Lea and Flood, 2014). Its state is one integer in an
array, so it is copied and pickled with the rest of the simulator, and no cell can affect another.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ofdma_env.compiled.jit import inline

Streams = NDArray[np.uint64]

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def new_streams(cells: int) -> Streams:
    """Return a stream for each cell, yet to be seeded."""
    return np.zeros(cells, np.uint64)


def seed_stream(streams: Streams, cell: int, rng: np.random.Generator) -> None:
    """Start a cell's stream at a point drawn from `rng`."""
    streams[cell] = rng.bit_generator.random_raw()


@inline
def uniform(streams: Streams, cell: int) -> float:
    """Draw from the open interval (0, 1)."""
    streams[cell] += _STRIDE
    return _scramble(streams[cell])


@inline
def uniform_at(streams: Streams, cell: int, place: np.uint64) -> float:
    """Return the draw that is so many places ahead, and leave the stream as it is."""
    return _scramble(streams[cell] + place * _STRIDE)


@inline
def _scramble(bits: np.uint64) -> float:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def exponential(streams: Streams, cell: int) -> float:
    """Draw from the exponential distribution of mean 1."""
    return -math.log(uniform(streams, cell))


@inline
def complex_normal(streams: Streams, cell: int) -> tuple[float, float]:
    """Draw the real and imaginary parts of CN(0, 1), by Marsaglia's polar method."""
    while True:
        x = 2.0 * uniform(streams, cell) - 1.0
        y = 2.0 * uniform(streams, cell) - 1.0
        square = x * x + y * y
        if square < 1.0:
            scale = math.sqrt(-math.log(square) / square)
            return x * scale, y * scale


@inline
def normal(streams: Streams, cell: int) -> float:
    """Draw from the standard normal distribution."""
    return math.sqrt(2.0) * complex_normal(streams, cell)[0]


@inline
def truncated_normal(streams: Streams, cell: int, bound: float) -> float:
    """Draw from the standard normal distribution, given that it is within +-`bound`."""
    while True:
        value = normal(streams, cell)
        if abs(value) <= bound:
            return value
