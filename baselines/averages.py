"""Running means and token buckets over a batch of cells."""

import numpy as np

from baselines.view import View
from ofdma_env.arrays import Doubles, Integers
from ofdma_env.compiled.jit import entry
from ofdma_env.reward import running_mean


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

    A flow is never owed more than it has to send.
    """
    owed = np.maximum(tokens - view.delivered_bits, 0) + view.min_rate_bits
    tokens[:] = np.minimum(owed, view.wanted_bits)
