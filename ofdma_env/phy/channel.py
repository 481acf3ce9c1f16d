"""The whole channel of a batch, from the users' places to what the scheduler is told."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.streams import seed_stream
from ofdma_env.core.seeds import RandomStream
from ofdma_env.phy.csi_reports import Reports
from ofdma_env.phy.fading.rayleigh import Fading, new_fading, start_fading
from ofdma_env.phy.fading.replay import Replay, new_replay, start_replay
from ofdma_env.phy.interference import (
    Interference,
    new_interference,
    start_interference,
)
from ofdma_env.phy.placement import Placement, new_placement, start_placement
from ofdma_env.phy.snr import Snr
from ofdma_env.scenario import Scenario


class Channel(NamedTuple):
    """The parts, in the order in which they act."""

    placement: Placement
    fading: Fading
    replay: Replay
    snr: Snr
    interference: Interference
    reports: Reports


def new_channel(scenario: Scenario, snr: Snr, reports: Reports) -> Channel:
    """Allocate the rest of the channel of a batch."""
    cells = len(snr.true)
    return Channel(
        placement=new_placement(scenario, cells),
        fading=new_fading(scenario, 0 if scenario.network else cells, scenario.num_users),
        replay=new_replay(scenario, cells),
        snr=snr,
        interference=new_interference(scenario, cells),
        reports=reports,
    )


def start_channel(
    channel: Channel,
    cell: int,
    scenario: Scenario,
    rng_for: Callable[[RandomStream], np.random.Generator],
) -> None:
    """Draw a cell's channel for a new episode."""
    if not scenario.network:  # which places and fades the users of all its cells
        rng, fading_rng = rng_for(RandomStream.PLACEMENT), rng_for(RandomStream.FADING)
        speeds_mps = start_placement(channel.placement, cell, scenario, rng)
        if scenario.channel.gains:
            start_replay(channel.replay, cell, fading_rng)
        else:
            start_fading(channel.fading, cell, scenario, speeds_mps, fading_rng)
    if channel.snr.error_variance:
        seed_stream(channel.snr.streams, cell, rng_for(RandomStream.ESTIMATION))
    if scenario.interference:
        inr_db = scenario.interference.inr_db
        start_interference(channel.interference, cell, inr_db, rng_for(RandomStream.INTERFERENCE))
