"""The further features that a flow has under `action="bids"`."""

import math

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Record, Records, Singles
from ofdma_env.mac.harq import spare_frames
from ofdma_env.phy.prediction import STEEPEST_TREND, follow_quality
from ofdma_env.qos.meters import foreseen_level
from ofdma_env.sim.actions.bids import Bidding, track_csi_reports
from ofdma_env.sim.feature_names import BID_FEATURE_ROW, BID_FEATURES, FEATURES
from ofdma_env.sim.observations.features import squash
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.queues import pace_and_expiring_bits
from ofdma_env.traffic.timeline import flows_now

TYPICAL_STAKE = 10.0
TYPICAL_SNR = 30.0

_COMMON, _ALL = len(FEATURES), len(BID_FEATURES)


@stage
def write_bid_features(
    cell: int, known: SchedulerState, common_rows: Records, bidding: Bidding
) -> None:
    """Fill a cell's row of `bidding.features` with the common ones and the rest."""
    track_csi_reports(known, bidding, cell)
    common, own = common_rows[cell].view(np.float32), bidding.features[cell]
    rows, own[:] = own.view(BID_FEATURE_ROW), 0.0
    for index in range(len(rows)):
        flow, row = flows_now(known.clock, cell)[index], rows[index]
        copy_start(common[index * _COMMON :], own[index * _ALL :], _COMMON)
        if row.present:
            _describe_stakes(row, known, cell, index, flow, bidding.penalty_bits)
            row.pace = _pace(known, cell, index, flow, bidding.retry_frames)
            _describe_account(row, bidding.accounts[cell, index], known.rates[cell, index])
            row.mean_snr = squash(known.mean_snrs[cell, flow.user], TYPICAL_SNR)
            snr = known.snr[cell, flow.user][: known.link.resources]
            _describe_reports(row, bidding.histories[cell, flow.user], snr)


@inline
def _describe_stakes(
    row: Record, known: SchedulerState, cell: int, index: int, flow: Record, penalty_bits: float
) -> None:
    """Set `stake`, a lost bit's penalty, and `debt`, the rate meter less the bits in flight."""
    load_bits, level = max(flow.arrival_bits, flow.min_rate_bits), known.meters.levels[cell, index]
    backlog_bits = known.queues.states[cell, index].backlog_bits
    if 0 < backlog_bits < flow.counted_packet_bits:  # the rest of a packet decides all of it
        penalty_bits *= flow.counted_packet_bits / backlog_bits
    row.stake = squash(penalty_bits / load_bits, TYPICAL_STAKE) if load_bits else 0.0
    if level.rate > 0 and flow.min_rate_bits > 0:
        in_flight_bits = known.queues.states[cell, index].in_flight_bits
        foreseen = foreseen_level(level.rate, in_flight_bits, flow.min_rate_bits)
        row.debt = row.rate_meter * foreseen / level.rate


@inline
def _pace(known: SchedulerState, cell: int, index: int, flow: Record, retry_frames: int) -> float:
    """Return sqrt(the share of the backlog to send in this frame), at most 1.

    The share is the larger of 1 / mean_delay_frames and sum(bits / frames left) / backlog.
    """
    queue, share = known.queues.states[cell, index], 1.0 / flow.mean_delay_frames
    if queue.length and flow.deadline_frames < math.inf:
        spare = spare_frames(retry_frames, flow.deadline_frames, flow.counted_packet_bits)
        aim_frames = flow.deadline_frames - spare
        expired_frame = known.clock.frames[cell] - aim_frames
        pace_bits, _ = pace_and_expiring_bits(queue, known.queues.batches[cell], expired_frame)
        share = max(share, pace_bits / max(queue.backlog_bits, pace_bits, 1e-30))
    return float(math.sqrt(min(share, 1.0))) if queue.length else 0.0


@inline
def _describe_account(row: Record, account: Record, rates: Singles) -> None:
    row.price, row.recent_price = squash(account.price, 1.0), squash(account.recent_price, 1.0)
    row.usual_price = squash(account.usual_price, 1.0)
    row.usual_weight = squash(account.usual_weight, 1.0)
    row.trend = (1.0 + follow_quality(account.quality, rates)[1] / STEEPEST_TREND) / 2


@inline
def _describe_reports(row: Record, history: Record, snr: Singles) -> None:
    """Set `trust`, the CSI's correlation, and `fortune`, the reported SNR against its mean."""
    row.trust, row.fortune = 1.0, 0.5
    if history.square > 0:
        mean = 0.0
        for resource in range(len(snr)):
            mean += snr[resource] / len(snr)
        row.trust, row.fortune = history.trust, squash(mean, history.square)
