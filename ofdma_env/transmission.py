"""Send a grant over the true channel. Each of its pieces is a block, which arrives or does not."""

from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Records, Singles
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.streams import Streams, new_streams, uniform_at
from ofdma_env.grants.grant import even_snr
from ofdma_env.link import Link, carries, threshold_snr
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
def error_chance(waterfall: Waterfall, link: Link, snr: float, rate: float) -> float:
    """Return the chance that a block fails, on a link that has a waterfall."""
    odds_against = (snr / threshold_snr(link, rate)) ** waterfall.slope / waterfall.threshold_odds
    return float(1.0 / (1.0 + odds_against))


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
) -> None:
    """Count each flow's blocks and their bits, and those of them that arrive."""
    for flow in range(len(flows)):
        outcome = outcomes[flow]
        outcome.granted_bits = outcome.carried_bits = outcome.blocks = outcome.block_errors = 0.0
    for piece in grant:
        outcome, bits = outcomes[piece.flow], piece.share * piece.rate * link.resource_bits
        if bits == 0:
            continue
        received = even_snr(piece, flows, snr) * piece.power
        if waterfall.slope == 0:
            arrives = carries(link, received, piece.rate)
        else:  # each block has its own luck, whichever others are sent
            block = np.uint64((frame * len(flows) + piece.flow) * link.resources + piece.resource)
            luck = uniform_at(waterfall.streams, cell, block)
            arrives = luck > error_chance(waterfall, link, received, piece.rate)
        outcome.granted_bits += bits
        outcome.blocks += 1
        if arrives:
            outcome.carried_bits += bits
        else:
            outcome.block_errors += 1
