"""Count the processor's cycles in each stage of a frame. An empty stopwatch does nothing."""

from ofdma_env.compiled.instructions import cycles
from ofdma_env.compiled.jit import inline
from ofdma_env.core.arrays import Integers

STAGES = ("grant", "transmission", "queues and reward", "channel", "rates", "arrivals", "features")
GRANT, TRANSMISSION, SERVICE, CHANNEL, RATES, ARRIVALS, OBSERVATION = range(len(STAGES))
OUTSIDE = len(STAGES)
LAPS = OUTSIDE + 2  # the last entry holds the time of the last lap


@inline
def lap(stopwatch: Integers, stage: int) -> None:
    """Add the cycles since the last lap to a stage."""
    if len(stopwatch):
        now = cycles()
        stopwatch[stage] += now - stopwatch[LAPS - 1]
        stopwatch[LAPS - 1] = now
