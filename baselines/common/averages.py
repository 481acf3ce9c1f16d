"""A flow's running means and token bucket."""

import math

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


@inline
def owed_rate(
    kept: Record, seen: Record, flow: Record, make_up_frames: float, lump_bits: float
) -> float:
    """Return the bits that a minimum rate calls for in this frame, for a scheme that solves frames.

    Unless `make_up_frames` is 0, that is `kept.tokens`, spread over so many frames. Only a full
    buffer whose bits have a value may then fall below its rate; another could not catch up. It
    asks for nothing until it is owed `lump_bits`, or what it may make up in half of those frames.
    """
    if not make_up_frames:
        return float(seen.min_rate_bits)
    kept.tokens = next_tokens(kept.tokens, seen)
    if not (flow.full_buffer and flow.value > 0 and flow.max_deviation_bits == math.inf):
        return float(max(kept.tokens / make_up_frames, seen.min_rate_bits))
    waits = kept.tokens < min(lump_bits, seen.min_rate_bits * make_up_frames / 2)
    return 0.0 if waits else float(kept.tokens / make_up_frames)
