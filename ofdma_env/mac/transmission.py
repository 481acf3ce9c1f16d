"""Send a grant over the true channel. Each of its pieces is a block, which arrives or does not."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.streams import Streams, new_streams, uniform_at
from ofdma_env.core.arrays import Records, Singles
from ofdma_env.mac.grant import even_snr
from ofdma_env.phy.link import Link, set_top_rates, threshold_snr
from ofdma_env.scenario import Scenario


class Waterfall(NamedTuple):
    """A curve on which the odds of an error are `threshold_odds` x (threshold / SNR)^`slope`."""

    slope: float  # 0 for a sharp step instead
    threshold_odds: float
    streams: Streams


def new_waterfall(scenario: Scenario, cells: int) -> Waterfall:
    """Allocate the block errors of a batch."""
    link = scenario.link
    odds = link.threshold_error_rate / (1 - link.threshold_error_rate)
    return Waterfall(10 / link.waterfall_db if link.waterfall_db else 0.0, odds, new_streams(cells))


@kernel
def draw_bler_gain(
    waterfall: Waterfall, link: Link, cell: int, frame: int, flows: int, flow: int, resource: int
) -> float:
    """Return a block's luck, as a factor on its SNR: it arrives if that takes it to its threshold.

    Each block has its own, whichever others are sent. Its distribution gives the waterfall.
    """
    block = np.uint64((frame * flows + flow) * link.resources + resource)
    gain = uniform_at(waterfall.streams, cell, block)
    return math.pow(gain / ((1.0 - gain) * waterfall.threshold_odds), 1.0 / waterfall.slope)


@inline
def transmit(
    grant: Records,
    link: Link,
    waterfall: Waterfall,
    cell: int,
    frame: int,
    flows: Records,
    snr: Singles,
    outcomes: Records,
    limits: Singles,
) -> float:
    """Count each flow's blocks and bits, and those that arrive. Return the share of the power.

    `limits` is padded room for each piece's received SNR, or without a waterfall its top rate.
    It is left holding 1 for each block that arrived, and 0 for each that failed.
    """
    for flow in range(len(flows)):
        outcome = outcomes[flow]
        outcome.granted_bits = outcome.carried_bits = outcome.blocks = outcome.block_errors = 0.0
    for place in range(len(grant)):
        limits[place] = even_snr(grant[place], flows, snr) * grant[place].power
    if waterfall.slope == 0:
        set_top_rates(link, limits, len(grant))
    energy = 0.0
    for place in range(len(grant)):
        assignment = grant[place]
        energy += assignment.share * assignment.power
        outcome, bits = (
            outcomes[assignment.flow],
            assignment.share * assignment.rate * link.resource_bits,
        )
        if bits == 0:
            continue
        if waterfall.slope == 0:
            arrives = assignment.rate <= limits[place]
        else:
            gain = draw_bler_gain(
                waterfall, link, cell, frame, len(flows), assignment.flow, assignment.resource
            )
            arrives = limits[place] * gain > threshold_snr(link, assignment.rate)
        limits[place] = arrives
        outcome.granted_bits += bits
        outcome.blocks += 1
        if arrives:
            outcome.carried_bits += bits
        else:
            outcome.block_errors += 1
    return energy / link.resources
