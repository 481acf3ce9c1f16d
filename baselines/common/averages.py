"""A flow's running means and token bucket."""

from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Record
from ofdma_env.qos.reward import running_mean


@inline
def next_mean(mean: float, value: float, seen: int, window_frames: float) -> float:
    """Add a value to an exponential mean, which is a plain mean in the first window.

    A value is negative where bits that were counted have failed. A mean never is.
    """
    return max(running_mean(mean, value, seen, window_frames), 0.0)


@inline
def next_tokens(tokens: float, seen: Record) -> float:
    """Return the bits that a flow is owed under its minimum rate, this frame included.

    tokens <- min(max(tokens - delivered_bits, 0) + min_rate_bits, backlog), so a flow is never owed
    more than it has to send.
    """
    return float(min(max(tokens - seen.delivered_bits, 0.0) + seen.min_rate_bits, seen.wanted_bits))
