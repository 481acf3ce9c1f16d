"""Restate a flow's requirement on delay in the terms that a scheme was designed for."""

import numpy as np

from baselines.view import View
from ofdma_env.arrays import Doubles, Records
from ofdma_env.compiled.jit import inline
from ofdma_env.queues import CLEARING_SLACK
from ofdma_env.statistics import ratio


def delay_targets(flows: Records) -> Doubles:
    """Return the tightest of each flow's delay limits in frames; infinite where it has none.

    A loss target on a finite buffer limits the delay to the time in which the buffer fills.
    """
    at_risk = (flows["max_loss"] < 1) & (flows["arrival_bits"] > 0)
    filling = np.where(at_risk, ratio(flows["buffer_bits"], flows["arrival_bits"]), np.inf)
    limits: Doubles = np.minimum(flows["deadline_frames"], flows["mean_delay_frames"])
    return np.maximum(np.minimum(limits, filling), 1.0)


def delay_exponents(flows: Records) -> Doubles:
    """Return the a for which Pr(delay > t frames) = exp(-a t) just meets each flow's target."""
    targets = delay_targets(flows)
    of_loss = -np.log(flows["max_loss"].clip(1e-6, 0.5)) / targets
    exponents: Doubles = np.where(targets == flows["mean_delay_frames"], 1 / targets, of_loss)
    return exponents


def steady_rates(flows: Records) -> Doubles:
    """Return the bits a frame that, at a constant rate, just meet each flow's delay target.

    A periodic source needs its mean rate, and each packet sent in time. A Poisson source needs its
    effective bandwidth, L a / ln(1 + a / lambda) for lambda packets of L bits in a frame.
    """
    packet_bits, arrival_bits = flows["packet_bits"], flows["arrival_bits"]
    burst = packet_bits * delay_exponents(flows)
    poisson = ratio(burst, np.log1p(ratio(burst, arrival_bits)))
    targets = delay_targets(flows)
    periodic = np.maximum(arrival_bits, packet_bits / targets)
    return np.where(np.isfinite(targets), np.where(flows["poisson"], poisson, periodic), 0.0)


def paced_bits(view: View, flows: Records) -> Doubles:
    """Return `[cell, flow]`: what to send in this frame to keep up with a delay requirement."""
    targets = delay_targets(flows)
    queued = np.where(np.isfinite(targets), view.wanted_bits, 0)
    # Sending 1 / t of the backlog in each frame gives a mean delay of t; this leaves some slack.
    return np.maximum(
        view.pace_bits, np.where(targets < flows["deadline_frames"], 1.5, 0) * queued / targets
    )


@inline
def shortfall_bits(target_bits: float, carried_bits: float, wanted_bits: float) -> float:
    """Return how far a frame fell below a target. A queue that it emptied is never short."""
    if carried_bits * (1 + CLEARING_SLACK) >= wanted_bits:
        return min(target_bits - wanted_bits, 0.0)
    return target_bits - carried_bits
