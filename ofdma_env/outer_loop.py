"""Outer-loop link adaptation: a margin for each user that steers its block errors to a target.

Errors raise the margin by `STEP_DB`, and successes lower it by target / (1 - target) of that
(Sampath, Kumar and Holtzman, 1997). So it is at rest only where the error rate is the target.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Record, Records, Singles, record
from ofdma_env.compiled.jit import inline, kernel
from ofdma_env.compiled.lanes import LANES, load, maximum, minimum, splat, store
from ofdma_env.link import MAX_SNR, Link

STEP_DB = 0.5
MARGIN_RANGE_DB = (-10.0, 30.0)
ERROR_WINDOW = 20.0  # acknowledgements

LOOP = record(margin_db=float, error_rate=float)


class OuterLoop(NamedTuple):
    """The settings of the loops. With a target of 0 they only watch the error rate."""

    target: float
    least_snr: float  # which supports the link's lowest rate


def new_outer_loop(target: float, link: Link, flows: Records) -> OuterLoop:
    """Return the settings for a link."""
    lowest = link.step_snrs[0] * 1.00001 if len(link.step_snrs) else 0.0
    return OuterLoop(float(target), float(lowest / np.min(flows["snr_scale"])))


@inline
def hear_errors(outer_loop: OuterLoop, loop: Record, blocks: float, errors: float) -> None:
    """Take in the acknowledgement of what one of the user's flows was sent in one frame."""
    if (errors or loop.error_rate or outer_loop.target) and blocks > 0:
        failed, target = errors / blocks, outer_loop.target
        loop.error_rate += (failed - loop.error_rate) * (1 / ERROR_WINDOW)
        if target > 0:
            margin_db = loop.margin_db + STEP_DB * (failed - target) / (1 - target)
            loop.margin_db = min(max(margin_db, MARGIN_RANGE_DB[0]), MARGIN_RANGE_DB[1])


@kernel
def apply_margins(outer_loop: OuterLoop, loops: Records, snr: Singles) -> None:
    """Lower a cell's `snr[user, padded resource]` by the margins.

    A margin never takes away the lowest rate, or the user would get no feedback to recover by.
    """
    for user in range(len(snr)):
        scale = splat(10.0 ** (-loops[user].margin_db / 10))
        for start in range(0, snr.shape[1], LANES):
            reported = load(snr[user], start)
            least = minimum(reported, splat(outer_loop.least_snr))
            store(snr[user], start, minimum(maximum(reported * scale, least), splat(MAX_SNR)))
