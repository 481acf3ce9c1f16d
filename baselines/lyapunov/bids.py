"""What each flow bids in a frame.

Ours. With the Lyapunov function exp(k x) of each meter's fullness x = level / depth, the step that
minimises drift less reward prices a bit at

    value + spill_price x exp(-k (1 - x))

where spill_price is the penalty for a bit that overflows the meter. So no flow is served at more
than it is worth, and in overload the dearest are given up.

A queue with a delay requirement pays that price only for a quota that keeps pace with it. For more
it bids about what its bits have lately cost, so it gets ahead whenever they are cheap.
"""

import math
from typing import NamedTuple

from ofdma_env.compiled.jit import inline
from ofdma_env.compiled.stages import stage
from ofdma_env.core.arrays import Doubles, Record, Records, Singles, record
from ofdma_env.phy.prediction import follow_quality
from ofdma_env.qos.meters import METER_NAMES, foreseen_level

RATE, DEVIATION, LOSS, DELAY = map(METER_NAMES.index, ("rate", "deviation", "loss", "delay"))
HOLDING_FRAMES = 10.0  # the frames of penalty that a waiting bit is charged for

MEMORY = record(multiplier=float, cost=float, quality=float, mean_bits=float)
QOS_GOAL = record(
    depths=(float, len(METER_NAMES)),
    target_frames=float,  # the tightest limit on delay, or infinite
    undated=bool,  # that limit is no deadline
)


class Rule(NamedTuple):
    """The numbers of `LyapunovSettings`, and those of the scenario."""

    rate_steepness: float
    rate_step: float
    rate_set_point: float
    rate_gain: float
    rate_foresight: float
    rate_quota: float
    loss_steepness: float
    pace: float
    patience: float
    drain: float
    drain_gain: float
    bargain: float
    haste: float
    foresight: float
    window_frames: float
    penalty_bits: float  # a unit of cost, in bits of value 1
    usual_value: float
    feedback_frames: int


@stage
def bid_for_requirements(
    cell: int,
    rule: Rule,
    goals: Records,
    flows: Records,
    view: Records,
    meter_levels: Doubles,
    rates: Singles,
    memory: Records,
    bids: Records,
) -> None:
    """Fill in the bids, whose `weight` comes in as the value of a bit."""
    for index in range(len(flows)):
        goal, flow, bid = goals[index], flows[index], bids[index]
        seen, levels, kept = view[cell, index], meter_levels[cell, index], memory[cell, index]
        value = bid.weight
        kept.quality, trend = follow_quality(kept.quality, rates[cell, index])
        bid.wanted_bits, bid.quota_bits, bid.quota_weight = seen.wanted_bits, 0.0, value
        if seen.min_rate_bits > 0:
            _bid_for_rate(rule, goal, flow, seen, levels, kept, bid, trend)
        if goal.target_frames < math.inf and bid.wanted_bits > 0:
            _bid_for_delay(rule, goal, flow, seen, levels, kept, bid, trend, value)
        # A worthless bit still takes a free slot.
        bid.weight = max(bid.weight, 1e-3 * rule.usual_value)
        bid.quota_bits = min(bid.quota_bits, bid.wanted_bits)


@inline
def _fullness(goal: Record, levels: Doubles, meter: int) -> float:
    depth = goal.depths[meter]
    return float(levels[meter] / depth) if depth > 0 else 1.0


@inline
def _bid_for_rate(
    rule: Rule,
    goal: Record,
    flow: Record,
    seen: Record,
    levels: Doubles,
    kept: Record,
    bid: Record,
    trend: float,
) -> None:
    """Bid for a minimum rate, with a multiplier that holds the rate meter at its set point.

    With error = fullness - rate_set_point, the weight gains, up to spill_price,

        spill_price x exp(-rate_steepness x (1 - fullness))
            + multiplier x exp(rate_gain x error - rate_foresight x trend)
    """
    asked_bits, depth = seen.min_rate_bits, goal.depths[RATE]
    level = foreseen_level(levels[RATE], seen.in_flight_bits, asked_bits)
    fullness = level / depth if depth > 0 else 1.0
    spill_price, error = rule.penalty_bits / asked_bits, fullness - rule.rate_set_point
    bid.quota_weight += spill_price
    if flow.max_deviation_bits < math.inf:  # a steady rate, and what more its meter allows
        headroom = max(0.5 - _fullness(goal, levels, DEVIATION), 0.0)
        bid.quota_bits = asked_bits * (1.0 + 0.1 * fullness)
        most_bits = bid.quota_bits + 4 * headroom * flow.max_deviation_bits
        bid.wanted_bits = max(min(bid.wanted_bits, most_bits), bid.quota_bits)
        return
    kept.multiplier += rule.rate_step * error * (kept.multiplier + 0.1 * rule.usual_value)
    kept.multiplier = min(max(kept.multiplier, 0.0), spill_price)
    price = spill_price * math.exp(-rule.rate_steepness * (1.0 - fullness))
    price += kept.multiplier * math.exp(rule.rate_gain * error - rule.rate_foresight * trend)
    bid.weight += min(price, spill_price) if fullness > 0 else 0.0
    spilling = level + 1.0 + min(rule.feedback_frames, depth / 2) - depth
    # A price alone wins whole frames, poor resources and all, where a top rate makes them alike.
    steady = rule.rate_quota * (fullness - rule.rate_set_point / 2)
    bid.quota_bits = asked_bits * max(spilling, steady, 0.0)


@inline
def _bid_for_delay(
    rule: Rule,
    goal: Record,
    flow: Record,
    seen: Record,
    levels: Doubles,
    kept: Record,
    bid: Record,
    trend: float,
    value: float,
) -> None:
    """Bid for a delay requirement, of which the oldest bit has used the share `elapsed`.

        quota_bits = max(pace x elapsed^patience x pace_bits, expiring_bits)
        weight     = bargain x the recent cost of a bit x exp(haste x elapsed - foresight x trend)

    The weight is capped at the quota's. A limit that is no deadline also asks for the share drain x
    exp(drain_gain x fullness) / target_frames of the backlog.
    """
    loss = _fullness(goal, levels, LOSS)
    elapsed = min((seen.waited_frames + 1.0) / goal.target_frames, 1.0)
    paced_bits = rule.pace * elapsed**rule.patience * seen.pace_bits
    quota_bits = max(paced_bits, seen.expiring_bits)
    spill_weight = math.exp(-rule.loss_steepness * (1.0 - loss)) if flow.max_loss < 1 else 0.0
    if goal.undated:
        by_mean = flow.mean_delay_frames == goal.target_frames
        fullness = _fullness(goal, levels, DELAY) if by_mean else loss
        share = rule.drain * math.exp(rule.drain_gain * fullness) / goal.target_frames
        quota_bits, spill_weight = max(quota_bits, share * bid.wanted_bits), HOLDING_FRAMES
    # What is left of a whole packet carries the price of all of it.
    spill_weight *= max(flow.counted_packet_bits / bid.wanted_bits, 1.0)
    limit = value + spill_weight * rule.penalty_bits / max(flow.arrival_bits, 1.0)
    bid.quota_weight = max(limit, bid.quota_weight if bid.quota_bits > 0 else 0.0)
    bid.quota_bits = max(quota_bits, bid.quota_bits)
    bid_factor = math.exp(rule.haste * elapsed - rule.foresight * trend)
    bid.weight += min(rule.bargain * kept.cost * bid_factor, limit) - value
