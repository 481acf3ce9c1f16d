"""The four QoS meters of a flow: leaky buckets whose overflow is the cost in the reward.

Each frame adds the flow's excess over a requirement, which may be negative. The level stays between
0 and the bucket's depth. A flow that meets a requirement on average pays next to nothing, and one
that misses it pays in proportion.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Flags, Record, Records, record
from ofdma_env.core.state import Fixed, PerFlow
from ofdma_env.scenario.sections import Reward
from ofdma_env.traffic.timeline import Clock, Timeline, segment_at

LIKELY_TO_ARRIVE = 0.75  # of the bits in flight
METER_NAMES = ("rate", "deviation", "loss", "delay")
_MOST_GROWTH = 1e300  # of a depth; an infinite factor would turn an empty level into NaN

METER = record(**dict.fromkeys(METER_NAMES, float))


class Meters(NamedTuple):
    """The meters of a batch."""

    depths: Fixed[Records]  # [segment, flow] of METER
    levels: PerFlow[Records]  # [cell, flow] of METER


def new_meters(flows: Records, reward: Reward, cells: int) -> Meters:
    """Allocate the meters of a batch, for `flows[segment, flow]`."""
    depths = np.zeros(flows.shape, METER)
    depths["rate"] = depths["deviation"] = reward.rate_window_frames
    depths["loss"] = reward.loss_window_frames * flows["max_loss"]
    if reward.delay_window_frames:
        # One packet that takes just its mean delay adds the frames between packets to the level.
        cycles_frames = reward.delay_window_packets * flows["cycle_frames"]
        depths["delay"] = np.maximum(reward.delay_window_frames, cycles_frames)
    return Meters(depths, np.zeros((cells, flows.shape[1]), METER))


@stage
def enter_segment(cell: int, clock: Clock, timeline: Timeline, meters: Meters) -> None:
    """Take up the coming frame's loads and requirements. Meters stay as full as they were."""
    last = clock.segments[cell]
    segment = last - last % len(timeline.starts) + segment_at(timeline, clock.frames[cell])
    levels, depths = meters.levels[cell], meters.depths
    for index in range(len(levels) if segment != last else 0):
        level, depth, was = levels[index], depths[segment, index], depths[last, index]
        level.loss *= min(depth.loss / was.loss, _MOST_GROWTH) if was.loss else 0.0
        level.delay *= min(depth.delay / was.delay, _MOST_GROWTH) if was.delay else 0.0
        level.loss, level.delay = min(level.loss, depth.loss), min(level.delay, depth.delay)
    clock.segments[cell] = segment


@stage
def drain_absent_meters(cell: int, flows: Records, present: Flags, levels: Records) -> None:
    """Empty the meters of the users who are away."""
    for index in range(len(flows)):
        if not present[cell, flows[index].user]:
            level = levels[cell, index]
            level.rate = level.deviation = level.loss = level.delay = 0.0


@inline
def metered_bits(flow: Record, outcome: Record) -> float:
    """Return what counts as a flow's rate in a frame.

    A limit on deviation asks for a steady rate, whether or not it is used, so padding counts
    there, as in Choi et al. (2009). Elsewhere only delivered bits do.
    """
    steady = flow.max_deviation_bits < math.inf
    return float(outcome.carried_bits if steady else outcome.delivered_bits)


@inline
def credited_bits(flow: Record, outcome: Record) -> float:
    """Return what counts towards the minimum rate: a flow with nothing left has no shortfall."""
    return max(metered_bits(flow, outcome), outcome.min_rate_bits if outcome.emptied else 0.0)


@inline
def lost_and_kept(flow: Record, outcome: Record) -> tuple[float, float]:
    """Return what counts towards a flow's loss: its bits, or its packets at their mean size."""
    size = flow.counted_packet_bits or 1.0 * flow.keeps_late
    if size:
        lost_packets = 0.0 if outcome.abandoned_bits else outcome.lost_packets
        return lost_packets * size, outcome.delivered_packets * size
    return outcome.dropped_bits - outcome.abandoned_bits, outcome.delivered_bits


@inline
def foreseen_level(rate_level: float, in_flight_bits: float, min_rate_bits: float) -> float:
    """Return a rate meter's level, less what is on its way. A rule that waits overserves."""
    return max(rate_level - LIKELY_TO_ARRIVE * in_flight_bits / min_rate_bits, 0.0)


@inline
def run_meters(level: Record, depth: Record, flow: Record, outcome: Record) -> float:
    """Add a frame's excesses to one flow's meters, and return what spills.

    Ours. Each meter does cost = max(level + excess - depth, 0), and then level <- clip(level +
    excess, 0, depth). With amounts in bits in this frame, the excesses are

        rate       1 - credited / min_rate
        deviation  (|metered - min_rate| - max_deviation) / min_rate
        loss       (dropped - max_loss x (dropped + delivered)) / mean arrivals
        delay      waiting / (mean_delay_frames x mean arrivals) - 1

    The first two restate constraints (4) and (5) of Choi et al. (2009), and the last is Little's
    law.
    """
    rate = deviation = loss = delay = 0.0
    if outcome.min_rate_bits > 0:
        excess = 1.0 - credited_bits(flow, outcome) / outcome.min_rate_bits
        level.rate, rate = _clip_level(level.rate + excess, depth.rate)
    if flow.max_deviation_bits < math.inf and outcome.min_rate_bits > 0:
        off_bits = abs(metered_bits(flow, outcome) - outcome.min_rate_bits)
        excess = (off_bits - flow.max_deviation_bits) / outcome.min_rate_bits
        level.deviation, deviation = _clip_level(level.deviation + excess, depth.deviation)
    if flow.max_loss < 1 and flow.arrival_bits > 0:
        lost_bits, kept_bits = lost_and_kept(flow, outcome)
        excess = (lost_bits - flow.max_loss * (lost_bits + kept_bits)) / flow.arrival_bits
        level.loss, loss = _clip_level(level.loss + excess, depth.loss)
    if flow.mean_delay_frames < math.inf and flow.arrival_bits > 0:
        excess = outcome.waiting_bits / (flow.mean_delay_frames * flow.arrival_bits) - 1.0
        level.delay, delay = _clip_level(level.delay + excess, depth.delay)
    return rate + deviation + loss + delay


@inline
def _clip_level(level: float, depth: float) -> tuple[float, float]:
    """Return the level that the bucket keeps, and what spills over its top."""
    return min(max(level, 0.0), depth), max(level - depth, 0.0)
