"""Restate a flow's requirement on delay in the terms that a scheme was designed for."""

import math
from typing import NamedTuple

import numpy as np

from baselines.common.averages import next_tokens
from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Doubles, Flags, Record, Records, record
from ofdma_env.qos.statistics import ratio
from ofdma_env.traffic.queues import CLEARING_SLACK

LATE_SHARE = 1e-3
"""A mean delay is served as a deadline that this share of bits may miss. Aiming at the mean itself
would leave bursts to overflow the meter."""

SHORT_FRAMES = 20.0
"""The deadline that the schemes' constants suit. Some defaults grow with a longer one."""

PACE = record(undated=bool, target_frames=float, steady_bits=float)


def delay_targets(flows: Records) -> Doubles:
    """Return the tightest of each flow's delay limits in frames; infinite where it has none.

    A loss target on a finite buffer limits the delay to the time in which the buffer fills.
    """
    at_risk = (flows["max_loss"] < 1) & (flows["arrival_bits"] > 0)
    filling = np.where(at_risk, ratio(flows["buffer_bits"], flows["arrival_bits"]), np.inf)
    limits: Doubles = np.minimum(flows["deadline_frames"], flows["mean_delay_frames"])
    return np.maximum(np.minimum(limits, filling), 1.0)


def deadline_ratio(flows: Records) -> float:
    """Return the mean deadline of the bits that have one, over `SHORT_FRAMES`; or else 1."""
    dated = flows[np.isfinite(flows["deadline_frames"])]
    bits = dated["arrival_bits"]
    return float(bits @ dated["deadline_frames"] / bits.sum() / SHORT_FRAMES) if bits.any() else 1.0


def undated_flows(flows: Records) -> Flags:
    """Tell which flows have a delay target that is tighter than any deadline of theirs."""
    undated: Flags = delay_targets(flows) < flows["deadline_frames"]
    return undated


def delay_exponents(flows: Records) -> Doubles:
    """Return the a for which Pr(delay > t frames) = exp(-a t) meets each flow's target."""
    targets = delay_targets(flows)
    risks = np.where(targets == flows["mean_delay_frames"], LATE_SHARE, flows["max_loss"])
    exponents: Doubles = -np.log(risks.clip(1e-6, 0.5)) / targets
    return exponents


def steady_rates(flows: Records) -> Doubles:
    """Return the bits a frame that, at a constant rate, meet each flow's delay target.

    A source needs the rate of its bursts, and its large packets sent in time. A Poisson source of
    lambda packets of L bits a frame needs its effective bandwidth on top, L a / ln(1 + a / lambda).
    """
    packet_bits, arrival_bits = flows["packet_bits"], flows["arrival_bits"]
    burst, targets = packet_bits * delay_exponents(flows), delay_targets(flows)
    poisson = ratio(burst, np.log1p(ratio(burst, arrival_bits))) * flows["poisson"]
    rates = np.maximum(flows["peak_bits"], packet_bits / targets + poisson)
    return np.where(np.isfinite(targets), rates, 0.0)


def new_paces(flows: Records) -> Records:
    """Return what `paced_bits` takes of each flow."""
    paces = np.zeros(len(flows), PACE)
    paces["undated"], paces["target_frames"] = undated_flows(flows), delay_targets(flows)
    paces["steady_bits"] = steady_rates(flows)
    return paces


@inline
def paced_bits(pace: Record, seen: Record) -> float:
    """Return what a flow must send in a frame to keep up with its requirement on delay."""
    if not pace.undated:
        return float(seen.pace_bits)
    draining_bits = 2 * seen.wanted_bits / pace.target_frames
    return float(max(seen.pace_bits, min(pace.steady_bits, seen.wanted_bits), draining_bits))


class RequestRule(NamedTuple):
    """How a scheme that solves each frame on its own turns requirements into that frame's bits."""

    paces: Records  # [flow] of PACE
    headroom: float  # a factor on the paced bits
    make_up_frames: float
    lump_bits: float


@inline
def frame_request(rule: RequestRule, index: int, flow: Record, seen: Record, kept: Record) -> float:
    """Return the bits that a flow's minimum rate and its delay call for in this frame.

    Unless `make_up_frames` is 0, the rate calls for `kept.tokens`, spread over so many frames. Only
    a full buffer whose bits have a value may then fall below its rate; another could not catch up.
    It asks for nothing until it is owed `lump_bits`, or what it may make up in half that time.
    """
    owed = seen.min_rate_bits
    if rule.make_up_frames:
        kept.tokens = next_tokens(kept.tokens, seen)
        owed = kept.tokens / rule.make_up_frames
        if not (flow.full_buffer and flow.value > 0 and flow.max_deviation_bits == math.inf):
            owed = max(owed, seen.min_rate_bits)
        elif kept.tokens < min(rule.lump_bits, seen.min_rate_bits * rule.make_up_frames / 2):
            owed = 0.0
    paced = rule.headroom * paced_bits(rule.paces[index], seen)
    return float(min(max(owed, paced), seen.wanted_bits))


@inline
def shortfall_bits(target_bits: float, carried_bits: float, wanted_bits: float) -> float:
    """Return how far a frame fell below a target. A queue that it emptied is never short."""
    if carried_bits * (1 + CLEARING_SLACK) >= wanted_bits:
        return min(target_bits - wanted_bits, 0.0)
    return target_bits - carried_bits
