"""The whole channel of a batch, from the users' places to what the scheduler is told."""

from typing import NamedTuple

from ofdma_env.compiled.streams import seed_stream
from ofdma_env.core.seeds import RandomStream, RngFor
from ofdma_env.phy.csi_reports import ReportState
from ofdma_env.phy.fading.rayleigh import Fading, new_fading, start_fading
from ofdma_env.phy.fading.replay import Replay, new_replay, start_replay
from ofdma_env.phy.interference import InterferenceState, new_interference, start_interference
from ofdma_env.phy.placement import Placement, new_placement, start_placement
from ofdma_env.phy.snr import Snr
from ofdma_env.phy.wiener import Wiener, new_wiener, start_wiener
from ofdma_env.scenario import Scenario


class ChannelState(NamedTuple):
    """The parts, in the order in which they act."""

    placement: Placement
    fading: Fading | None  # unless it is replayed, or a network has it for all its cells
    replay: Replay | None
    snr: Snr
    interference: InterferenceState | None
    reports: ReportState
    wiener: Wiener | None


def new_channel(scenario: Scenario, snr: Snr, reports: ReportState) -> ChannelState:
    """Allocate the rest of the channel of a batch."""
    cells, gains = len(snr.true), scenario.channel.gains
    fades = not (gains or scenario.network)
    fading = new_fading(scenario, cells, scenario.num_users) if fades else None
    taps = scenario.reports and scenario.reports.predictor_taps
    return ChannelState(
        placement=new_placement(scenario, cells),
        fading=fading,
        replay=new_replay(scenario, cells) if gains else None,
        snr=snr,
        interference=new_interference(scenario, cells) if scenario.interference else None,
        reports=reports,
        wiener=new_wiener(scenario, reports, fading, taps) if fading and taps else None,
    )


def start_channel(channel: ChannelState, cell: int, scenario: Scenario, rng_for: RngFor) -> None:
    """Draw a cell's channel for a new episode."""
    if not scenario.network:  # which places and fades the users of all its cells
        rng, fading_rng = rng_for(RandomStream.PLACEMENT), rng_for(RandomStream.FADING)
        speeds_mps = start_placement(channel.placement, cell, scenario, rng)
        if channel.replay:
            start_replay(channel.replay, cell, fading_rng)
        if channel.fading:
            start_fading(channel.fading, cell, scenario, speeds_mps, fading_rng)
        if channel.wiener:
            start_wiener(channel.wiener, cell, scenario, channel.reports.period_frames, speeds_mps)
    if channel.snr.error_variance:
        seed_stream(channel.snr.streams, cell, rng_for(RandomStream.ESTIMATION))
    if channel.interference and scenario.interference:
        inr_db = scenario.interference.inr_db
        start_interference(channel.interference, cell, inr_db, rng_for(RandomStream.INTERFERENCE))
