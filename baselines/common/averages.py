"""Running means and token buckets over a batch of cells."""

import numpy as np

from baselines.common.view import View
from ofdma_env.compiled.jit import entry
from ofdma_env.core.arrays import Doubles, Integers, Records
from ofdma_env.qos.reward import running_mean


@entry
def update_means(means: Doubles, values: Doubles, seen: Integers, window_frames: float) -> None:
    """Add `values[cell, flow]` to exponential means, which are plain means in the first window.

    A value is negative where bits that were counted have failed. A mean never is.
    """
    for cell in range(len(means)):
        for flow in range(means.shape[1]):
            at = cell, flow
            means[at] = max(running_mean(means[at], values[at], seen[at], window_frames), 0.0)


def update_tokens(tokens: Doubles, view: View) -> None:
    """Keep count of the bits that each flow is owed under its minimum rate, this frame included.

    tokens <- min(max(tokens - delivered_bits, 0) + min_rate_bits, backlog), so a flow is never owed
    more than it has to send.
    """
    owed = np.maximum(tokens - view.delivered_bits, 0) + view.min_rate_bits
    tokens[:] = np.minimum(owed, view.wanted_bits)


def owed_rates(
    tokens: Doubles, view: View, flows: Records, make_up_frames: float | None, lump_bits: float
) -> Doubles:
    """Return the bits that minimum rates call for in this frame, for a scheme that solves frames.

    With `make_up_frames`, that is what a flow is owed, spread over so many frames. Only a full
    buffer whose bits have a value may then fall below its rate; another could not catch up. It
    asks for nothing until it is owed `lump_bits`, or what it may make up in half of those frames.
    """
    if make_up_frames is None:
        return view.min_rate_bits
    update_tokens(tokens, view)
    elastic = flows["full_buffer"] & (flows["value"] > 0) & (flows["max_deviation_bits"] == np.inf)
    rates: Doubles = np.maximum(tokens / make_up_frames, view.min_rate_bits * ~elastic)
    rates[elastic & (tokens < np.minimum(lump_bits, view.min_rate_bits * make_up_frames / 2))] = 0
    return rates
