"""The further features that a flow has under `action="bids"`."""

import math

import numpy as np

from ofdma_env.compiled.handle import Handle
from ofdma_env.compiled.jit import entry, inline
from ofdma_env.compiled.simd import copy_start
from ofdma_env.core.arrays import Record, Singles
from ofdma_env.mac.harq import spare_frames
from ofdma_env.phy.channel import known_mean_snr
from ofdma_env.phy.prediction import STEEPEST_TREND, follow_quality
from ofdma_env.qos.meters import foreseen_level
from ofdma_env.sim.actions.bids import study_reports
from ofdma_env.sim.feature_names import BID_FEATURE_ROW, BID_FEATURES, FEATURES
from ofdma_env.sim.observations.features import squash
from ofdma_env.sim.world import World
from ofdma_env.traffic.queues import pace_and_expiring_bits

TYPICAL_STAKE = 10.0
TYPICAL_SNR = 30.0

_COMMON, _ALL = len(FEATURES), len(BID_FEATURES)


@entry
def extend_features(
    world_handle: Handle, bidding_handle: Handle, features: Singles, first: int, last: int
) -> None:
    """Fill some cells' rows of `features[cell, entry]` with the common ones and the rest."""
    world, bidding = world_handle.contents, bidding_handle.contents
    for cell in range(first, last):
        study_reports(world, bidding, cell)
        common, own = world.features[cell].view(np.float32), features[cell]
        rows, own[:] = own.view(BID_FEATURE_ROW), 0.0
        for index in range(len(rows)):
            flow, row = world.flows[world.segments[cell], index], rows[index]
            copy_start(common[index * _COMMON :], own[index * _ALL :], _COMMON)
            if row.present:
                _describe_stakes(row, world, cell, index, flow, bidding.penalty_bits)
                row.pace = _pace(world, cell, index, flow, bidding.retry_frames)
                _describe_account(row, bidding.accounts[cell, index], world.rates[cell, index])
                row.mean_snr = squash(known_mean_snr(world.channel, cell, flow.user), TYPICAL_SNR)
                snr = world.channel.snr.estimate[cell, flow.user][: world.link.resources]
                _describe_reports(row, bidding.histories[cell, flow.user], snr)


@inline
def _describe_stakes(
    row: Record, world: World, cell: int, index: int, flow: Record, penalty_bits: float
) -> None:
    load_bits, level = max(flow.arrival_bits, flow.min_rate_bits), world.meters.levels[cell, index]
    row.stake = squash(penalty_bits / load_bits, TYPICAL_STAKE) if load_bits else 0.0
    if level.rate > 0 and flow.min_rate_bits > 0:
        in_flight_bits = world.queues.states[cell, index].in_flight_bits
        foreseen = foreseen_level(level.rate, in_flight_bits, flow.min_rate_bits)
        row.debt = row.rate_meter * foreseen / level.rate


@inline
def _pace(world: World, cell: int, index: int, flow: Record, retry_frames: int) -> float:
    queue, share = world.queues.states[cell, index], 1.0 / flow.mean_delay_frames
    if queue.length and flow.deadline_frames < math.inf:
        aim_frames = flow.deadline_frames - spare_frames(retry_frames, flow.deadline_frames)
        expired_frame = world.frames[cell] - aim_frames
        pace_bits, _ = pace_and_expiring_bits(queue, world.queues.batches[cell], expired_frame)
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
    row.trust, row.fortune = 1.0, 0.5
    if history.square > 0:
        mean = 0.0
        for resource in range(len(snr)):
            mean += snr[resource] / len(snr)
        row.trust, row.fortune = history.trust, squash(mean, history.square)
