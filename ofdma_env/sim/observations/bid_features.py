"""What is remembered of each flow under `action="bids"`, and the further features that it gives."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.simd import copy_start
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Record, Records, Singles, record
from ofdma_env.core.state import PerCell, PerFlow, PerUser, zeros
from ofdma_env.mac.harq import round_trip_frames, spare_frames
from ofdma_env.phy.prediction import (
    HISTORY,
    STEEPEST_TREND,
    Predictor,
    follow_quality,
    learn,
    new_predictor,
)
from ofdma_env.qos.meters import foreseen_level
from ofdma_env.qos.reward import penalty_bits
from ofdma_env.scenario import Scenario
from ofdma_env.sim.feature_names import BID_FEATURE_ROW, BID_FEATURES, FEATURES
from ofdma_env.sim.observations.features import squash
from ofdma_env.sim.scheduler_state import SchedulerState
from ofdma_env.traffic.queues import pace_and_expiring_bits
from ofdma_env.traffic.timeline import flows_now

TYPICAL_STAKE = 10.0
TYPICAL_SNR = 30.0

ACCOUNT = record(  # all are 0 until they are first known
    price=float,  # of the flow's bits, when it last wanted any
    recent_price=float,
    usual_price=float,
    usual_weight=float,
    quality=float,  # a running mean of its better rates
)

_COMMON, _ALL = len(FEATURES), len(BID_FEATURES)


class BidHistory(NamedTuple):
    """The past prices and CSI reports of a batch."""

    penalty_bits: float  # a unit of cost, in bits of value 1
    retry_frames: int  # what a retransmission takes, where blocks can fail
    predictor: Predictor
    reports: PerUser[Records]  # of HISTORY
    accounts: PerFlow[Records]  # of ACCOUNT
    features: PerCell[Singles]  # [cell, flow x BID_FEATURES], if they are observed


def new_bid_history(scenario: Scenario, cells: int, described: bool) -> BidHistory:
    """Allocate that of a batch."""
    entries = scenario.num_flows * len(BID_FEATURES) if described else 0
    return BidHistory(
        penalty_bits=penalty_bits(scenario),
        retry_frames=round_trip_frames(scenario) if scenario.needs_link_adaptation else 0,
        predictor=new_predictor(scenario, True, 0.0),
        reports=zeros((cells, scenario.num_users), HISTORY),
        accounts=zeros((cells, scenario.num_flows), ACCOUNT),
        features=zeros((cells, entries), np.float32),
    )


@inline
def track_csi_reports(known: SchedulerState, past: BidHistory, cell: int) -> None:
    """Find how far each user's reports can be trusted. A second call in a frame changes nothing."""
    snr, ages = known.snr[cell], known.report_ages[cell]
    for user in range(len(snr) if past.predictor.lag_frames else 0):
        if known.present[cell, user]:
            history, row = past.reports[cell, user], snr[user][: known.link.resources]
            learn(past.predictor, history, known.clock.frames[cell], ages[user], row)


@stage
def write_bid_features(
    cell: int, known: SchedulerState, common_rows: Records, past: BidHistory
) -> None:
    """Fill a cell's row of `past.features` with the common ones and the rest."""
    track_csi_reports(known, past, cell)
    common, own = common_rows[cell].view(np.float32), past.features[cell]
    rows, own[:] = own.view(BID_FEATURE_ROW), 0.0
    for index in range(len(rows)):
        flow, row = flows_now(known.clock, cell)[index], rows[index]
        copy_start(common[index * _COMMON :], own[index * _ALL :], _COMMON)
        if row.present:
            _describe_stakes(row, known, cell, index, flow, past.penalty_bits)
            row.pace = _pace(known, cell, index, flow, past.retry_frames)
            _describe_account(row, past.accounts[cell, index], known.rates[cell, index])
            row.mean_snr = squash(known.mean_snrs[cell, flow.user], TYPICAL_SNR)
            snr = known.snr[cell, flow.user][: known.link.resources]
            _describe_reports(row, past.reports[cell, flow.user], snr)


@inline
def _describe_stakes(
    row: Record, known: SchedulerState, cell: int, index: int, flow: Record, cost_bits: float
) -> None:
    """Set `stake`, a lost bit's penalty, and `debt`, the rate meter less the bits in flight."""
    load_bits, level = max(flow.arrival_bits, flow.min_rate_bits), known.meters.levels[cell, index]
    backlog_bits = known.queues.states[cell, index].backlog_bits
    if 0 < backlog_bits < flow.counted_packet_bits:  # the rest of a packet decides all of it
        cost_bits *= flow.counted_packet_bits / backlog_bits
    row.stake = squash(cost_bits / load_bits, TYPICAL_STAKE) if load_bits else 0.0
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
