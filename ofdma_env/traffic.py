"""When packets arrive. Those of a frame join their queue before that frame's decision."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Doubles, Record, Records
from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.streams import Streams, exponential, new_streams, normal, seed_stream


class Traffic(NamedTuple):
    """The sources of a batch."""

    next_packet: Doubles  # [cell, flow]: its time in frames, which need not be whole
    streams: Streams


def new_traffic(flows: Records, cells: int) -> Traffic:
    """Allocate the sources of a batch."""
    return Traffic(np.zeros((cells, len(flows))), new_streams(cells))


def start_traffic(traffic: Traffic, cell: int, flows: Records, rng: np.random.Generator) -> None:
    """Draw the first packets of a new episode, as if each source had always been running."""
    seed_stream(traffic.streams, cell, rng)
    draws = rng.random(len(flows))
    wait_bits = flows["packet_bits"] * np.where(flows["poisson"], -np.log1p(-draws), draws)
    traffic.next_packet[cell] = np.inf
    sending = flows["arrival_bits"] > 0
    np.divide(wait_bits, flows["arrival_bits"], out=traffic.next_packet[cell], where=sending)


@inline
def arriving_bits(traffic: Traffic, cell: int, index: int, flow: Record, frame: int) -> float:
    """Return the bits that reach flow number `index` in this frame."""
    bits = 0.0
    while traffic.next_packet[cell, index] < frame + 1:
        size, sigma = flow.packet_bits, flow.size_sigma
        if sigma > 0:  # log-normal, with the same mean
            size *= math.exp(sigma * (normal(traffic.streams, cell) - sigma / 2))
        bits += size
        gap = flow.packet_bits / flow.arrival_bits
        if flow.poisson:
            gap *= exponential(traffic.streams, cell)
        traffic.next_packet[cell, index] += gap
    return bits
