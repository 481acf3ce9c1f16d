"""Neighbouring cells, each of which turns each sub-band on and off as a two-state Markov chain.

Ours. All UEs suffer the same bursts, each with an interference-to-noise ratio of its own:

    SINR = SNR / (1 + sum over the neighbours of strengths x active)
    stop_probability  = frame_s / burst_s
    start_probability = stop_probability x activity / (1 - activity)
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.simd import SIMD_WIDTH, load, padded, splat, store
from ofdma_env.compiled.stages import stage
from ofdma_env.compiled.streams import Streams, new_streams, seed_stream, uniform
from ofdma_env.core.arrays import Integers, Singles
from ofdma_env.core.state import PerCell, zeros
from ofdma_env.scenario import Scenario


class InterferenceState(NamedTuple):
    """The neighbours of a batch."""

    subband_resources: int
    activity: float
    start_probability: float  # in a frame
    stop_probability: float
    strengths: PerCell[Singles]  # [cell, user, neighbour]: interference over noise, while it is on
    active: PerCell[Singles]  # [cell, neighbour, padded resource]: 0 or 1
    streams: PerCell[Streams]


def new_interference(scenario: Scenario, cells: int) -> InterferenceState:
    """Allocate the neighbours of a batch."""
    assert scenario.interference
    table, radio = scenario.interference, scenario.radio
    stop_probability = radio.frame_s / table.burst_s if table.activity < 1 else 0.0
    return InterferenceState(
        subband_resources=min(table.subband_resources or radio.resources, radio.resources),
        activity=table.activity,
        start_probability=stop_probability * table.activity / max(1 - table.activity, 1e-12),
        stop_probability=stop_probability,
        strengths=zeros((cells, scenario.num_users, table.neighbours), np.float32),
        active=zeros((cells, table.neighbours, padded(radio.resources)), np.float32),
        streams=new_streams(cells),
    )


def start_interference(
    interference: InterferenceState,
    cell: int,
    inr_db: tuple[float, float],
    rng: np.random.Generator,
) -> None:
    """Draw how strongly each user of a cell hears each neighbour."""
    seed_stream(interference.streams, cell, rng)
    strengths = interference.strengths[cell]
    strengths[:] = 10 ** (rng.uniform(*inr_db, strengths.shape) / 10)


@stage
def switch_neighbours(
    cell: int, frames: Integers, chains: InterferenceState, resources: int
) -> None:
    """Move the chains on by a frame. In frame 0 they start in their steady state."""
    active, width, frame = chains.active[cell], chains.subband_resources, frames[cell]
    for neighbour in range(len(active)):
        for start in range(0, resources, width):
            was_on = active[neighbour, start] > 0
            probability = 1 - chains.stop_probability if was_on else chains.start_probability
            on = uniform(chains.streams, cell) < (probability if frame else chains.activity)
            if on != was_on:
                active[neighbour, start : min(start + width, resources)] = on


@stage
def add_interference(cell: int, interference: InterferenceState, snrs: Singles) -> None:
    """Turn `snrs[cell, user, padded resource]` into SINRs."""
    snr, strengths, active = snrs[cell], interference.strengths[cell], interference.active[cell]
    for user in range(len(snr)):
        for start in range(0, snr.shape[1], SIMD_WIDTH):
            noise = splat(1.0)
            for neighbour in range(len(active)):
                noise += splat(strengths[user, neighbour]) * load(active[neighbour], start)
            store(snr[user], start, load(snr[user], start) / noise)
